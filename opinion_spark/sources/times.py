"""A column as times, in seconds since 1970. A time without a zone is in UTC.

SQL takes the time of day out of each text. What is left names a day. There are few days, so dateutil reads them.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import pyarrow as pa
from dateutil import parser

from opinion_spark.backends.base import Query, Sql
from opinion_spark.errors import InputError
from opinion_spark.sources.cells import NO_VALUE, Cells
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Decision, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.table import Column, Table

DAY = 86_400
DATE_ORDERS = ("dmy", "mdy")
# Unix times from 1973 to 2100. In seconds, milli-, micro- and nanoseconds these ranges do not meet.
_UNIX, _UNITS = (10**8, 4_102_444_800), (1, 10**3, 10**6, 10**9)
# Excel's numbers for 1 January 1970 and 2050.
_EXCEL = (25_569, 54_789)
_CURE = "Write times with the year first, as in 2004-05-31 or 2004-05-31T14:30:00+02:00, or as Unix times."
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
_PACKED = r"\A((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])"
_PACKED += r"(?:T?([0-2][0-9])([0-5][0-9])([0-5][0-9])?)?(?:\.0)?(Z|[+-][0-9:]+)?\z"
_SWAPPABLE = re.compile(r"(?:[^\W\d]+,? )?(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d\d(?:\d\d)?(?!\d)")
# If the year is last in these, there are no more years than days or months.
_SHORT = re.compile(r"(\d\d)[-/.]\d\d[-/.](\d\d)(?!\d)")
# Hours ahead of UTC. A name that several zones share, such as IST, is refused, except North America's and Britain's.
_ZONES = {
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_MOST_DAYS = 1_000_000
_DAYS = pa.schema({"day": pa.string(), "midnight": pa.float64(), "hours": pa.int32()})


@dataclass(frozen=True)
class Times:
    """`rows` has gained `time`, which is null where the cell `is_missing` or has the `fault`."""

    rows: Query
    is_missing: Sql
    fault: Sql
    decisions: Sequence[Decision] = ()


def find(table: Table, free: Sequence[Column], request: Request) -> Column | None:
    """The one column that holds times, among those without a role."""
    found = [column for column in free if columns.why_time(column) and not columns.holds_clock_times(column)]
    if len(found) > 1:
        choices = [Choice(f"{each} has the times", columns={"time": each.called}) for each in found]
        raise doubt(f"{table.name}: {len(found)} columns may hold the times.", choices, request)
    return found[0] if found else None


def absent(table: Table, wanted_by: str, request: Request) -> InputError:
    return InputError(
        f"{table.name}: no column holds times, which {wanted_by}. {table.found} "
        f"Name it as in {request.columns_advice({'time': 'NAME'})}, or drop the setting."
    )


def read(rules: Cells, table: Table, rows: Query, column: Column, kind: pa.DataType, request: Request) -> Times:
    tables, cell = rules.tables, f"c{column.place}"
    text = rules.text(cell, kind)
    is_missing = rules.among(rules.word(text), {*NO_VALUE, *(word.lower() for word in request.missing or ())})
    fault = f"""CASE WHEN {is_missing} THEN 'The time is empty. Fill it in, or remove the row.'
        WHEN try_cast({text} AS DOUBLE) IS NOT NULL
        THEN {rules.sentence(f"The time '{{}}' is a number that stands for no date. {_CURE}", text)}
        ELSE {rules.sentence(f"The time '{{}}' is no date that can be read. {_CURE}", text)} END"""
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return Times(f"SELECT *, {tables.seconds(cell, kind)} AS time FROM ({rows})", is_missing, fault)

    first = columns.filled(column)
    if any(re.match(_PACKED.replace(r"\z", "$"), each) for each in first):
        packed = tables.substitute(text, _PACKED, r"\1-\2-\3 \4:\5:\6\7")
        text = tables.substitute(f"replace({packed}, ' ::', '')", r":(\z|[Z+-])", r"\1")
    elif columns.holds_numbers(column) and not columns.holds_dates(column):
        seconds, decisions = _of_numbers(f"try_cast(replace({text}, ',', '.') AS DOUBLE)", column)
        return Times(f"SELECT *, {seconds} AS time FROM ({rows})", is_missing, fault, decisions)

    # The back ends read ISO's usual forms themselves, several times as quickly.
    is_iso = f"{text} LIKE '____-__-_____:__:__' OR {text} LIKE '____-__-_____:__:__Z' OR {text} LIKE '____-__-__'"
    iso = f"CASE WHEN {is_iso} THEN {tables.seconds(f'left({text}, 19)', pa.string())} END"
    rows = f"SELECT *, {iso} AS iso FROM ({rows})"
    marked = f"SELECT *, CASE WHEN iso IS NULL THEN {rules.clean(text)} END AS stamp FROM ({rows})"
    clocked = f"SELECT *, CASE WHEN iso IS NULL THEN {rules.part('stamp', _CLOCK, 0)} END AS clock FROM ({marked})"
    before, after = "left(stamp, instr(stamp, clock) - 1)", "substr(stamp, instr(stamp, clock) + length(clock))"
    day = f"CASE WHEN clock = '' THEN stamp ELSE {before} || '01:00' || {after} END"
    rows = f"SELECT *, {day} AS day FROM ({clocked})"
    days = [each for (each,) in tables.fetch(f"SELECT DISTINCT day FROM ({rows}) WHERE day <> '' LIMIT {_MOST_DAYS}")]
    if not days:
        return Times(f"SELECT *, iso AS time FROM ({rows})", is_missing, fault)

    day_first, decisions = _order(days, table, column, request)
    known = pa.Table.from_pylist([found for each in days if (found := _day(each, day_first))], _DAYS)
    hour, minute, second = (
        f"try_cast(replace(split_part(clock, ':', {part}), ',', '.') AS DOUBLE)" for part in (1, 2, 3)
    )
    seconds = f"""coalesce(iso, CASE WHEN clock = '' THEN midnight WHEN {hour} <= least(hours, 23) AND {minute} < 60
        THEN midnight + {hour} % hours * 3600 + {minute} * 60 + coalesce({second}, 0) END)"""
    joined = f"SELECT /*+ BROADCAST(d) */ * FROM ({rows}) AS r LEFT JOIN ({tables.of(known)}) AS d USING (day)"
    return Times(f"SELECT *, {seconds} AS time FROM ({joined})", is_missing, fault, decisions)


def _of_numbers(number: Sql, column: Column) -> tuple[Sql, list[Decision]]:
    """The first ones show what they count. Any that does not fit is a fault."""
    first = columns.numbers_in(column)
    if all(1800 <= each <= 2100 for each in first):
        before = f"({number} - 1)"
        days = f"365 * {before} + floor({before} / 4) - floor({before} / 100) + floor({before} / 400) - 719162"
        return f"CASE WHEN {number} BETWEEN 1000 AND 9999 AND {number} = floor({number}) THEN ({days}) * {DAY} END", []
    if all(_EXCEL[0] <= each <= _EXCEL[1] for each in first):
        seconds = f"CASE WHEN {number} BETWEEN 1 AND {_EXCEL[1]} THEN round(({number} - {_EXCEL[0]}) * {DAY}, 3) END"
        return seconds, [Decision("times", "Excel's days", "evidence", "as any other times they would be no dates")]
    cases = (
        f"WHEN {number} >= {_UNIX[0] * unit}e0 AND {number} < {_UNIX[1] * unit}e0 THEN {number} / {unit}"
        for unit in _UNITS
    )
    return f"CASE {' '.join(cases)} END", []


def _order(days: Sequence[str], table: Table, column: Column, request: Request) -> tuple[bool, list[Decision]]:
    """Whether 04/05/2004 has the day first. The whole column shows it, or else a flag."""
    pairs = [(int(found[1]), int(found[2]), found[0]) for found in map(_SWAPPABLE.match, sorted(days)) if found]
    proofs = {one > 12: day for one, other, day in pairs if (one > 12) != (other > 12)}
    swappable = [day for one, other, day in pairs if one != other and max(one, other) <= 12]
    short = [found.groups() for found in map(_SHORT.match, days) if found]
    if not request.date_order and len({each[0] for each in short}) < len({each[1] for each in short}):
        raise InputError(
            f"{table.name}: in {column}, a date such as {brief(pairs[0][2])} may have its year first or last. {_CURE} "
            "If it is last, give --date-order."
        )
    if request.date_order:
        day_first, decision = request.date_order == "dmy", ("flag", "as asked")
    elif len(proofs) == 2:
        raise InputError(
            f"{table.name}: {column} has both {brief(proofs[True])} and {brief(proofs[False])}, so the day and the "
            f"month may be swapped in any of its dates. {_CURE}"
        )
    elif swappable and not proofs:
        choices = [
            Choice("the day comes first", "--date-order dmy"),
            Choice("the month comes first", "--date-order mdy"),
        ]
        question = f"{table.name}: in {brief(swappable[0])} and all of {column}, the day and the month may be swapped."
        raise doubt(question, choices, request)
    else:
        day_first, decision = True in proofs, ("evidence", "one of them has no other reading")
    order = Decision("dates", "day first" if day_first else "month first", *decision)  # type: ignore[arg-type]
    return day_first, [order] if pairs else []


def _day(day: str, day_first: bool) -> dict[str, object] | None:
    """A row of `_DAYS`. The text has 01:00 for its time of day, so that AM and PM show. None if it is no whole date."""
    # To dateutil, as to POSIX, GMT+2 is two hours behind.
    text = re.sub(r"\s*\([^)]*\)$| at(?= )|(?:GMT|UTC)(?=[+-]\d)", "", day)
    parts = _SWAPPABLE.match(text)
    zones = {name: 3600 * hours for name, hours in _ZONES.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # It only warns of a zone that it does not know.
            # What the text lacks comes from the default, and so differs between these two.
            moment, other = (
                parser.parse(
                    text,
                    default=datetime(2001 + step, 1 + step, 1 + step, 1),
                    dayfirst=day_first and bool(parts),
                    tzinfos=zones,
                )
                for step in (0, 2)
            )
    except (ValueError, OverflowError, ArithmeticError, Warning):
        return None
    # It also swaps a day and a month that do not fit.
    if moment != other or parts and moment.day != int(parts[1 if day_first else 2]):
        return None
    midnight = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - 3600
    return {"day": day, "midnight": midnight, "hours": 12 if re.search(r"(?i):00 ?[ap]\.?m", text) else 24}
