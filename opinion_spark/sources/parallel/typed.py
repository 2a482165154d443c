"""Check and convert a typed table in SQL, so that its rows need not pass through Python.

A row is *plain* if `Rows.add` would take it as it stands: no cell is bad, and none needs cleaning or counting. Plain
rows are converted here. The others still go to `Rows.add`, which so remains the one place of the rules and messages.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import pyarrow as pa
from pyarrow import types

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.sources.reading import authors, names, times
from opinion_spark.sources.reading.cells import MISSING, SIGNS
from opinion_spark.sources.reading.papers import NUMBERED
from opinion_spark.sources.reading.records import Tally
from opinion_spark.sources.reading.tally import DIRECTIONS, Seen
from opinion_spark.sources.request import GRAPH, PAPERS, VALUES
from opinion_spark.sources.tables.rows import Rows

# Spark cannot normalize text, but NFC leaves any string of these alone. The only white space among them is the space.
STABLE_CHARACTERS = (
    " -~\u00a1-\u02ff\u1e00-\u1eff\u2010-\u2027"  # Latin and punctuation
    "\u0388-\u0482\u048a-\u052f\u05d0-\u05ea\u0621-\u064a"  # Greek, Cyrillic, Hebrew and Arabic
    "\u3001-\u3029\u3041-\u3096\u30a0-\u30ff\u3400-\u9fff\uac00-\ud7a3"  # Chinese, Japanese and Korean
)
_ASCII = r"\A[ -~]*\z"
_DECIMAL = r"\A-?[0-9]{1,18}(\.[0-9]{1,24})?\z"
_POSITIVE = r"\A([1-9]|0?\.0*[1-9])[0-9.]*\z"
_FLOAT = r"\A-?[0-9]+[.,eE]"
_LARGEST = sys.float_info.max
_STORED_AS = {"source": "src", "target": "dst", "node": "name", "paper": "key"}


@dataclass(frozen=True)
class Split:
    """`plain` has those columns of `records.SCHEMAS` that the table fills, and `tally` is about it.

    `others` is None if all rows are plain. An edge's ends may be whole numbers, in place of their text.
    """

    plain: Query
    tally: Tally
    others: Query | None


@dataclass(frozen=True)
class _Note:
    """An `entry` for the set of a `Tally` that is called `among`."""

    among: Literal["seen", "warnings", "relations"]
    entry: Seen | str


def _seen(mark: Seen) -> _Note:
    return _Note("seen", mark)


@dataclass(frozen=True)
class _Cell:
    """A column's converted `value`, which holds where `is_plain`, and is None if it is only looked at.

    Each of the `notes` goes into the tally if its condition holds for a plain row.
    """

    value: Sql | None
    is_plain: Sql
    notes: dict[_Note, Sql] = field(default_factory=dict)

    def or_null(self, column: Sql) -> "_Cell":
        return replace(self, is_plain=f"({column} IS NULL OR {self.is_plain})")


class _NeedsPython(Exception):
    """The column's type is one that only Python can read, such as authors in one string or in records."""


def is_text(kind: pa.DataType) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind))


def _is_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _is_within(number: Sql, low: float, high: float) -> Sql:
    """NaN is ordered above infinity."""
    return f"(CAST({number} AS DOUBLE) BETWEEN {max(low, -_LARGEST):.16e} AND {min(high, _LARGEST):.16e})"


@dataclass(frozen=True)
class _Cells:
    """Each method takes a column and its type, and says how the column is read."""

    tables: Tables
    rows: Rows

    def by_role(self, schema: pa.Schema) -> dict[str, _Cell]:
        """Lists of names are left to Python, which notes their order."""
        reading = self.rows.reading
        readers: dict[str, dict[str, Callable[[Sql, pa.DataType], _Cell]]] = {
            GRAPH: {
                "source": self.name,
                "target": self.name,
                "weight": self.number,
                "type": self.direction,
                "tie": self.tie,
                "relation": self.relation,
                "time": self.time,
                **dict.fromkeys(reading.watched, self.unused),
            },
            VALUES: {"node": self.name_as_text, "value": self.number},
            PAPERS: {
                "authors": self.authors,
                "title": self.title,
                "year": self.year,
                "tags": self.tags,
                "key": self.key,
                "paper": self.name_as_text,
                "author": self.author,
                **({"author_ids": self.author_id} if "author" in schema.names else {}),
            },
        }
        known = readers.get(reading.kind, {})
        # A label may look like a number, as in 2=1.
        if reading.labels or reading.paths or reading.between_targets or not set(schema.names) <= set(known):
            raise _NeedsPython
        cells = {role.name: known[role.name](role.name, role.type) for role in schema}
        if "author" in cells:
            cells |= {"authors": cells.pop("author"), "person": _Cell("'authorship'", "TRUE")}
        return cells

    def _among(self, text: Sql | None, words: Iterable[str]) -> Sql:
        return f"{text} IN ({', '.join(map(self.tables.text, sorted(words)))})"

    def _matches(self, text: Sql, pattern: str) -> Sql:
        return f"regexp_like({text}, {self.tables.text(pattern)})"

    def _is_clean(self, text: Sql) -> Sql:
        """Whether `clean_name` would leave the text as it is, and it is not empty."""
        is_empty_or_padded = f"contains(' ' || {text} || ' ', '  ')"
        # Java tries a class's ranges one by one for each character, so ASCII gets a test of its own.
        is_ascii, is_unstable = self._matches(text, _ASCII), self._matches(text, f"[^{STABLE_CHARACTERS}]")
        return f"(NOT {is_empty_or_padded} AND CASE WHEN {is_ascii} THEN TRUE ELSE NOT {is_unstable} END)"

    def _as_written(self, column: Sql, kind: pa.DataType) -> _Cell:
        """Text, or a whole number as a long."""
        if is_text(kind):
            return _Cell(column, self._is_clean(column))
        if types.is_integer(kind) and kind != pa.uint64():
            return _Cell(f"CAST({column} AS BIGINT)", f"{column} IS NOT NULL")
        if not _is_number(kind) or (types.is_decimal(kind) and kind.scale):
            raise _NeedsPython
        whole = f"CAST(CASE WHEN {_is_within(column, 1 - names.EXACT, names.EXACT - 1)} THEN {column} END AS BIGINT)"
        return _Cell(whole, f"{whole} = {column}")

    def text(self, column: Sql, kind: pa.DataType) -> _Cell:
        written = self._as_written(column, kind)
        return _Cell(f"CAST({written.value} AS STRING)", written.is_plain)

    def name(self, column: Sql, kind: pa.DataType) -> _Cell:
        """Python gets the words that may mean nobody, and the ids that may have been printed as floats."""
        cell = self._as_written(column, kind)
        if not is_text(kind):
            return cell
        is_word = self._among(column, names.NO_VALUE | self.rows.reading.nobody)
        return replace(cell, is_plain=f"({cell.is_plain} AND NOT {is_word} AND NOT {self._matches(column, _FLOAT)})")

    def name_as_text(self, column: Sql, kind: pa.DataType) -> _Cell:
        name = self.name(column, kind)
        return _Cell(f"CAST({name.value} AS STRING)", name.is_plain)

    def title(self, column: Sql, kind: pa.DataType) -> _Cell:
        return self.text(column, kind).or_null(column)

    def _are_clean(self, column: Sql, kind: pa.DataType) -> Sql:
        if not ((types.is_list(kind) or types.is_large_list(kind)) and is_text(kind.value_type)):
            raise _NeedsPython
        # An entry that is empty or padded leaves a stray space in the whole.
        has_no_null = f"size(array_compact({column})) = size({column})"
        return f"""({has_no_null} AND {self._is_clean(f"array_join({column}, ' ')")})"""

    def number(self, column: Sql, kind: pa.DataType) -> _Cell:
        reading = self.rows.reading
        low, high = (0.0, _LARGEST) if reading.kind == GRAPH else reading.bounds
        if is_text(kind) and reading.decimal_mark != ",":
            column = f"CASE WHEN {self._matches(column, _DECIMAL)} THEN {column} END"
        elif not _is_number(kind):
            raise _NeedsPython
        return _Cell(f"CAST({column} AS DOUBLE)", _is_within(column, low, high))

    def time(self, column: Sql, kind: pa.DataType) -> _Cell:
        """In whole seconds, which is as closely as edges go by time."""
        if types.is_timestamp(kind) and kind.tz:
            seconds = f"unix_seconds({column})"
        elif types.is_timestamp(kind) or types.is_date(kind):
            seconds = f"unix_date(CAST({column} AS DATE)) * {times.DAY}e0"
            if types.is_timestamp(kind):
                seconds += f" + hour({column}) * 3600 + minute({column}) * 60 + second({column})"
        elif types.is_integer(kind) or types.is_floating(kind):
            # Twelve digits that start with 19 or 20 may be a date and a time of day.
            low, high = times.UNIX
            ranges = {
                unit: (3 * low * unit if unit == 1000 else low * unit, high * unit - unit) for unit in times.UNITS
            }
            cases = (f"WHEN {_is_within(column, *ends)} THEN {column} / {unit}e0" for unit, ends in ranges.items())
            seconds = f"CASE {' '.join(cases)} END"
        else:
            raise _NeedsPython
        return _Cell(f"CAST({seconds} AS DOUBLE)", f"({seconds}) IS NOT NULL")

    def direction(self, column: Sql, kind: pa.DataType) -> _Cell:
        text = self.text(column, kind)
        words = {said: [word for word in DIRECTIONS if DIRECTIONS[word] == said] for said in DIRECTIONS.values()}
        notes = {_seen(said): self._among(f"lower({text.value})", words[said]) for said in words}
        return _Cell(None, text.is_plain, notes).or_null(column)

    def tie(self, column: Sql, kind: pa.DataType) -> _Cell:
        if types.is_boolean(kind):
            return _Cell(None, column)
        if is_text(kind):
            is_yes = self._among(f"lower({column})", (word for word in SIGNS if SIGNS[word]))
            return _Cell(None, f"({is_yes} OR {self._matches(column, _POSITIVE)})")
        if not _is_number(kind):
            raise _NeedsPython
        return _Cell(None, _is_within(column, sys.float_info.min, _LARGEST))

    def unused(self, column: Sql, kind: pa.DataType) -> _Cell:
        if not _is_number(kind):
            return self.tie(column, kind).or_null(column)
        return _Cell(
            None, "TRUE", {_Note("warnings", self.rows.reading.watched[column]): _is_within(column, -_LARGEST, 0)}
        )

    def relation(self, column: Sql, kind: pa.DataType) -> _Cell:
        """Plain for the relations that are asked for, or else for those of the first rows."""
        reading, text = self.rows.reading, self.text(column, kind)
        known = [each for each in reading.wanted_relations or reading.relations if each.lower() not in DIRECTIONS]
        notes = {_Note("relations", each): self._among(text.value, [each]) for each in known}
        return _Cell(None, f"({text.is_plain} AND ({' OR '.join(notes.values()) or 'FALSE'}))", notes)

    def authors(self, column: Sql, kind: pa.DataType) -> _Cell:
        is_once = f"{self._are_clean(column, kind)} AND size(array_distinct({column})) = size({column})"
        has_nobody = " OR ".join(
            f"array_contains({column}, {self.tables.text(word)})" for word in authors.FILLERS + authors.PLACEHOLDER_IDS
        )
        is_numbered = self._matches(f"array_join({column}, chr(10))", f"(?m){NUMBERED}")
        return _Cell(column, f"({is_once} AND NOT ({has_nobody}))", {_seen(Seen.NUMBERED): is_numbered})

    def _somebody(self, column: Sql, kind: pa.DataType) -> _Cell:
        name = self.name_as_text(column, kind)
        is_nobody = self._among(name.value, {*authors.NOBODY, *authors.FILLERS, *authors.PLACEHOLDER_IDS})
        return _Cell(name.value, f"({name.is_plain} AND NOT {is_nobody})")

    def author(self, column: Sql, kind: pa.DataType) -> _Cell:
        name = self._somebody(column, kind)
        notes = {_seen(Seen.AUTHORSHIP): "TRUE", _seen(Seen.NUMBERED): self._matches(f"{name.value}", NUMBERED)}
        return _Cell(f"array_repeat({name.value}, 1)", name.is_plain, notes)

    def author_id(self, column: Sql, kind: pa.DataType) -> _Cell:
        person, is_there = self._somebody(column, kind), f"{column} IS NOT NULL"
        is_plain = f"({person.is_plain} AND NOT {self._among(f'lower({person.value})', MISSING)})"
        listed = f"CASE WHEN {is_there} THEN array_repeat({person.value}, 1) END"
        return _Cell(listed, is_plain, {_seen(Seen.IDS): is_there}).or_null(column)

    def tags(self, column: Sql, kind: pa.DataType) -> _Cell:
        is_plain = f"(size({column}) = 0 OR {self._are_clean(column, kind)})"
        return _Cell(f"CASE WHEN size({column}) > 0 THEN {column} END", is_plain).or_null(column)

    def year(self, column: Sql, kind: pa.DataType) -> _Cell:
        if types.is_date(kind):
            year = f"year({column})"
        elif is_text(kind):
            has_four_digits = self._matches(column, r"\A[0-9]{4}\z")
            year = f"CAST(CASE WHEN {has_four_digits} THEN {column} END AS INT)"
        else:
            year = f"{self._as_written(column, kind).value}"
        is_plain = f"{year} BETWEEN 1000 AND 9999" + (f" AND {year} = {column}" if _is_number(kind) else "")
        return _Cell(f"CAST(CASE WHEN {is_plain} THEN {year} END AS INT)", f"({is_plain})").or_null(column)

    def key(self, column: Sql, kind: pa.DataType) -> _Cell:
        return replace(self.title(column, kind), notes={_seen(self.rows.key_kind): f"{column} IS NOT NULL"})


def split(tables: Tables, table: Query, rows: Rows, *, copy: bool) -> Split | None:
    """Part a table, whose columns are named by role, in one pass. None if its types leave every row to Python.

    The parts are read again later. Ask for a `copy` if the table may change or is costly to compute.
    """
    schema = tables.schema(table)
    try:
        cells = _Cells(tables, rows).by_role(schema)
    except _NeedsPython:
        return None
    is_plain = f"coalesce({' AND '.join(cell.is_plain for cell in cells.values())}, FALSE) AS is_plain"
    notes = [(note, f"is_plain AND {holds}") for cell in cells.values() for note, holds in cell.notes.items()]
    conditions = {"plain": "is_plain", "others": "NOT is_plain"}
    conditions |= {f"note_{number}": holds for number, (_, holds) in enumerate(notes)}
    marked = f"SELECT *, {is_plain} FROM ({table})"
    if copy:
        marked, counts = tables.kept(marked, [*schema.names, "is_plain"], **conditions)
    else:
        counts = tables.counted(marked, **conditions)
    tally = Tally(records=counts["plain"])
    for number, (note, _) in enumerate(notes):
        if counts[f"note_{number}"]:
            getattr(tally, note.among).add(note.entry)
    values = ", ".join(f"{cell.value} AS {_STORED_AS.get(role, role)}" for role, cell in cells.items() if cell.value)
    if not counts["others"]:
        return Split(f"SELECT {values} FROM ({marked})", tally, None)
    # A message names the first bad row.
    others = f"SELECT {', '.join(schema.names)} FROM ({marked}) WHERE NOT is_plain" + (
        " ORDER BY place" if copy else ""
    )
    return Split(f"SELECT {values} FROM ({marked}) WHERE is_plain", tally, others)
