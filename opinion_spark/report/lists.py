"""The targets as they are handed on: the rows and columns that may be shown, and their CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from opinion_spark.report.privacy import Privacy
from opinion_spark.summary import Summary

# A row of the table `targets`.
Target = dict[str, Any]

_COLUMNS = "algorithm rank name gain overall_opinion degree internal before ambiguous moves_most".split()  # noqa: SIM905
# These follow where any row has a value.
_EXTRAS = "cost acceptance loss substitute substitute_gain listeners moves topic_papers last_year titles".split()  # noqa: SIM905
_OPINIONS = "internal", "before"


def filled_columns(rows: Sequence[Target]) -> list[str]:
    return [column for column in _EXTRAS if any(row.get(column) is not None for row in rows)]


def cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, so that gets a leading apostrophe."""
    value = "; ".join(value) if isinstance(value, list) else value
    return f"'{value}" if isinstance(value, str) and re.match(r"'*[=+\-@]|[\t\r]", value) else value


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """With a byte-order mark, without which Excel garbles accents."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue().encode("utf-8-sig")


@dataclass(frozen=True)
class Lists:
    """Of the stored table `targets`."""

    summary: Summary
    table: pa.Table

    @cached_property
    def privacy(self) -> Privacy:
        return Privacy(self.summary)

    @cached_property
    def by_algorithm(self) -> dict[str, list[Target]]:
        """In their order, with a null for all that is private."""
        lists: dict[str, list[Target]] = {name: [] for name in self.summary["selections"]}
        withdrawn = set(self.summary.get("withdrawn", ()))
        for row in sorted(self.table.to_pylist(), key=lambda row: row["rank"]):
            row["is_withdrawn"] = row["name"] in withdrawn
            if row.get("substitute") in withdrawn:
                row["substitute"] = row["substitute_gain"] = None
            if self.privacy.hides_opinions:
                row |= dict.fromkeys(_OPINIONS)
            if self.privacy.hides_groups(row["algorithm"]):
                row["group"] = None
            if self.privacy.hides_gains(row["algorithm"]):
                row["gain"] = None
                if row["rank"] < len(self.summary["selections"][row["algorithm"]]["targets"]):
                    row["overall_opinion"] = None
            lists[row["algorithm"]].append(row)
        return lists

    def to_approach(self, *algorithms: str) -> list[Target]:
        shown = (name for name in algorithms if not self.privacy.hides_list(name))
        return [row for name in shown for row in self.by_algorithm[name] if not row["is_withdrawn"]]

    def columns(self, rows: Sequence[Target]) -> list[str]:
        hidden = [
            *(_OPINIONS if self.privacy.hides_opinions else ()),
            *(["overall_opinion"] if self.privacy.hides_mean else ()),
        ]
        return [column for column in (*_COLUMNS, *filled_columns(rows)) if column not in hidden]

    def csv(self, *algorithms: str) -> bytes:
        rows = self.to_approach(*algorithms)
        columns = self.columns(rows)
        return as_csv(columns, ([row.get(column) for column in columns] for row in rows))
