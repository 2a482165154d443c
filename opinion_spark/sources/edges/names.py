"""Whom the cells at the ends of edges name. The rules run once for each different cell, over the whole table.

A cell may list several people. An e-mail address is one person in any letter case and under any display name. An id
survives its format, and a code for nobody is not a name.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from opinion_spark.backends.base import Query
from opinion_spark.sources.cells import ADDRESS, NOBODY, NOBODY_OR_NAME, Cells
from opinion_spark.sources.doubt import Choice, doubt, typed
from opinion_spark.sources.edges.columns import EdgeColumns
from opinion_spark.sources.edges.nominations import CODE
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables import layout
from opinion_spark.sources.tables.columns import plain
from opinion_spark.sources.tables.table import Table

TOTAL = r"(?i)\A(?:(?:grand |sub)?total:?|sum)\z"
# No rule changes these, and nearly all names are among them.
_SIMPLE = r"\A(?:[A-Za-z0-9_]+(?:[ -][A-Za-z0-9_]+)*|[a-z0-9_.+-]+@[a-z0-9-]+(?:\.[a-z0-9-]+)+)\z"
_LISTING = (
    r"""\A\s*(?:\[\s*(?:['"0-9\]-]|null|None|nan)(?s:.*)|\[\s*\]|(?:c\(|\(')(?s:.*)\)|\{'[^:]*\}|(?:set)?\(\))\s*\z"""
)
_ENTRY = r"""'[^']*'|"[^"]*"|[^\s,'"\[\]]+"""
# A space parts only numbers.
_MARKS, _SPACED = ";|, ", r"\A[0-9]+(?: [0-9]+)+\z"
# From this many rows on, a 99 that only ever is a target may be a code.
_OFTEN = 3
# What respondents write into a place that they leave unused.
_NO_ANSWER = frozenset({"none", "nobody", "no one", "no-one", "noone", "unknown"})


@dataclass(frozen=True)
class Names:
    """`changes` has (written, name) for each cell that is not its own name: null for nobody, and a row for each entry
    of a list. `everybody` has each name at least once.
    """

    changes: Query | None
    everybody: Query
    are_numbers: bool
    is_pointed: bool
    has_lists: bool
    has_totals: bool
    has_floats: bool


class _Group(NamedTuple):
    """One of the names that may mean nobody or, without a `name`, all the others together."""

    name: str | None
    uses: int
    most_uses: int
    is_source: bool
    words: int
    pointed: int
    whole: int
    too_long: int
    changed: int
    lowest: float | None
    highest: float | None
    floats: int
    lists: int


def read(rules: Cells, table: Table, mentions: Query, found: EdgeColumns, request: Request) -> Names:
    """`mentions` has (written, is_source) for each end of each row, as text or as whole numbers."""
    tables = rules.tables
    grouped = f"SELECT written, count(*) AS uses, bool_or(is_source) AS is_source FROM ({mentions}) GROUP BY written"
    texts = f"SELECT *, CAST(written AS STRING) AS name FROM ({grouped}) WHERE written IS NOT NULL"
    marks = {
        f"{end}_{number}": f"{side} AND contains(name, '{mark}')"
        for number, mark in enumerate(_MARKS)
        for end, side in (("source", "is_source"), ("target", "TRUE"))
    }
    marks["target_3"] = is_spaced = f"(contains(name, ' ') AND {rules.matches('name', _SPACED)})"
    cells, counts = tables.kept(
        f"SELECT *, {rules.matches('name', _SIMPLE)} AND NOT {is_spaced} AS is_simple FROM ({texts})",
        ["written", "uses", "is_source", "name", "is_simple"],
        others="NOT is_simple",
        **marks,
    )
    entries = (
        f"SELECT written, uses, is_source, name, TRUE AS is_simple, FALSE AS is_listed FROM ({cells}) WHERE is_simple"
    )
    if counts["others"]:
        possible = [mark for at, mark in enumerate(_MARKS) if counts[f"target_{at}"] and not counts[f"source_{at}"]]
        separator = _separator(rules, cells, possible, found.targets[0].name)
        entries += f" UNION ALL {_entries(rules, cells, separator)}"

    first_row = [str(cell) for cell in table.first_rows[0][:2]] if table.may_have_header and table.first_rows else []
    groups = _groups(rules, entries, first_row, request)
    _require_first_row_is_an_edge(table, first_row, groups, request)
    nobody, is_pointed = _nobody(table, groups, request, found.are_nominations)
    # A word such as NA that stood in quotes has a mark before it.
    is_bare = f"is_listed OR trim(CAST(written AS STRING)) = name OR NOT {rules.among('name', NOBODY_OR_NAME)}"
    is_nobody = f"({rules.among('name', nobody)} AND ({is_bare}))"
    name = rules.id("name", "TRUE" if is_pointed else "FALSE")
    named = (
        f"SELECT *, CASE WHEN {is_nobody} THEN NULL WHEN is_simple THEN name ELSE {name} END AS meant FROM ({entries})"
    )
    is_changed = "is_listed OR meant IS NULL OR meant <> CAST(written AS STRING)"
    changes = None
    if nobody or any(each.changed or each.floats for each in groups) or is_pointed:
        changes = f"SELECT written, meant AS name, is_listed FROM ({named}) WHERE {is_changed}"
        changes = tables.kept(changes, ["written", "name", "is_listed"])[0]
    people = [each for each in groups if each.name not in nobody or each.changed]
    return Names(
        changes,
        f"SELECT meant AS name FROM ({named}) WHERE meant IS NOT NULL",
        are_numbers=not any(
            each.words or each.too_long or each.floats or each.pointed and not is_pointed for each in people
        ),
        is_pointed=is_pointed,
        has_lists=any(each.lists for each in groups),
        has_totals=any(re.match(TOTAL.replace(r"\z", "$"), each.name or "") for each in groups),
        has_floats=any(each.floats or each.pointed for each in groups),
    )


def _separator(rules: Cells, cells: Query, possible: Sequence[str], header: str | None) -> str | None:
    """A mark that no source's name has parts the targets, if their header is a plural or some part is a name."""
    for mark in possible:
        if plain(header) in ("recipients", "friends", "targets", "nominees", "mentions"):
            return mark
        pieces = rules.tables.split("name", f"[{mark}]")
        lists = f"SELECT explode({pieces}) AS part FROM ({cells}) WHERE contains(name, '{mark}')"
        whole = f"SELECT {rules.word('name')} AS word FROM ({cells}) WHERE NOT contains(name, '{mark}')"
        parts = f"SELECT {rules.word('part')} AS word FROM ({lists})"
        if rules.tables.fetch(
            f"SELECT 1 FROM ({parts}) AS p SEMI JOIN ({whole}) AS s USING (word) WHERE word <> '' LIMIT 1"
        ):
            return mark
    return None


def _entries(rules: Cells, cells: Query, separator: str | None) -> Query:
    """A clean name for each entry of the cells that are not simple. An empty list has one, which is empty."""
    tables = rules.tables
    # JSON, or a list as Python, NumPy or R print it.
    printed = rules.parts(tables.substitute("name", r"\A\s*(?:(?:c|set)?\(|\{)|[)}]\s*\z", ""), _ENTRY)
    unquoted = tables.function("entry", tables.substitute("entry", r"""\A['"]|['"]\z""", ""))
    has_address = rules.matches("name", ADDRESS)
    # A display name may hold a comma or a semicolon, and even another address.
    undisplayed = tables.substitute("name", r'"[^"]*"\s*<', "<")
    entries = f"coalesce({tables.json_list('name')}, transform({printed}, {unquoted}))"
    pieces = f"""CASE WHEN {rules.matches("name", _LISTING)} THEN {entries}
        WHEN {has_address} THEN {tables.split(undisplayed, ";")}
        ELSE {tables.split("name", f"[{separator}]") if separator else "array_repeat(name, 1)"} END"""
    listed = f"SELECT *, {pieces} AS pieces FROM ({cells}) WHERE NOT is_simple"
    parted = f"""
        SELECT written, uses, is_source, size(pieces) <> 1 OR {rules.matches("name", _LISTING)} AS is_listed,
            explode(CASE WHEN size(pieces) = 0 THEN array_repeat('', 1) ELSE pieces END) AS piece
        FROM ({listed})"""
    people = f"CASE WHEN size(addresses) > 0 THEN addresses ELSE array_repeat({rules.clean('piece')}, 1) END"
    rows = f"""
        SELECT written, uses, is_source, explode({people}) AS name, is_listed OR size(addresses) > 1 AS is_listed
        FROM (SELECT *, {rules.addresses("piece")} AS addresses FROM ({parted}))"""
    columns = ["written", "uses", "is_source", "name", "is_listed"]
    rows = tables.composed(tables.kept(rows, columns)[0], "name")
    return f"SELECT written, uses, is_source, name, FALSE AS is_simple, is_listed FROM ({rows})"


def _groups(rules: Cells, entries: Query, first_row: Sequence[str], request: Request) -> list[_Group]:
    words = {*NOBODY, *_NO_ANSWER, *(word.lower() for word in (*NOBODY_OR_NAME, *first_row, *(request.missing or ())))}
    words |= {"total", "total:", "grand total", "subtotal", "sum"}
    is_code = rules.matches("name", rf"\A(?:{CODE})(?:\.0+)?\z")
    is_pointed = rules.matches("name", r"\A-?(?:0|[1-9][0-9]*)\.0+\z")
    is_float = rules.matches("name", r"\A-?[1-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]{1,3}\z")
    is_whole = "coalesce(CAST(try_cast(name AS BIGINT) AS STRING) = name, FALSE)"
    is_long = rules.matches("name", r"\A[1-9][0-9]{18,}\z")
    marked = f"""
        SELECT *, CASE WHEN {rules.among("lower(name)", words)} OR name < ':' AND {is_code} THEN name END AS special,
            CASE WHEN name >= ':' THEN 'word' WHEN {is_whole} THEN 'whole' WHEN {is_pointed} THEN 'pointed'
                WHEN {is_float} THEN 'float' WHEN {is_long} THEN 'long' ELSE 'word' END AS form
        FROM ({entries})"""
    words_, pointed, whole, long, floats = (
        f"count(CASE WHEN form = '{form}' THEN 1 END)" for form in ("word", "pointed", "whole", "long", "float")
    )
    number = "CASE WHEN form <> 'word' THEN try_cast(name AS DOUBLE) END"
    found = rules.tables.fetch(
        f"""SELECT special, sum(uses), max(uses), bool_or(is_source), {words_}, {pointed}, {whole}, {long},
            count(CASE WHEN is_listed OR name <> CAST(written AS STRING) THEN 1 END), min({number}), max({number}),
            {floats}, count(CASE WHEN is_listed THEN 1 END)
        FROM ({marked}) GROUP BY special"""
    )
    return [_Group(*row) for row in found]


def _require_first_row_is_an_edge(
    table: Table, first: Sequence[str], groups: Sequence[_Group], request: Request
) -> None:
    """Words that occur nowhere else may be a header. That says nothing if no name occurs twice."""
    uses = [each.uses for each in groups if (each.name or "").lower() in (cell.strip().lower() for cell in first)]
    are_words = len(first) == 2 and not any(re.search(r"[\d@]", str(cell)) for cell in table.first_rows[0])
    if are_words and uses == [1, 1] and any(each.most_uses > 1 for each in groups):
        raise layout.header_doubt(table.name, table.first_rows[0], "its words do not occur again", request)


def _nobody(table: Table, groups: Sequence[_Group], request: Request, are_nominations: bool) -> tuple[set[str], bool]:
    """The names that mean nobody, and whether 7.0 is 7. Raises InputError for a name that may or may not."""
    missing = {word.lower() for word in request.missing or ()}
    special = {each.name: each for each in groups if each.name is not None}
    nobody = {name for name in special if {name.lower(), name.removesuffix(".0")} & (NOBODY | missing)}
    if are_nominations and request.missing != ():
        unused = (name for name in special if name.lower() in _NO_ANSWER or name in NOBODY_OR_NAME)
        nobody |= {name for name in unused if not special[name].is_source}
    words = special.keys() & NOBODY_OR_NAME - nobody
    people = [each for each in groups if each.name not in nobody | words]
    are_numbers = not any(each.words for each in people)
    is_pointed = are_numbers and any(each.pointed for each in people) and any(each.whole for each in people)

    # Typed tables and JSON have a null of their own, so there such a word is a name.
    if are_numbers and people or table.quotes_names:
        nobody |= words
    elif (
        request.missing is None
        and (table.delimiter or table.is_sheet)
        and (bare := sorted(name for name in words if not special[name].changed))
    ):
        raise _doubt(table, bare, request)

    sources = {name.removesuffix(".0") for name, each in special.items() if each.is_source}
    codes = [
        name
        for name in special.keys() - nobody
        if re.fullmatch(CODE, code := name.removesuffix(".0")) and code not in sources
    ]
    others = [each for each in people if each.name not in codes]
    lowest = min((each.lowest for each in others if each.lowest is not None), default=0)
    highest = max((each.highest for each in others if each.highest is not None), default=0)
    for name in sorted(codes) if request.missing != () else ():
        number = float(name)
        is_apart = number < 0 <= lowest or number > highest + 1 or number == 0 and are_nominations
        # Somebody who did not answer may well have the id 88.
        is_code = number <= 0 or number > 2 * highest or not name.removesuffix(".0").strip("9")
        if is_apart and (are_nominations and is_code or number < 0 and are_numbers):
            nobody.add(name)
        elif (
            is_apart
            and are_numbers
            and request.missing is None
            and special[name].uses >= _OFTEN
            and (are_nominations or number > 2 * highest)
        ):
            raise _doubt(table, [name], request)
    return nobody, is_pointed


def _doubt(table: Table, names: Sequence[str], request: Request) -> Exception:
    choices = [Choice("nobody", typed("--missing", ",".join(names))), Choice("somebody's name", "--missing ''")]
    return doubt(f"{table.name}: {names[0]!r} at an end of an edge may mean nobody.", choices, request)
