"""Write settings.md from the options classes: python docs/make_settings.py"""

from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from opinion_spark import settings
from opinion_spark.flags import flag

INTRODUCTION = """# Settings

A setting has one name everywhere: the flag `--max-authors` is `max_authors` in a [job file](configuration.md#job-files)
and in [Python](python.md). A switch is turned off as in `--no-report`. This page is made from the code.

`NAMES` is a list of people: a file with one name a line, a table with a column of names, `table:NAME` in a catalog, or
the names themselves with commas between.
"""
TITLES = {
    "job": "Where and how a job runs",
    "ingest": "Reading the network",
    "opinions": "Opinions",
    "partition": "Shards",
    "equilibrium": "How opinions settle",
    "select": "Whom to choose",
}


def row(field: Field[Any]) -> str:
    default = {True: "on", False: "off"}[field.default] if isinstance(field.default, bool) else field.default
    text = field.metadata["help"].replace(f": {settings.LIST_HELP}", "")
    if choices := field.metadata["choices"]:
        text += f". One of {', '.join(f'`{choice}`' for choice in choices)}"
    usage = " ".join(filter(None, [flag(field.name), field.metadata["metavar"]]))
    return f"| `{usage}` | {'' if default in (None, ()) else default} | {text} |"


def page() -> str:
    lines = [INTRODUCTION]
    for name, section in (each for each in settings.SECTIONS.items() if fields(each[1])):
        lines += [f"## {TITLES[name]}", "", "| flag | default | meaning |", "| --- | --- | --- |"]
        lines += [*map(row, fields(section)), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page())
