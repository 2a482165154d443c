"""Spans of time and days as people type them, which edges or papers they leave, and how old ones fade."""

import math
import re
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.times import DAY

_YEAR = 365.25
_DAYS = {"": _YEAR, "y": _YEAR, "w": 7.0, "d": 1.0}
_STRAY_SHARE = 0.25
_EPOCH = date(1970, 1, 1)

Span = float | str


def days(span: Span, flag: str) -> float:
    """A bare number is years."""
    found = re.fullmatch(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?) *([ywd]?)", str(span).strip().lower())
    if not found or not 0 < float(found[1]) < 1e300:
        raise InputError(f"{flag} takes years, as in 3, or days or weeks, as in 30d and 4w, above 0. Got {span!r}.")
    return float(found[1]) * _DAYS[found[2]]


def last_day(as_of: str) -> date:
    """A year stands for its last day. A typed date may come with the time 00:00."""
    found = re.fullmatch(r"(\d{4})(-\d\d-\d\d)?(?:[T ]00:00:00(?:Z|\+00:00)?)?", as_of.strip())
    try:
        return date.fromisoformat(f"{found[1]}{found[2] or '-12-31'}" if found else "")
    except ValueError:
        raise InputError(
            f"--as-of takes a day, with the year first as in 2004-05-31, or a year. Got {as_of!r}."
        ) from None


def end_of(day: date) -> int:
    """The Unix time at which the day is over, in UTC."""
    return ((day - _EPOCH).days + 1) * DAY


def _day_of(time: float) -> date:
    return _EPOCH + timedelta(days=math.floor(time / DAY))


def faded(half_life: Span | None, newest_year: int | None) -> Sql:
    """What a paper of a `year` counts."""
    if half_life is None:
        return "1e0"
    return f"pow(2e0, (year - {newest_year}) / {days(half_life, '--half-life') / _YEAR:.16e})"


def whole_years(window: Span) -> int | None:
    years = days(window, "--window") / _YEAR
    return int(years) if years.is_integer() and str(window).strip()[-1] not in "dDwW" else None


def _start(last: date, window: Span | None) -> float:
    """Of the window that ends with the day `last`. Whole years go by the calendar."""
    if window is None:
        return -math.inf
    if (years := whole_years(window)) and years < last.year:
        return end_of(last.replace(last.year - years, day=28 if (last.month, last.day) == (2, 29) else last.day))
    return end_of(last) - round(days(window, "--window") * DAY, 3)


@dataclass(frozen=True)
class Period:
    """The `rows` that count, with their `fade` if there is a half-life. `left_out` is the number of other edges."""

    rows: Query
    last: date
    left_out: int
    description: str


def period(
    tables: Tables, rows: Query, source: str, window: Span | None, as_of: str | None, half_life: Span | None
) -> Period:
    """Of an edge list's rows. Without `as_of`, the last day is the newest edge's, and ages run from that edge."""
    by_day = tables.fetch(
        f"""SELECT floor(time / {DAY}) AS day, count(*), max(time) FROM ({rows}) WHERE dst IS NOT NULL
        GROUP BY floor(time / {DAY}) ORDER BY day"""
    )
    counts = {int(day): count for day, count, _ in by_day if day is not None}
    edges, timed = sum(count for _, count, _ in by_day), sum(counts.values())
    if not timed or timed < edges:
        raise InputError(
            f"{source}: {'some edges have' if timed else 'no edge has'} {'no' if timed else 'a'} time, which --window, "
            "--as-of and --half-life need. Give a table of edges with a column of times, or drop the setting."
        )
    oldest, newest = min(counts) * DAY, max(time for *_, time in by_day if time is not None)
    if not as_of:
        _refuse_stray(source, counts, min(days(span, "") for span in (window, half_life) if span is not None))
    last = last_day(as_of) if as_of else _day_of(newest)
    start, end = max(_start(last, window), end_of(_day_of(oldest)) - DAY), end_of(last)
    within = f"time >= {start:.16e} AND time < {end}"
    kept = sum(count for day, count in counts.items() if start <= day * DAY < end)
    if start % DAY:
        ((kept,),) = tables.fetch(f"SELECT count(*) FROM ({rows}) WHERE dst IS NOT NULL AND {within}")
    if not kept:
        raise InputError(
            f"{source}: no edge is {'in the window that ends with' if window else 'as old as'} {last}. "
            f"The times run from {_day_of(oldest)} to {_day_of(newest)}. Check --as-of and --window."
        )
    fade, description = "1e0", f"from {_day_of(start)} to {last} (UTC)"
    if half_life is not None:
        halves = f"(floor(time) - {end if as_of else math.floor(newest)}) / {days(half_life, '--half-life') * DAY:.16e}"
        fade, description = f"pow(2e0, {halves})", f"{description}, faded by age"
    return Period(
        f"SELECT *, {fade} AS fade FROM ({rows}) WHERE time IS NULL OR {within}", last, edges - kept, description
    )


def _refuse_stray(source: str, counts: dict[int, int], span: float) -> None:
    """The newest edge sets the last day, so one mistyped year would leave out or fade all the others.

    `counts` has the edges of each day, in order. A few last ones are stray if the pause before them is longer than the
    window, and longer than all the time before it or than ten of any earlier pause. After a pause of under half a year,
    edges on several days show that the log goes on.
    """
    (first, *_), longest, later = list(counts), 1, sum(counts.values())
    few = later * _STRAY_SHARE
    for before, day in pairwise(counts):
        later -= counts[before]
        is_slip = later <= few and (day == max(counts) or day - before > _YEAR / 2)
        if is_slip and day - before > max(span, min(before - first, 10 * longest)):
            usual, stray = _day_of(before * DAY), _day_of(day * DAY)
            raise InputError(
                f"{source}: the times end on {usual}, except for {later:,} from {stray} on, and ages run from the last "
                f"day. Correct those, or give --as-of {usual} to leave them out, "
                f"or --as-of {_day_of(max(counts) * DAY)}."
            )
        longest = max(longest, day - before)


def paper_years(tables: Tables, papers: Query, window: Span | None, as_of: str | None) -> tuple[int, int]:
    """The first and the last year that count. Without `as_of`, the last is the newest paper's."""
    if window is None:
        return 0, last_day(as_of).year if as_of else 9999
    last = last_day(as_of).year if as_of else tables.fetch(f"SELECT coalesce(max(year), 0) FROM ({papers})")[0][0]
    if (years := whole_years(window)) is None:
        raise InputError(f"Papers have only a year, so --window takes whole years, as in 5. Got {window!r}.")
    return max(0, last - years + 1), last
