"""Write a result to one file, wherever its tables are."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from opinion_spark import settings
from opinion_spark.backends.base import Backend, Tables
from opinion_spark.backends.files import is_remote, refuse_secret, shown
from opinion_spark.pipeline import published, runs
from opinion_spark.pipeline.job import Job
from opinion_spark.report import export_files
from opinion_spark.summary import Summary
from opinion_spark.warehouse import migration, receipts

# Only a list of targets may make way for the next.
_REPLACEABLE = ("targets", "previous")


@dataclass(frozen=True)
class Destination:
    """The file, and the flags of `export` about it."""

    path: str
    max_nodes: int | None = None
    overwrite: bool = False
    show_opinions: bool = False

    def __post_init__(self) -> None:
        refuse_secret(self.path)


def from_warehouse(backend: Backend, job: Job, run: str | None, to: Destination) -> export_files.Exported:
    """The campaign's current result, or that of the run named, without those who have refused since."""
    export_files.writer_for(to.path)
    warehouse, _ = runs.open_warehouse(backend, job.options)
    found = published.current_run(warehouse, job, run)
    found.stages.withdrawn = published.withdrawn(backend, warehouse, job, found)
    summary = migration.completed(found.stages.summary())
    summary["campaign"], summary["run"] = found.campaign, found.run
    uris = {name: warehouse.uri(table) for name, table in found.stages.tables().items()}
    marks = (mark for stage in found.stages.values() for mark in stage.inputs)
    inputs = [mark["uri"] for mark in marks if "uri" in mark and mark["setting"] not in _REPLACEABLE]
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        return write(backend.tables(f"file:{folder}/scratch"), uris, summary, to, warehouse.root, inputs)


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
    uri = receipts.destination(tables.files, to.path, [*inputs, *inputs_of(summary)])
    summary = {**summary, "show_opinions": to.show_opinions}
    try:
        size = export_files.MAX_NODES if to.max_nodes is None else to.max_nodes
        export = export_files.Export(tables.small(summary["nodes"] + summary["edges"]), uris, summary, size)
        content, facts = export.made(to.path)
    finally:
        tables.clear()
    receipts.hand_out(tables.files, uri, content, warehouse, overwrite=to.overwrite)
    return {**facts, "file": shown(uri)}


def announced(facts: export_files.Exported) -> str:
    """For a caller in Python: give the warnings, and return where the file is."""
    for warning in facts["warnings"]:
        warnings.warn(warning.replace("--max-nodes ", "max_nodes="), stacklevel=3)
    return facts["file"]
