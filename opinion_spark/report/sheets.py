"""The list for those who approach the targets: who they are, why they were chosen, and a column for what they say.

It holds no opinion, and no gain, which would follow from one. Filled in, it is read as --responses.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.network.node_tables import attribute_values
from opinion_spark.report.lists import Lists, Target
from opinion_spark.selection.facts import CLEAR_MOVE, answer

RESPONSE = "response"
_BEFORE, _AFTER = ("rank", "name"), ("reason", "substitute", RESPONSE)
_NO_VALUE = "(none)"
# Excel allows a sheet's name no more, and none of these characters. Nor does Windows in a file's.
SHEET_TITLE, FILE_TITLE = 31, 60
_NOT_IN_TITLES = re.compile(r'[\x00-\x1f\x7f\ufffe\uffff\\/:*?"<>|\[\]]')
_RESERVED = re.compile(r"(?i)history|con|prn|aux|nul|(com|lpt)\d")


class Sheet(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class FieldList:
    """`show` and `split_by` are attributes of the `nodes`, such as a roster's columns."""

    tables: Tables
    nodes: Query
    lists: Lists
    show: Sequence[str]
    split_by: str | None

    def sheets(self) -> dict[str, Sheet]:
        """By the value in `split_by`, in their order. Those without one come last. An empty list has one sheet."""
        selections = self.lists.summary["selections"]
        targets, included = self.lists.to_approach(answer(selections)), selections[answer(selections)].get("included")
        wanted = self.tables.of(pa.table({"name": pa.array([row["name"] for row in targets], pa.string())}))
        values: dict[str, dict[str, str]] = {
            column: dict(self.tables.fetch(f"SELECT * FROM ({rows}) AS a SEMI JOIN ({wanted}) AS w USING (name)"))
            for column, rows in ((column, self._values(column)) for column in self._columns)
        }
        parts: dict[str, list[list[Any]]] = {}
        for row in targets:
            name, why = row["name"], reason(row, is_included=row["rank"] <= (included or 0))
            part = "targets" if self.split_by is None else values[self.split_by].get(name, _NO_VALUE).strip()
            own = [each.get(name) for each in values.values()]
            parts.setdefault(part, []).append([row["rank"], name, *own, why, row.get("substitute"), None])
        order = sorted(parts, key=lambda part: (part == _NO_VALUE, part.casefold(), part))
        return {part: Sheet(self.header, parts[part]) for part in order} or {"targets": Sheet(self.header, [])}

    @property
    def _columns(self) -> list[str]:
        """One that is named twice comes once."""
        columns = [*([] if self.split_by is None else [self.split_by]), *self.show]
        return [each for at, each in enumerate(columns) if each.lower() not in map(str.lower, columns[:at])]

    @property
    def header(self) -> list[str]:
        own = (f"{each} (roster)" if each.lower() in (*_BEFORE, *_AFTER) else each for each in self._columns)
        return [*_BEFORE, *own, *_AFTER]

    def all_parts(self) -> list[str]:
        """Every value that a sheet could have, with a target or without."""
        assert self.split_by is not None
        found = self.tables.fetch(f"SELECT DISTINCT value FROM ({self._values(self.split_by)})")
        return sorted({_NO_VALUE, *(value.strip() for (value,) in found)})

    def _values(self, column: str) -> Query:
        if self.lists.privacy.hides_attribute(column):
            raise InputError(
                f"The opinions come from a column {column!r}, and are private. Leave it out, or give --show-opinions."
            )
        return attribute_values(self.tables, self.nodes, column)


def reason(target: Target, *, is_included: bool) -> str:
    """It names none of those who move, since they tend to be the ones who disagree."""
    listeners, moves = target.get("listeners"), target.get("moves")
    parts = ["Put on the list by name."] if is_included else []
    if listeners:
        parts.append(f"{listeners:,} {'person listens' if listeners == 1 else 'people listen'} to them directly.")
    elif listeners == 0:
        parts.append("Beyond the list, nobody in the audience listens to them directly.")
    if listeners and moves:
        which = f"{moves:,} of those" if moves < listeners else "all of those" if listeners > 1 else "that person"
        parts.append(f"In the model, the list moves {which} by {CLEAR_MOVE:.0%} of the scale or more.")
    return " ".join(parts) or f"Number {target['rank']:,} on the list of {target['algorithm']}."


def titles(values: Iterable[str], longest: int) -> Mapping[str, str]:
    """For each value a name that a sheet or a file may have, and that no other has in any letter case.

    None starts as those of hidden files do, whose responses would be skipped when their folder is read.
    """
    found: dict[str, str] = {}
    taken: set[str] = set()
    for value in values:
        plain = _NOT_IN_TITLES.sub("-", value).lstrip("-_~'. ")[:longest].rstrip("'. ") or "unnamed"
        title, number = f"{plain}_" if _RESERVED.fullmatch(plain) else plain, 1
        while title.casefold() in taken:
            number += 1
            title = f"{plain[: longest - len(ending := f' ({number})')]}{ending}"
        found[value] = title
        taken.add(title.casefold())
    return found
