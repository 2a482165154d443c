"""Fit the stubbornness to how far the targets' move spread to the others.

A node's *exposure* is its move if the treated targets moved by 1. The others' later answers should be their exposure
times the targets' own move, plus whatever would have happened anyway. The search runs over the *reach*, the others'
mean exposure, which is 0 without influence. An estimate of it is about normal, and one of the stubbornness is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize_scalar

from opinion_spark.engines.base import Array, Problem, System, Vector
from opinion_spark.trials.arms import Arms, Mask, Survey
from opinion_spark.trials.estimates import Estimate, arm_difference, beyond, last_slope, leaving_one_out, products

# The stubbornness is solved at these multiples of the degree, from hardly any influence to nearly nothing else.
RATIOS: Array = np.float_power(3, np.arange(3, -6, -1))
# Exposures to the whole list at these take up whatever goes with standing near a target, in both arms.
_PLACEBO_RATIOS = (1 / 9, 3.0)
# Far below what a survey can tell.
_TOLERANCE = 1e-4
_SEARCH_STEPS = 200


@dataclass(frozen=True, eq=False)
class Spread:
    """How a move spreads through the `free` nodes, where the stubbornness is a ratio times `unit`.

    The targets of the `arms` are all who were approached or would have been. Those `listed` date from before the draw.
    """

    arms: Arms
    listed: Vector
    free: Vector
    unit: Vector

    def exposures(self, sources: Vector, ratios: Sequence[float]) -> list[Vector]:
        """It is 0 at the sources themselves."""
        engine, others = self.arms.engine, self.free * (1 - sources)
        (heard,) = engine.neighbour_sums("out", sources)
        problems = [Problem(System(self.unit * ratio, others), heard) for ratio in ratios]
        return [each.values for each in engine.solve(problems, tolerance=100 * _TOLERANCE, aim=_TOLERANCE)]


@dataclass(frozen=True)
class Fit:
    """Ratios of stubbornness to the unit. An infinite one is no influence. `move` is the treated targets' own."""

    ratio: float
    lowest: float
    highest: float
    move: float


NO_FIT = Fit(np.inf, 0.0, np.inf, 0.0)


@dataclass(frozen=True)
class _Curve:
    """Interpolates between the solved exposures, whose `reaches` rise. Beyond both ends they are only scaled."""

    reaches: Array
    ratios: Array

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(np.append(0.0, self.reaches), np.eye(len(self.reaches) + 1)[:, 1:])

    def weights(self, reach: Array) -> Array:
        """Of the solved exposures. Chance can make a reach negative."""
        inside = np.minimum(np.abs(reach), self.reaches[-1])
        return np.asarray(self._spline(inside) * (reach / np.maximum(inside, 1e-300))[..., None])

    def ratio(self, reach: float) -> float:
        """The product of the two is nearly constant where influence is weak."""
        if not 0 < reach <= self.reaches[-1]:
            return np.inf if reach <= 0 else 0.0
        product = PchipInterpolator(self.reaches, np.log(self.ratios * self.reaches))
        return float(np.exp(product(max(reach, self.reaches[0]))) / reach)

    @cached_property
    def steps(self) -> Array:
        rising = np.geomspace(self.reaches[0] / 10, 2 * self.reaches[-1], _SEARCH_STEPS)
        return np.concatenate([-rising[::-1], rising])


def fit(spread: Spread, first: Survey, second: Survey, persuasion: Array) -> Fit:
    """`persuasion` is the difference between the arms' targets: for all groups, and then without each in turn."""
    arms = spread.arms
    others = second.answered * spread.free * (1 - arms.targets)
    exposures = spread.exposures(arms.targets * arms.treated, RATIOS.tolist())
    rising, reaches = _rising(arms, others, exposures)
    if len(rising) < 2:
        return NO_FIT
    exposures, curve = [exposures[place] for place in rising], _Curve(reaches, RATIOS[rising])
    covariates = _covariates(spread, first, others)
    sums = products(arms, others, [*covariates, *exposures, second.opinions])
    counts = sums[:, 0, 0] > 0
    if min(own.sum() for own in arms.counting(counts)) < 2:
        return NO_FIT

    # Where ties cross the arms, the control groups' targets move too, and the difference understates the move.
    heard = arms.targets * arms.control * second.answered
    listening, *spilled = arms.engine.totals(heard, *(heard * each for each in exposures))
    spill = np.array(spilled) / listening

    def moves(reach: Array, difference: float) -> Array:
        """The coefficients of the solved exposures."""
        weights = curve.weights(reach)
        return np.asarray(weights * difference / np.maximum(1 - weights @ spill, 0.05)[..., None])

    def best_reach(left: Array, difference: float) -> float:
        def squared_error(reach: Array) -> Array:
            own = moves(np.asarray(reach), difference)
            return np.asarray(((own @ left[:-1, :-1] - 2 * left[:-1, -1]) * own).sum(axis=-1))

        best = int(np.clip(squared_error(curve.steps).argmin(), 1, len(curve.steps) - 2))
        bounds = curve.steps[best - 1], curve.steps[best + 1]
        return float(minimize_scalar(squared_error, bounds=bounds, options={"xatol": 1e-4 * np.ptp(bounds)}).x)

    within, between = _split(sums[counts])
    freedom = max(sums[:, 0, 0].sum() - counts.sum(), 1)
    noise = max(beyond(within.sum(axis=0), sums.shape[-1] - 1).item() / freedom, 1e-12)
    shares = _shares_of_means(sums[counts], noise, arms.is_treated[counts])
    unseen = _beyond_the_scale(arms, second, noise, persuasion[0]) / abs(persuasion[0])
    persuasion = persuasion * (1 + unseen)
    lefts = beyond(leaving_one_out(within + shares[:, None, None] * between), len(covariates))
    found = [best_reach(*each) for each in zip(lefts, persuasion[np.append(True, counts)], strict=True)]
    reach = Estimate.jackknifed(np.array(found), int(counts.sum()) - 2)
    # That allowance is a rough one, and counts as uncertain by its own size.
    reach = replace(reach, error=float(np.hypot(reach.error, unseen * reach.value)))

    # A poster would move a whole group too. It is influence only if those near the targets moved more than the rest.
    inside = float(np.clip(reach.value, reaches[0], reaches[-1]))
    pattern = moves(np.array(inside), float(persuasion[0]))
    left = beyond(leaving_one_out(within), len(covariates))
    variation = left[:, :-1, :-1] @ pattern @ pattern
    # Where all hear all, nobody is nearer than anybody else.
    slopes = left[:, :-1, -1] @ pattern / np.where(variation > _TOLERANCE**2, variation, np.inf)
    follows_ties = Estimate.jackknifed(slopes, reach.freedom).range(0.95)[0] > 0

    (least, most), rounding = reach.range(), reaches[0] / 100
    return Fit(
        ratio=curve.ratio(min(reach.value, reaches[-1])) if reach.value > rounding else np.inf,
        lowest=curve.ratio(max(most, min(reach.error, reaches[0]), rounding)),
        highest=curve.ratio(min(least, reaches[-1])) if follows_ties and least > rounding else np.inf,
        move=float(pattern.sum() / curve.weights(np.array(inside)).sum()),
    )


def persuasion(arms: Arms, first: Survey, second: Survey) -> Array:
    """How far the treated targets moved against the control groups': for all groups, then without each in turn.

    Targets were chosen for their earlier answers, so in both arms they drift back towards the mean.
    """
    columns = [arms.engine.constant(1), first.opinions, arms.treated, second.opinions]
    return last_slope(leaving_one_out(products(arms, arms.targets * second.answered, columns)))


def _beyond_the_scale(arms: Arms, second: Survey, noise: float, way: float) -> float:
    """By how much the targets' answers understate their move.

    A convert's answer can err only away from the scale's end, and so falls short by the mean of half a normal error.
    """
    at_end = second.opinions > 1 - 1e-9 if way > 0 else 1 - (second.opinions > 1e-9)
    converts = max(arms.mean_difference(at_end, arms.targets * second.answered), 0.0)
    return converts * float(np.sqrt(noise / (2 * np.pi)))


def _rising(arms: Arms, others: Vector, exposures: Sequence[Vector]) -> tuple[list[int], Array]:
    """The places of the exposures that each reach clearly further than the one before, and their reaches."""
    among = others * arms.treated
    count, *totals = arms.engine.totals(among, *(among * each for each in exposures))
    reaches = np.array(totals) / max(count, 1)
    rising = np.flatnonzero(reaches > 1.01 * np.maximum.accumulate(np.append(1e-12, reaches))[:-1])
    return rising.tolist(), reaches[rising]


def _covariates(spread: Spread, first: Survey, others: Vector) -> list[Vector]:
    """What foretells a later answer in both arms. The first two are 1 and the earlier answer."""
    arms, engine = spread.arms, spread.arms.engine
    count, total = arms.totals(others, others * first.opinions)
    degrees = [engine.degree("out"), *([] if engine.symmetric else [engine.degree("in")])]
    typical = engine.totals(degrees[0])[0] / engine.size
    (heard,) = engine.neighbour_sums("out", first.opinions)
    return [
        engine.constant(1),
        first.opinions,
        arms.spread(total / np.maximum(count, 1)),
        (heard + first.opinions * (typical / 100)) / (degrees[0] + typical / 100),
        *(degree / typical for degree in degrees),
        *(degree / (degree + typical) for degree in degrees),
        *spread.exposures(spread.listed, _PLACEBO_RATIOS),
    ]


def _split(sums: Array) -> tuple[Array, Array]:
    """Each group's sums of products about its own means, and the rest."""
    between = sums[:, 0, :, None] * sums[:, 0, None, :] / sums[:, :1, :1]
    return sums - between, between


def _shares_of_means(sums: Array, noise: float, is_treated: Mask) -> Array:
    """How much each group's mean counts beside the differences within it: the less, the more that groups drift.

    These are the weights of a model with a random effect for each group. `noise` is the variance of one answer.
    """
    sizes = sums[:, 0, 0]
    _, of_means = arm_difference(sums[:, 0, 1] / sizes, sums[:, 0, -1] / sizes, is_treated.astype(float))
    drift = max(of_means - np.mean(noise / sizes), 0.0)
    return np.asarray(noise / (noise + sizes * drift))
