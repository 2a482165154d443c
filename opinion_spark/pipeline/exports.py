"""Write a result to one file, wherever its tables are."""

import posixpath
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from opinion_spark import settings
from opinion_spark.backends.base import Backend, Tables
from opinion_spark.backends.files import Files, is_remote, refuse_secret, shown
from opinion_spark.errors import InputError
from opinion_spark.pipeline import published, runs, trial_guards
from opinion_spark.pipeline.job import Job
from opinion_spark.report import export_files, sheets
from opinion_spark.summary import Summary
from opinion_spark.warehouse import migration, receipts

# Only a list of targets may make way for the next.
_REPLACEABLE = ("targets", "previous")
# In a file's name, this stands for each value of --split-by.
_EACH = "{}"


@dataclass(frozen=True)
class Destination:
    """The file, and the flags of `export` about it."""

    path: str
    max_nodes: int | None = None
    overwrite: bool = False
    show_opinions: bool = False
    show: str | Sequence[str] = ()
    split_by: str | None = None

    def __post_init__(self) -> None:
        refuse_secret(self.path)
        export_files.writer_for(self.path)
        ending = export_files.ending_of(self.path)
        if (self.columns or self.split_by) and ending not in (".csv", ".xlsx"):
            raise InputError(f"--show and --split-by make lists, and {self.path} is a graph. End it in .xlsx or .csv.")
        if self.split_by and _EACH in posixpath.dirname(self.path):
            raise InputError(f"{self.path} has {_EACH} in a folder's name. Put it into the file's.")
        if self.split_by and ending == ".csv" and not self.is_several:
            raise InputError(
                f"--split-by needs sheets, and a CSV has none. End the name in .xlsx, or put {_EACH} into it for a "
                f"file for each value, as in lists/{_EACH}.csv."
            )

    @property
    def columns(self) -> list[str]:
        """Those to show. Text has commas between them."""
        return list(filter(None, map(str.strip, self.show.split(",") if isinstance(self.show, str) else self.show)))

    @property
    def is_several(self) -> bool:
        return bool(self.split_by) and _EACH in self.path


def from_warehouse(backend: Backend, job: Job, run: str | None, to: Destination) -> export_files.Exported:
    """The campaign's current result, or that of the run named, without those who have refused since."""
    warehouse, _ = runs.open_warehouse(backend, job.options)
    found = published.current_run(warehouse, job, run)
    found.stages.withdrawn = published.withdrawn(backend, warehouse, job, found)
    uris = {name: warehouse.uri(table) for name, table in found.stages.tables().items()}
    marks = (mark for stage in found.stages.values() for mark in stage.inputs)
    inputs = [mark["uri"] for mark in marks if "uri" in mark and mark["setting"] not in _REPLACEABLE]
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        tables = backend.tables(f"file:{folder}/scratch")
        trial_guards.hold_back(tables, warehouse, found.campaign, found.stages)
        summary = migration.completed(found.stages.summary())
        summary["campaign"], summary["run"] = found.campaign, found.run
        return write(tables, uris, summary, to, warehouse.root, inputs)


def inputs_of(summary: Summary) -> Iterator[str]:
    for name, value in summary["settings"].items():
        yield from () if name in _REPLACEABLE else settings.paths(name, value)


def write(
    tables: Tables,
    uris: Mapping[str, str],
    summary: Summary,
    to: Destination,
    warehouse: str | None = None,
    inputs: Sequence[str] = (),
) -> export_files.Exported:
    """`inputs` are the run's files, beyond those that its settings name one by one."""
    if is_remote(to.path):
        tables.backend.require_jvm(f"{to.path} is on one of Hadoop's file systems", "Export to a local file.")
    files, inputs = tables.files, [*inputs, *inputs_of(summary)]
    uri, summary = receipts.destination(files, to.path, inputs), {**summary, "show_opinions": to.show_opinions}
    try:
        size = export_files.MAX_NODES if to.max_nodes is None else to.max_nodes
        small = tables.small(summary["nodes"] + summary["edges"])
        export = export_files.Export(small, uris, summary, size, to.columns, to.split_by or None)
        if to.is_several:
            return _one_for_each(files, export, uri, inputs, warehouse, overwrite=to.overwrite)
        content, facts = export.made(to.path)
    finally:
        tables.clear()
    receipts.hand_out(files, uri, content, warehouse, overwrite=to.overwrite)
    return {**facts, "file": shown(uri)}


def _one_for_each(
    files: Files,
    export: export_files.Export,
    pattern: str,
    inputs: Sequence[str],
    warehouse: str | None,
    *,
    overwrite: bool,
) -> export_files.Exported:
    """A file for each value that has targets. None is written unless all may be.

    An earlier export for a value that now has none is emptied, since its people may have refused.
    """
    (folder, _, name), parts, facts = pattern.rpartition("/"), export.field_list.sheets(), export.facts(pattern)
    entry = files.stat(folder)
    there = {child.name for child in files.children(folder)} if entry and entry.is_folder else set()
    contents, facts["files"] = {}, []
    for part, title in sheets.titles(export.field_list.all_parts(), sheets.FILE_TITLE).items():
        own, sheet = name.replace(_EACH, title), parts.get(part, sheets.Sheet(export.field_list.header, []))
        if not sheet.rows and not (own in there and receipts.is_ours(files, f"{folder}/{own}", warehouse)):
            continue
        uri = receipts.destination(files, f"{shown(folder)}/{own}", inputs)
        facts["files"] += [shown(uri)] if sheet.rows else []
        contents[uri] = export.for_the_field({part: sheet}, pattern)
        if not overwrite:
            receipts.require_free(files, uri, contents[uri], warehouse)
    for uri, content in contents.items():
        receipts.hand_out(files, uri, content, warehouse, overwrite=overwrite)
    return {**facts, "file": shown(folder), "warnings": [*facts["warnings"], *export.about_escapes()]}


def announced(facts: export_files.Exported) -> str:
    """For a caller in Python: give the warnings, and return where the file is."""
    for warning in facts["warnings"]:
        warnings.warn(warning.replace("--max-nodes ", "max_nodes="), stacklevel=3)
    return facts["file"]
