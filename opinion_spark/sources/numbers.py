"""A column as numbers: with a percent or currency sign, and with the decimal mark that the whole column shows."""

import sys
from dataclasses import dataclass

import pyarrow as pa

from opinion_spark.backends.base import Query, Sql
from opinion_spark.errors import InputError
from opinion_spark.sources.cells import NO_VALUE, Cells
from opinion_spark.sources.report import Decision
from opinion_spark.sources.tables.table import Table

# Also the words after a step of a scale, as in "5 - Strongly agree".
_SIGNS = r" [-=] \pL[\pL ]*\z|\b(?:USD|EUR|GBP|CHF|kr)\b|(?:US|[ACR])\$|" + "[$€£¥₹%\\s\u00a0\u2009\u202f'’]"
_PLAIN = r"\A[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\z"
_WITH_MARK = r"\A[+-]?[0-9]*[{0}][0-9]+(?:[eE][+-]?[0-9]+)?\z"
# As 1,234 is, which may be a thousand or little more than one.
_EITHER = r"\A[+-]?[1-9][0-9]{{0,2}}[{0}][0-9]{{3}}\z"
_GROUPED = r"\A[+-]?[1-9][0-9]{{0,2}}(?:[{0}][0-9]{{3}})+(?:[{1}][0-9]+)?\z"
_WHOLE = r"\A[+-]?[0-9]+\z"
_CURE = "Write all numbers with a decimal point and no thousands separator."


@dataclass(frozen=True)
class Numbers:
    """`value` is null for a cell that `is_missing` or is no finite number. `fault` then says why, given a subject."""

    value: Sql
    is_missing: Sql
    text: Sql
    is_empty: bool = False
    decisions: tuple[Decision, ...] = ()

    def fault(self, rules: Cells, what: Sql) -> Sql:
        """The reason for a cell without a `value`. `what` is a text such as "weight"."""
        has_marks = rules.matches(self.text, r"\A[^a-zA-Z]*[0-9][,.][0-9][^a-zA-Z]*\z")
        mixed = f"The comma or point in the {{}} '{{}}' may mark decimals or thousands. {_CURE}"
        return f"""CASE WHEN coalesce(trim({self.text}), '') = ''
            THEN {rules.sentence("The {} is empty. Fill it in, or remove the row.", what)}
            WHEN {has_marks} THEN {rules.sentence(mixed, what, self.text)}
            ELSE {rules.sentence("The {} '{}' is not a finite number. Write it like 1234.5.", what, self.text)} END"""


def read(
    rules: Cells,
    table: Table,
    rows: Query,
    cell: Sql,
    kind: pa.DataType,
    missing: tuple[str, ...] = (),
    *,
    in_percent: bool = False,
) -> Numbers:
    """80% is 0.8, unless the scale is `in_percent`. `missing` are more cells that hold no value."""
    text = rules.text(cell, kind)
    is_missing = rules.among(rules.word(text), {*NO_VALUE, *(word.lower() for word in missing)})
    codes = [float(word) for word in missing if _is_code(word)]
    if (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_boolean(kind)
    ):
        number = f"CAST({cell} AS DOUBLE)"
        return _finite(number, f"({cell} IS NULL OR isnan({number}))", text, codes)

    # Both back ends cast a few texts that are no numbers, such as 1_0 and 1d.
    quick = f"CASE WHEN right({text}, 1) <= '9' AND NOT contains({text}, '_') THEN try_cast({text} AS DOUBLE) END"
    found = rules.tables.counted(
        rows,
        plain=f"{quick} IS NOT NULL",
        others=f"CASE WHEN {quick} IS NULL THEN NOT {is_missing} END",
        pointed=f"contains({text}, '.')",
    )
    if not found["others"] and not (table.delimiter == ";" and found["pointed"]):
        only_gaps = f"CASE WHEN {quick} IS NULL THEN TRUE ELSE FALSE END"
        return _finite(quick, only_gaps, text, codes, is_empty=not found["plain"])

    bare = rules.tables.substitute(f"replace({text}, {rules.tables.text('−')}, '-')", _SIGNS, "")
    point, is_grouped = _decimal_mark(rules, table, f"SELECT DISTINCT {text} AS written, {bare} AS bare FROM ({rows})")
    other = "," if point == "." else "."
    digits = bare
    if is_grouped:
        has_groups = rules.matches(bare, _GROUPED.format(other, point))
        digits = f"CASE WHEN {has_groups} THEN replace({bare}, '{other}', '') ELSE {bare} END"
    if point == ",":
        digits = f"replace(replace({digits}, '.', '!'), ',', '.')"
    number = f"try_cast({rules.part(digits, _PLAIN, 0)} AS DOUBLE)"
    if not in_percent:
        number = f"({number} / CASE WHEN contains({text}, '%') THEN 1e2 ELSE 1e0 END)"
    comma = Decision("decimal mark", "comma", "evidence", "a value has no other reading")
    return _finite(number, is_missing, text, codes, decisions=(comma,) if point == "," else ())


def _is_code(word: str) -> bool:
    return word.lstrip("-").replace(".", "", 1).isdecimal()


def _finite(
    number: Sql,
    is_missing: Sql,
    text: Sql,
    codes: list[float],
    is_empty: bool = False,
    decisions: tuple[Decision, ...] = (),
) -> Numbers:
    """NaN is ordered above infinity."""
    is_coded = f"coalesce({number} IN ({', '.join(f'{code:.16e}' for code in codes)}), FALSE)" if codes else "FALSE"
    value = f"CASE WHEN abs({number}) <= {sys.float_info.max:.16e} AND NOT {is_coded} THEN {number} END"
    return Numbers(value, f"({is_missing} OR {is_coded})", text, is_empty, decisions)


def _decimal_mark(rules: Cells, table: Table, values: Query) -> tuple[str, bool]:
    """The mark, and whether the other one parts thousands. 1,234 proves neither."""

    def has(pattern: str, *marks: str) -> Sql:
        return rules.matches("bare", pattern.format(*marks))

    def first(condition: Sql) -> Sql:
        return f"min(CASE WHEN {condition} THEN written END)"

    is_dollars = rules.matches("written", "[$£]")
    ((comma, point, commas_group, points_group, either, whole),) = rules.tables.fetch(
        f"""SELECT {first(f"{has(_WITH_MARK, ',')} AND NOT {has(_EITHER, ',')}")},
            {first(f"{has(_WITH_MARK, '.')} AND NOT {has(_EITHER, '.')}")},
            {first(f"{has(_GROUPED, ',', '.')} AND (NOT {has(_EITHER, ',')} OR {is_dollars})")},
            {first(f"{has(_GROUPED, '.', ',')} AND NOT {has(_EITHER, '.')}")},
            {first(has(_EITHER, "."))}, {first(has(_WHOLE))}
        FROM ({values})"""
    )
    if comma or points_group:
        return ",", bool(points_group)
    # Semicolons are the delimiter where the comma marks decimals.
    if table.delimiter == ";" and either and whole and not (point or commas_group):
        raise InputError(
            f"{table.name}: the point in {either!r}, beside {whole!r}, may mark decimals or thousands. "
            "Leave out thousands separators. If it marks decimals, write it as a comma, or add a 0 at the end."
        )
    return ".", bool(commas_group)
