"""The report's charts, as shapes that `charts.html.j2` writes out as SVG. They never hold a user's text.

Places are percentages of a chart's width and height, so it fits any screen while its text keeps its size.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, count, takewhile
from typing import Any, TypeVar

import numpy as np

from opinion_spark.report import prefixes
from opinion_spark.report.answers import rivals
from opinion_spark.report.data import DEGREE_STEPS, STEPS, Data
from opinion_spark.report.figures import Figures

Rows = Sequence[Mapping[str, Any]]
Points = list[tuple[float, float]]
Item = TypeVar("Item")

# Okabe and Ito's colours, which colour-blind readers can tell apart. Related algorithms share one.
_BLUE, _SKY, _ORANGE, _GREEN = "#0072b2", "#56b4e9", "#e69f00", "#009e73"
_PINK, _RED, _GREY = "#cc79a7", "#d55e00", "#777777"
_DASHED, _DOTTED = "6 3", "2 3"
_LINES = {
    "greedy": (_BLUE, ""),
    "sampled-greedy": (_SKY, _DASHED),
    "batch-greedy": (_SKY, ""),
    "steady": (_RED, _DASHED),
    "degree": (_ORANGE, ""),
    "free-degree": (_ORANGE, _DASHED),
    "rwr": (_GREEN, ""),
    "rwr-adaptive": (_GREEN, _DASHED),
    "min-s": (_PINK, ""),
    "min-z": (_PINK, _DASHED),
    "i-campaign": (_GREY, "8 3 2 3"),
    "random": (_GREY, ""),
    "friend": (_GREY, _DASHED),
}
# From an opinion of 0 to one of 1, or from few nodes to many.
_SHADES = np.array([(247, 251, 255), (107, 174, 214), (8, 48, 107)])
# More points than this are finer than a screen, and so many have a mark each.
_MOST_POINTS, _MOST_MARKED = 300, 30
_MOST_TICKS = 5
_MANY_NODES = 2000


def shade(share: float) -> str:
    return "#" + "".join(f"{round(np.interp(share, (0, 0.5, 1), channel)):02x}" for channel in _SHADES.T)


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Sequence[float]
    is_log: bool = False

    @staticmethod
    def linear(label: str, high: float, *, whole: bool = False) -> "Axis":
        high = high if high > 0 else 1.0
        unit = 10.0 ** math.floor(math.log10(high / _MOST_TICKS))
        step = max(next(unit * size for size in (1, 2, 5, 10) if unit * size * _MOST_TICKS >= high * 0.99), whole)
        return Axis(label, 0, high, [step * index for index in range(int(high / step + 1e-9) + 1)])

    @staticmethod
    def log(label: str, low: float, high: float) -> "Axis":
        step = max(1, math.ceil(math.log10(high) / (_MOST_TICKS + 1)))
        ticks = takewhile(lambda tick: tick <= high, (10.0**power for power in count(0, step)))
        return Axis(label, low, high, list(ticks) if high >= 100 else [t for t in (1, 3, 10, 30) if t <= high], True)

    def share(self, value: float) -> float:
        """From 0 at the low end to 100 at the high one."""
        ends = self.low, max(value, self.low), self.high
        low, value, high = map(math.log, ends) if self.is_log else ends
        return round(100 * (value - low) / (high - low), 2)

    def marks(self) -> list[tuple[float, str]]:
        return [(self.share(tick), f"{tick:,.10g}") for tick in self.ticks]


@dataclass(frozen=True)
class Series:
    """`kind` is line, area, dots or rings. It is in the legend if it has a `label`."""

    kind: str
    points: Points
    colour: str
    label: str = ""
    dashes: str = ""
    width: float = 1.5


@dataclass(frozen=True)
class Chart:
    """Later series lie on top. A cell is its two corners and its colour."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    cells: Sequence[tuple[Points, str]] = field(default_factory=list)

    def placed(self, points: Points) -> Points:
        return [(self.x.share(x), round(100 - self.y.share(y), 2)) for x, y in points]


def _thinned(items: Sequence[Item]) -> list[Item]:
    """Evenly spread, with the first and the last."""
    if len(items) <= _MOST_POINTS:
        return list(items)
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, _MOST_POINTS)]


def ceiling(figures: Figures, targets: Mapping[str, Rows]) -> tuple[str, Points]:
    """The label and the points of the proven bound. A bound by count has no place on an axis of money."""
    if figures.prover is None or (figures.has_costs and figures.budget is None):
        return "no targets can beat this", []
    limits = figures.limits(figures.prover)
    beats = "with the included can beat this" if figures.selections[figures.prover].get("included") else "can beat this"
    if limits["cost"] is not None:
        point = limits["cost"], figures.bound(figures.prover) or 0.0
        return f"no {rivals(limits['targets'])} {beats}", [point]
    column, baseline = "optimum_at_least" if figures.lowers else "optimum_at_most", figures.summary["overall_opinion"]
    bounded = [row for row in targets[figures.prover] if row[column] is not None]
    return f"no targets {beats}", [(row["rank"], abs(row[column] - baseline)) for row in _thinned(bounded)]


def _spent(figures: Figures, rows: Rows) -> list[float]:
    """After each pick: the money where there are costs, and else the number of targets."""
    return list(accumulate(row["cost"] if figures.has_costs else 1 for row in rows))


def _curve(figures: Figures, rows: Rows) -> Points:
    spent, baseline = _spent(figures, rows), figures.summary["overall_opinion"]
    known = [
        (x, row["overall_opinion"]) for x, row in zip(spent, rows, strict=True) if row["overall_opinion"] is not None
    ]
    return [(0, 0), *((x, abs(overall - baseline)) for x, overall in _thinned(known))]


def curves(figures: Figures, targets: Mapping[str, Rows]) -> Chart:
    """Each algorithm's lift, against the money spent where there are costs and else against the number of targets."""
    series = []
    for name in sorted(figures.selections, key=lambda name: (name == figures.shown, figures.selections[name]["lift"])):
        (colour, dashes), points = _LINES.get(name, (_RED, "")), _curve(figures, targets[name])
        series.append(Series("line", points, colour, name, dashes, 2.6 if name == figures.shown else 1.5))
        if name == figures.shown and len(points) <= _MOST_MARKED + 1:
            series.append(Series("dots", points[1:], colour))
    label, bound = ceiling(figures, targets)
    if bound:
        series.append(Series("line" if len(bound) > 1 else "rings", bound, "#000000", label, _DOTTED))
    right = max(x for each in series for x, _ in each.points)
    if figures.until is not None:
        level = [(0, figures.lift_needed()), (right, figures.lift_needed())]
        series.insert(0, Series("line", level, _GREY, f"a mean of {figures.until:g}", width=1))
    return Chart(
        "The lift after each pick, for each algorithm",
        Axis.linear("money spent" if figures.has_costs else "targets", right, whole=not figures.has_costs),
        Axis.linear("lift if all accept" if figures.may_decline else "lift", _top(series)),
        series,
    )


def steps(figures: Figures, rows: Rows, chart: Chart) -> list[dict[str, Any]]:
    """The stops of the control for k: what is said at each, and where it lies on the `chart` of the curves."""
    solved, spent = _thinned(prefixes.solved(figures)), _spent(figures, rows)
    places = chart.placed([(spent[count - 1], lift) for count, lift in solved])
    return [
        {
            "targets": prefix.targets,
            "text": prefixes.sentence(figures, prefix, spent[prefix.targets - 1]),
            "x": x,
            "y": y,
        }
        for prefix, (x, y) in zip(solved, places, strict=True)
    ]


def _top(series: Iterable[Series]) -> float:
    return 1.05 * max((y for each in series for _, y in each.points), default=0.0)


def _opinion_axis(label: str) -> Axis:
    return Axis(label, -0.5 / STEPS, 1 + 0.5 / STEPS, (0, 0.25, 0.5, 0.75, 1))


def distribution(data: Data, fewest: int) -> Chart | None:
    """Bins with under `fewest` nodes are left empty."""
    if data.before.max() < fewest:
        return None

    def stairs(counts: Iterable[int]) -> Points:
        counts = [nodes if nodes >= fewest else 0 for nodes in counts]
        steps = [((index + side) / STEPS, float(nodes)) for index, nodes in enumerate(counts) for side in (-0.5, 0.5)]
        return [(steps[0][0], 0), *steps, (steps[-1][0], 0)]

    series = [Series("area", stairs(data.before), _GREY, "before"), Series("line", stairs(data.after), _BLUE, "after")]
    is_wide = data.before.sum() > _MANY_NODES
    y = Axis.log("nodes", 0.7, _top(series)) if is_wide else Axis.linear("nodes", _top(series), whole=True)
    return Chart("The distribution of opinions before and after", _opinion_axis("expressed opinion"), y, series)


def degree_against_opinion(data: Data, targets: Rows) -> Chart:
    most, cells = max(data.degree_bins.values()), []
    for (level, opinion), nodes in data.degree_bins.items():
        corners = [(2 ** ((level + side) / DEGREE_STEPS), (opinion + 0.5 - side) / STEPS) for side in (0, 1)]
        cells.append((corners, shade(0.25 + 0.75 * math.log(nodes) / math.log(max(most, 8)))))
    rings = Series("rings", [(1 + row["degree"], row["internal"]) for row in _thinned(targets)], _RED)
    x = Axis.log("1 + degree", 1, max(right for (_, (right, _)), _ in cells))
    return Chart("Degree against internal opinion", x, _opinion_axis("internal opinion"), [rings], cells)


def in_order(data: Data, targets: Rows, *, with_opinions: bool) -> list[Chart]:
    rows = [{**row, "free": data.free_degrees[row["rank"]]} for row in _thinned(targets)]
    x, charts = Axis.linear("pick", len(targets), whole=True), []
    labels = {"degree": "degree", "free": "free degree"} | ({"internal": "internal opinion"} if with_opinions else {})
    for column, label in labels.items():
        top = 1 if column == "internal" else 1.05 * max((row["degree"] for row in rows), default=0.0)
        dots = Series("dots", [(row["rank"], row[column]) for row in rows], _BLUE)
        charts.append(Chart(f"The {label} of each pick", x, Axis.linear(label, top), [dots]))
    return charts
