"""`inspect`, and the same look at a job's local files before Spark starts."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from opinion_spark import settings
from opinion_spark.backends.spark import installation
from opinion_spark.errors import InputError
from opinion_spark.flags import Value, flag
from opinion_spark.network.options import IngestOptions, PeopleReading
from opinion_spark.opinions.options import OpinionOptions
from opinion_spark.pipeline.job import Job
from opinion_spark.sources import inspection
from opinion_spark.sources.request import ABOUT_NODES, PEOPLE, Request

_MOST_FILES = 20


def _inputs(inputs: Sequence[str], given: Mapping[str, Value]) -> Iterator[tuple[str, str, Request]]:
    """Each file, folder or glob that the settings name, with its setting and what is asked of it."""
    for name in inputs:
        yield "inputs", name, settings.options(IngestOptions, given).request()
    for setting, request in {
        "opinions": settings.options(OpinionOptions, given).request(),
        "people": PEOPLE,
        **ABOUT_NODES,
    }.items():
        for name in settings.paths(setting, given.get(setting)):
            # Text that names no file may be the names themselves.
            if setting not in settings.NAME_LISTS or os.path.exists(os.path.expanduser(name)):
                yield setting, name, settings.options(PeopleReading, given).applied(request)


def check(job: Job, spark_settings: Mapping[str, str]) -> None:
    """Raise for a local file that is missing, ambiguous or bad at its start."""
    are_local = installation.paths_are_local(spark_settings)
    used = {name: value for stage in job.stages for name, value in settings.part(job.given, stage).items()}
    for _, name, request in _inputs(job.inputs, used):
        if are_local or name.startswith("file:"):
            inspection.check(name, request)


def run(inputs: Sequence[str], given: Mapping[str, Value]) -> dict[str, Any]:
    """What `inspect --json` prints."""
    if not (wanted := list(_inputs(inputs, given))):
        raise InputError("inspect needs a FILE, or one for a setting, as in --opinions FILE.")
    files, more, edge_rows = list[dict[str, Any]](), 0, list[str]()
    with inspection.own_tables() as tables:
        for setting, name, request in wanted:
            paths, before = inspection.local_files(name), len(files)
            graph = inspection.people_of(tables, edge_rows) if edge_rows and setting != "inputs" else None
            for path in islice(paths, _MOST_FILES):
                found, rows = inspection.inspect(tables, path, request, name, graph)
                files.append({"setting": setting, **found})
                edge_rows += [rows] if found["directed"] is not None else []
            if len(files) == before:
                raise InputError(f"{name} holds no data: its files are empty, hidden or unfinished. Check the path.")
            more += sum(1 for _ in paths)
    return {"files": files, "files_not_shown": more}


def text(found: Mapping[str, Any]) -> str:
    more = [f"{found['files_not_shown']:,} more files are not shown."] if found["files_not_shown"] else []
    return "\n\n".join([*map(_described, found["files"]), *more])


def _described(file: Mapping[str, Any]) -> str:
    decisions = file["decisions"]
    topics, choices = (min(40, max(len(each[key]) for each in decisions)) for key in ("topic", "choice"))
    use = "" if file["setting"] == "inputs" else f" (for {flag(file['setting'])})"
    noun = file["records_are"]
    count = f"{'' if file['complete'] else 'at least '}{file['records']:,}"
    lines = [
        f"{file['file']}{use}: {file['read_as']}",
        *(f"  {d['topic']:{topics}}  {d['choice']:{choices}}  {d['basis']}: {d['reason']}" for d in decisions),
        f"  The first of {count} {noun}:" if file["first_rows"] else f"  No {noun}.",
        *(f"    {inspection.shown(row, file['directed'] is not False)}" for row in file["first_rows"]),
        *(f"  Warning: {warning}" for warning in file["warnings"]),
    ]
    # A file's own text must not steer the terminal.
    return "\n".join("".join(each if each.isprintable() else "?" for each in line) for line in lines)
