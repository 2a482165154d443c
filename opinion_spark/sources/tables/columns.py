"""Find a table's columns by the user's flags and by their usual names, and tell what kind of cells one holds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from opinion_spark.errors import InputError, suggestion
from opinion_spark.sources.cells import NO_VALUE
from opinion_spark.sources.report import Decision
from opinion_spark.sources.request import GRAPH, NAMES, PAPERS, ROSTER, Request
from opinion_spark.sources.tables.table import Column, Table

Header = Sequence[str | None]
# The keys that lead to a field of a column's records. None stands for every entry of a list.
Path = tuple[str | None, ...]

_NUMBER = re.compile(r"[+\-−]?[$€£¥]?\s?[+\-−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?\s?[%$€£¥]?")
_WHOLE = re.compile(r"[+-]?\d+(?:\.0*)?|\d(?:\.\d+)?[eE]\+\d\d")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?)(?:[t,\s].*)?"
    rf"|(?:[a-z]+,? )?(?:\d\d?\.?[- ]{_MONTH}\.?|{_MONTH}\.? \d\d?,?)[- ]\d\d.*"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:t?\d{4}(?:\d\d)?z?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(?::[\d.]+)?\s?(?:[ap]m)?")
_TIME_NAME = re.compile(
    r"(?i)^(?:t|ts|year|month|day|onset|terminus)$|(?:^|[\W_])(?:at|on|when|sent|created|updated|added|date|time|ts)$"
    r"|date$|stamp$|^(?:unix|date|start|end)time$|^unixts$|^(?:date|time)[\W_]|(?-i:[a-z]At$)"
)
# Seconds since 1970, from 1985 to 2049.
_UNIX = (5e8, 2.5e9)
_NEEDS = {GRAPH: ("source", "target"), PAPERS: ("authors", "title"), NAMES: ("node",), ROSTER: ("node",)}
_TITLES = {GRAPH: "An edge list", PAPERS: "A papers table", NAMES: "A list of people", ROSTER: "A roster"}


@lru_cache(1024)
def plain(name: str | None) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", name or "").casefold())


def place_of(wanted: str, header: Header) -> int | None:
    """The column of that position or name, or the one whose records have that field, as `user` has user.id."""
    exact, names = [(name or "").strip() for name in header], list(map(plain, header))
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(header):
        return int(wanted) - 1
    if wanted in exact:
        return exact.index(wanted)
    if plain(wanted) and "*" not in wanted and plain(wanted) in names:
        return names.index(plain(wanted))
    starts = (wanted[:at] for at in range(len(wanted) - 1, 0, -1) if wanted[at] == ".")
    return next((exact.index(start) for start in starts if start in exact), None)


def several(wanted: str, header: Header) -> list[int]:
    """The columns of "a+b", or those that "friend*" stands for."""
    if "+" in wanted:
        places = [place_of(name.strip(), header) for name in wanted.split("+")]
        return [] if None in places else [place for place in places if place is not None]
    names = [(name or "").strip().lower() for name in header] if "*" in wanted else []
    return [place for place, name in enumerate(names) if fnmatchcase(name, wanted.lower())]


def named(header: Header, usual: Mapping[str, str], request: Request) -> dict[str, int]:
    """For each role the column that the user chose, or else the first of its `usual` names that is still free.

    A role whose flag names no column is left out. See `require_flagged`.
    """
    asked = {role: wanted for role, wanted in request.columns.items() if role in usual and not request.drops(role)}
    places = {role: at for role, wanted in asked.items() if (at := place_of(wanted, header)) is not None}
    names = list(map(plain, header))
    for role, words in usual.items():
        # These two say something about a column that may have another role too.
        taken = [place for other, place in places.items() if other not in ("tie", "relation")]
        free = [names.index(word) for word in words.split() if word in names and names.index(word) not in taken]
        if free and role not in request.columns:
            places[role] = free[0]
    return {role: places[role] for role in usual if role in places}


def shown_places(header: Header) -> list[int]:
    """In a list that `export` wrote for the field, the columns that only describe a person. Empty for other tables."""
    names = list(map(plain, header))
    if not {"name", "reason", "substitute", "response"} <= set(names):
        return []
    return [place for place in range(names.index("substitute") + 1) if place != names.index("name")]


def require_flagged(table: Table, places: Mapping[str, int], request: Request) -> None:
    if any(role not in places and not request.drops(role) for role in request.columns):
        raise missing(table, request)


def missing(table: Table, request: Request) -> InputError:
    needs = {kind: _NEEDS.get(kind, ("node", "value")) for kind in request.kinds}
    if request.is_two_mode:
        needs = {PAPERS: ("paper", "author")}
    sentences = (
        f"{_TITLES.get(kind, 'It')} needs {' and '.join(roles).replace('value', request.quantity)}."
        for kind, roles in needs.items()
    )
    asked = ",".join(f"{role}={name}" for role, name in request.columns.items())
    unknown = [name for name in request.columns.values() if place_of(name, table.header) is None and name != "none"]
    near = suggestion(unknown[0], filter(None, table.header)) if unknown else ""
    example = request.columns_advice(dict.fromkeys([*needs.values()][-1], "NAME"))
    return InputError(
        f"{table.name}: a column is missing{f' for {asked}' if asked else ''}. {table.found}{near} "
        f"{' '.join(sentences)} Rename the columns, or map them as in {example}."
    )


def decided(role: str, column: Column, request: Request) -> Decision:
    """Of a role that `named` has found."""
    if role in request.columns:
        return Decision(role, str(column), "flag", "as asked")
    return Decision(role, str(column), "declared", "the header names it")


def shown(column: Column) -> str:
    """For `read_as`."""
    return (column.name or "").strip() or str(column.place + 1)


# Fields of records.


def _fields(value: Any) -> dict[Any, Any] | None:
    """A record as JSON, Arrow or Spark gives it. Arrow gives a map as a list of pairs."""
    if hasattr(value, "asDict"):
        value = value.asDict()
    elif isinstance(value, list) and value and all(type(pair) is tuple and len(pair) == 2 for pair in value):
        value = dict(value)
    return value if isinstance(value, dict) else None


def path_to(table: Table, column: Column, wanted: str) -> Path:
    """From a column to the field `wanted`, checked against the first rows. Empty if the column itself is meant."""
    start, values, path = f"{(column.name or '').strip()}.", list(column.cells), list[str | None]()
    for key in wanted.removeprefix(start).split(".") if wanted.startswith(start) else ():
        if any(isinstance(value, list) and _fields(value) is None for value in values):
            values = [entry for value in values if isinstance(value, list) for entry in value]
            path.append(None)
        records = [fields for value in values if (fields := _fields(value)) is not None]
        found = list(dict.fromkeys(str(name) for record in records for name in record))
        if key not in found and any(value is not None for value in values):
            others = f"Found: {', '.join(found[:20])}.{suggestion(key, found)}" if found else "It holds no records."
            raise InputError(f"{table.name}: {column} has no field {key!r} for {wanted}. {others}")
        values = [record.get(key) for record in records]
        path.append(key)
    return tuple(path)


def ids_within(column: Column) -> list[str]:
    """The fields of a column's first records that may name a node."""

    def within(value: Any, path: str) -> Iterator[str]:
        if (fields := _fields(value)) is not None:
            for key, inner in fields.items() if path.count(".") < 3 else ():
                yield from within(inner, f"{path}.{key}")
        elif isinstance(value, list) and value and _fields(value[0]) is not None:
            yield from within(value[0], path)
        elif path != column.name and re.search("(?i)(id|name|login)$", path):
            yield path

    return list(dict.fromkeys(path for cell in column.cells[:100] for path in within(cell, column.name or "")))


def holds_records(column: Column) -> bool:
    entries = (cell[0] if isinstance(cell, list) and cell else cell for cell in column.cells)
    return any(_fields(entry) is not None for entry in entries)


# What the first cells are.


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text.strip()) is not None


def filled(column: Column) -> list[str]:
    return [text for text in column.texts if text.lower() not in NO_VALUE]


def names_in(column: Column) -> set[str]:
    return {text.removesuffix(".0") for text in filled(column)}


def numbers_in(column: Column) -> list[float]:
    """Of the cells that are plain numbers."""
    plain_number = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")
    return [float(text.replace(",", ".")) for text in column.texts if plain_number.fullmatch(text)]


def holds_numbers(column: Column) -> bool:
    """Other cells among more numbers are bad values, and no reason for another reading."""
    texts = filled(column)
    return 2 * sum(map(is_number, texts)) >= len(texts) > 0


def holds_fractions(column: Column) -> bool:
    return holds_numbers(column) and any(is_number(text) and not _WHOLE.fullmatch(text) for text in column.texts)


def is_unnamed(column: Column) -> bool:
    """Whether its name is what pandas, R and spreadsheets put above the labels of rows."""
    return column.name is not None and plain(column.name) in ("", "unnamed0", "index", "indexlevel0", "rownames")


def counts_rows(column: Column) -> bool:
    """From 0 or 1, in steps of 1."""
    return any(column.texts == [str(start + row) for row in range(len(column.cells))] for start in (0, 1))


def rises(column: Column) -> bool:
    """Whether it holds numbers that never fall, and are not all the same."""
    numbers = numbers_in(column)
    return holds_numbers(column) and numbers == sorted(numbers) and len(set(numbers)) > 1


def holds_dates(column: Column) -> bool:
    """In text or in a type of their own."""
    texts = [text for text in filled(column) if not text.isdecimal()]
    return 2 * sum(map(is_date, texts)) > len(filled(column))


def holds_clock_times(column: Column) -> bool:
    return bool(filled(column)) and all(map(_CLOCK.fullmatch, filled(column)))


def is_time_name(name: str | None) -> bool:
    return _TIME_NAME.search((name or "").strip()) is not None


def why_time(column: Column) -> str | None:
    """Why the column holds times, if it does."""
    if is_time_name(column.name):
        return "its name is that of a time"
    if holds_dates(column) or holds_clock_times(column) or filled(column) and all(map(is_date, filled(column))):
        return "it holds dates or times"
    if holds_numbers(column) and (numbers := numbers_in(column)):
        low, high = min(numbers), max(numbers)
        if any(_UNIX[0] * unit <= low and high <= min(_UNIX[1] * unit, 2 * low) for unit in (1, 1e3, 1e6, 1e9)):
            return "it holds Unix times"
    return None
