"""Find a table's column of times, and read each as seconds since 1970. A time without a zone is in UTC."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.sources.reading.ambiguity import Ambiguous, by_position
from opinion_spark.sources.reading.cells import BadRecord, brief, is_missing
from opinion_spark.sources.reading.description import Decision, TableReading, TimeStyle
from opinion_spark.sources.reading.evidence import Column, Sample
from opinion_spark.sources.request import GRAPH, LABELS, PAPERS, Request

DAY = 86_400
# Unix times from 1973 to 2100. In seconds, milli-, micro- and nanoseconds these ranges do not meet.
UNIX, UNITS = (10**8, 4_102_444_800), (1, 10**3, 10**6, 10**9)
# Excel's numbers for 1 January 1970 and 2050.
_EXCEL = (25_569, 54_789)
_CURE = "Write times with the year first, as in 2004-05-31 or 2004-05-31T14:30:00+02:00, or as Unix times."
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?(?: \(\w+\))?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SWAPPABLE = re.compile(rf"(?P<one>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{{4}}){_CLOCK}")
_FORMS = (
    re.compile(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}"),
    re.compile(rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?=t){_CLOCK}"),
    re.compile(rf"{_WEEKDAY}(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{{3,9}})\.?[- ](?P<year>\d{{4}}){_CLOCK}"),
    re.compile(rf"{_WEEKDAY}(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?),? (?P<year>\d{{4}}){_CLOCK}"),
    _SWAPPABLE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)")
_PACKED = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d\d?)?")
_TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d(?::[\d.]+)? ?(?:[ap]m)?")
_TIME_NAME = re.compile(r"(?i)(?:^|[\W_])(?:at|on|when|sent|created|updated|date|time)$|date$|stamp$|(?-i:[a-z]At$)")


def seconds(cell: Any, style: TimeStyle) -> float:
    """Raises BadRecord."""
    if is_missing(cell) or cell != cell:  # NaT
        raise BadRecord("The time is empty. Fill it in, or remove the row.")
    if isinstance(cell, str) and _ISO.match(cell):
        with suppress(ValueError):  # Python's own parser is several times as quick, but knows fewer forms.
            cell = datetime.fromisoformat(cell)
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    text = " ".join(str(cell).lower().split())
    if packed := _PACKED.fullmatch(text.removesuffix(".0")):
        text = f"{packed[1]}t{packed[2] or '00'}"
    elif _NUMBER.fullmatch(text):
        return _of_number(float(text.replace(",", ".")), cell, style)
    try:
        return _of_parts(next(filter(None, (form.fullmatch(text) for form in _FORMS))).groupdict(), cell, style)
    except (StopIteration, ValueError):
        raise BadRecord(f"The time {brief(cell)} is no date that can be read. {_CURE}") from None


def _of_number(number: float, cell: Any, style: TimeStyle) -> float:
    if style.numbers == "years" and number.is_integer() and 1 <= number <= 9999:
        return datetime(int(number), 1, 1, tzinfo=UTC).timestamp()
    if style.numbers == "excel" and 0 < number <= _EXCEL[1]:
        return round((number - _EXCEL[0]) * DAY, 3)
    for unit in UNITS:
        if UNIX[0] * unit <= number < UNIX[1] * unit:
            return number / unit
    raise BadRecord(f"The time {brief(cell)} is a number that stands for no date. {_CURE}")


def _of_parts(parts: dict[str, Any], cell: Any, style: TimeStyle) -> float:
    if "one" in parts:
        day, month = int(parts["one"]), int(parts["other"])
        if style.day_first is None and day != month and max(day, month) <= 12:
            raise BadRecord(f"In the time {brief(cell)}, the day and the month may be swapped. {_CURE}")
        if style.day_first is False or (style.day_first is None and month > 12):
            day, month = month, day
    else:
        day, name = int(parts["day"]), parts["month"]
        month = int(name) if name.isdigit() else 1 + [each.startswith(name) for each in _MONTHS].index(True)
    hour = int(parts["hour"] or 0)
    hour = hour % 12 + 12 * (parts["half"] == "pm") if parts["half"] else hour
    ahead = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
    zone = timezone(-ahead if parts["sign"] == "-" else ahead)
    moment = datetime(int(parts["year"]), month, day, hour, int(parts["minute"] or 0), tzinfo=zone)
    return moment.timestamp() + float((parts["second"] or "0").replace(",", "."))


def _style(column: Column) -> TimeStyle:
    pairs = [(int(m["one"]), int(m["other"])) for m in map(_SWAPPABLE.fullmatch, map(str.lower, column.filled)) if m]
    orders = {one > 12 for one, other in pairs if max(one, other) > 12}
    day_first = orders.pop() if len(orders) == 1 else None
    if column.is_years:
        return TimeStyle(day_first, "years")
    is_excel = column.numbers and all(_EXCEL[0] <= number <= _EXCEL[1] for number in column.numbers)
    return TimeStyle(day_first, "excel" if is_excel else "unix")


def _column(reading: TableReading, sample: Sample, request: Request) -> Column | None:
    unused = [column for column in sample.columns if column.place not in reading.places.values()]
    found = [
        column
        for column in unused
        if (column.time or _TIME_NAME.search((column.name or "").strip()) or _holds_dates(column))
        and not (column.filled and all(map(_TIME_OF_DAY.fullmatch, column.filled)))
    ]
    if len(found) > 1:
        choices = [by_position(f"{column} has the times", time=column.place) for column in found]
        raise Ambiguous(f"{sample.source}: {len(found)} columns may hold the times.", choices)
    if found or reading.kind == LABELS:
        return next(iter(found), None)
    wanted_by = "--window, --as-of and --half-life need" if reading.kind == GRAPH else "--latest-opinions needs"
    raise InputError(
        f"{sample.source}: no column holds times, which {wanted_by}. "
        f"Found: {', '.join(brief(name, 40) for name in sample.header[:20])}. "
        f"Name it as in {request.columns_flag} time=NAME, or drop the setting."
    )


def _holds_dates(column: Column) -> bool:
    return bool(column.filled) and all(any(form.fullmatch(text.lower()) for form in _FORMS) for text in column.filled)


def settle(reading: TableReading, sample: Sample, request: Request) -> TableReading:
    """Add the role `time` if it is asked for, and otherwise leave such a column unread."""
    places, decisions = dict(reading.places), reading.decisions
    if not request.timed or reading.kind == PAPERS:
        return replace(reading, places={role: place for role, place in places.items() if role != "time"})
    if "time" not in places:
        if (column := _column(reading, sample, request)) is None:
            return reading
        places["time"] = column.place
        decisions += (Decision("time", str(column), "evidence", column.time or "no other column may hold times"),)
    column = sample.columns[places["time"]]
    style, warnings = _style(column), reading.warnings
    if style.day_first is not None:
        order = "day first" if style.day_first else "month first"
        decisions += (Decision("dates", order, "evidence", "one of them has no other reading"),)
    if style.numbers == "excel":
        warnings += (f"{sample.source}: the numbers in {column} are read as Excel's days since 1900.",)
    return replace(reading, places=places, decisions=decisions, warnings=warnings, time_style=style)
