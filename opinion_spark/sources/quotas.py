"""The table of --quotas: a group, and the least and the most targets in it. An empty cell is no limit."""

import math
from dataclasses import replace
from typing import Any
from unicodedata import normalize

from opinion_spark.backends.base import Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.loading import Source, opened
from opinion_spark.sources.request import VALUES, Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.table import Table

QUOTAS = Request(kinds=(VALUES,), quantity="quota")
_USUAL = {
    "min": "min minimum least atleast minpergroup mintargets",
    "max": "max maximum most atmost maxpergroup maxtargets",
    "group": "group groups",
}
_NO_LIMIT = ("", "-", "na", "n/a", "nan", "none", "null", "inf")


def read_quotas(tables: Tables, source: Source, encoding: str | None = None) -> dict[str, tuple[int, float]]:
    found: dict[str, tuple[int, float]] = {}
    with opened(tables, source, replace(QUOTAS, encoding=encoding), "The quotas") as parts:
        for table in parts:
            places = _places(table)
            cells = ", ".join(f"c{places[role]}" if role in places else "NULL" for role in ("group", "min", "max"))
            rows = tables.fetch(f"SELECT fault, {cells} FROM ({table.cells(tables, sorted(places.values()))})")
            for fault, *row in rows:
                group, least, most = map(_text, row)
                if fault or not group and (least or most):
                    raise InputError(f"{table.name}, in the row {group},{least},{most}: {fault or 'Name the group.'}")
                if group in found:
                    raise InputError(f"{table.name} has two rows for {group!r}. Keep one row a group.")
                if group:
                    found[group] = _limits(f"{table.name}, for {group!r}", least, most)
    return found


def _places(table: Table) -> dict[str, int]:
    """The groups' column may have any name, if it is the only other one."""
    if not table.has_header and len(table.header) == 3:
        return {"group": 0, "min": 1, "max": 2}
    places = columns.named(table.header, _USUAL, QUOTAS)
    others = [each.place for each in table.columns if each.place not in places.values() and any(each.texts)]
    if "group" not in places and len(others) == 1:
        places["group"] = others[0]
    if "group" not in places or len(places) < 2:
        raise InputError(f"{table.name}: quotas need the header group,min,max, or one of min and max. {table.found}")
    return places


def _text(cell: Any) -> str:
    """A whole number is written as the groups' labels are."""
    is_whole = isinstance(cell, float) and cell.is_integer()
    return "" if cell is None else normalize("NFC", str(int(cell) if is_whole else cell).strip())


def _limits(place: str, *texts: str) -> tuple[int, float]:
    limits: list[int | None] = []
    for text in texts:
        digits = text.removesuffix(".0")
        if not digits.isdecimal() and text.lower() not in _NO_LIMIT:
            raise InputError(f"{place}: {text!r} is no number of targets. Give a whole number, or leave it empty.")
        limits.append(int(digits) if digits.isdecimal() else None)
    least, most = limits[0] or 0, math.inf if limits[1] is None else limits[1]
    if least > most:
        raise InputError(f"{place}: the min, {least}, is above the max, {most}. Swap them, or change one.")
    return least, most
