"""A trial's two arms: draw them, and say how small an effect they can show."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist
from scipy.special import stdtrit
from xxhash import xxh3_64_intdigest

from opinion_spark.engines.base import Array, Engine, Vector
from opinion_spark.errors import InputError
from opinion_spark.trials.facts import ArmSize

FEWEST_GROUPS = 6
# The upper end of a 95% range, and the chance with which a detectable effect is found.
QUANTILE, POWER = 0.975, 0.8
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Survey:
    """`answered` is 1 for those whose opinion is their own, and no default or estimate."""

    opinions: Vector
    answered: Vector


@dataclass(frozen=True, eq=False)
class Arms:
    """`group` is each node's place in `is_treated`, or -1 outside the trial. `targets` marks the whole list."""

    engine: Engine
    group: Vector
    is_treated: Mask
    targets: Vector

    @staticmethod
    def of(
        engine: Engine, labels: Sequence[str], group: Vector, targets: Vector, treated: list[str], control: list[str]
    ) -> "Arms":
        """From each node's place among the `labels`. The treated groups are numbered first."""
        places = {label: place for place, label in enumerate([*treated, *control])}
        renumbered = engine.lookup(group + 1, np.array([-1.0, *(places.get(label, -1) for label in labels)]))
        return Arms(engine, renumbered, np.arange(len(places)) < len(treated), targets)

    @property
    def by_name(self) -> dict[str, Mask]:
        return {"treated": self.is_treated, "control": ~self.is_treated}

    def spread(self, values: Array | Mask) -> Vector:
        """Each node has its group's value, and 0 outside the trial."""
        return self.engine.lookup(self.group + 1, np.append(0.0, values))

    @cached_property
    def treated(self) -> Vector:
        return self.spread(self.is_treated)

    @cached_property
    def control(self) -> Vector:
        return self.spread(~self.is_treated)

    def totals(self, *vectors: Vector) -> list[Array]:
        return self.engine.group_totals(self.group, len(self.is_treated), *vectors)

    def sizes(self) -> dict[str, ArmSize]:
        people, targets = self.totals(self.engine.constant(1), self.targets)
        return {
            name: ArmSize(groups=int(own.sum()), people=round(people[own].sum()), targets=round(targets[own].sum()))
            for name, own in self.by_name.items()
        }

    def ties_between(self) -> float:
        """Of the weight with which the trial's people listen, the share that goes to the other arm."""
        treated, control = self.engine.neighbour_sums("out", self.treated, self.control)
        across, whole = self.engine.totals(
            self.treated * control + self.control * treated, (self.treated + self.control) * self.engine.degree("out")
        )
        return across / whole if whole else 0.0

    def contrast(self, values: Vector, weights: Vector) -> float:
        """The mean of the treated groups' means, less that of the control groups'."""
        total, weight = self.totals(values * weights, weights)
        treated, control = ((total[own] / weight[own]).mean() for own in self.counting(weight > 0))
        return float(treated - control)

    def mean_difference(self, values: Vector, among: Vector) -> float:
        """The same for the two arms' people, whatever their group."""
        total, count = self.totals(values * among, among)
        treated, control = (total[own].sum() / count[own].sum() for own in self.by_name.values())
        return float(treated - control)

    def counting(self, counts: Mask) -> tuple[Mask, Mask]:
        """Of these groups, the treated and the control ones."""
        return counts & self.is_treated, counts & ~self.is_treated


@dataclass(frozen=True)
class Draw:
    """`spread` is the standard deviation of the groups' mean opinions."""

    treated: list[str]
    control: list[str]
    spread: float

    def detectable_effect(self, retest: float) -> float:
        """For an analysis of covariance, where a group's two means correlate by `retest` without any campaign.

        The groups' own changes add to their spread. Where they also drift back to the mean, the trial is sharper.
        """
        freedom = len(self.treated) + len(self.control) - 3
        error = self.spread * np.sqrt((1 / retest**2 - 1) * (1 / len(self.treated) + 1 / len(self.control)))
        return float((stdtrit(freedom, QUANTILE) + stdtrit(freedom, POWER)) * error)


def draw(
    engine: Engine, labels: Sequence[str], group: Vector, targets: Vector, first: Survey, audience: Vector, seed: int
) -> Draw:
    """Among the groups with a target and some audience. Each pair of like groups has one in each arm."""
    answers = audience * first.answered
    listed, sizes, total, weight, answered_total = engine.group_totals(
        group, len(labels), targets, audience, audience * first.opinions, answers, answers * first.opinions
    )
    places = np.flatnonzero((listed > 0) & (sizes > 0))
    if len(places) < FEWEST_GROUPS:
        raise InputError(
            f"A trial needs at least {FEWEST_GROUPS} groups with targets and an audience, and {len(places):,} of the "
            f"{len(labels):,} groups have both. "
            + ("Select with --min-per-group 1 or more." if len(labels) >= FEWEST_GROUPS else "Give finer --groups.")
        )
    means = np.divide(answered_total[places], weight[places], total[places] / sizes[places], where=weight[places] > 0)
    if np.ptp(means) < 1e-9:
        raise InputError(
            "A trial needs a first survey, and here all groups have the same mean opinion. Select with the survey's "
            "answers in --opinions."
        )
    names = [labels[place] for place in places.tolist()]
    treated = _one_of_each(names, _pairs(np.column_stack([np.log(sizes[places]), means])), seed)
    return Draw(sorted(treated), sorted(set(names) - treated), float(means.std(ddof=1)))


def _pairs(features: Array) -> list[tuple[int, ...]]:
    """The nearest two first. One may be left over. Rounding keeps the engines' last digits from breaking a tie."""
    features = features.round(9)
    distances = pdist(features / np.maximum(features.std(axis=0), 1e-6)).round(9)
    ones, others = np.triu_indices(len(features), 1)
    order, single, pairs = np.argsort(distances, kind="stable"), set(range(len(features))), list[tuple[int, ...]]()
    for pair in zip(ones[order].tolist(), others[order].tolist(), strict=True):
        if single.issuperset(pair):
            pairs.append(pair)
            single.difference_update(pair)
    return [*pairs, *((place,) for place in single)]


def _one_of_each(names: Sequence[str], pairs: Collection[tuple[int, ...]], seed: int) -> set[str]:
    """A pair's coin depends on the seed and its names alone, so that any machine and any release tosses the same."""
    treated = set()
    for pair in pairs:
        own = [names[place] for place in pair]
        side = xxh3_64_intdigest("\n".join(own).encode(), seed % 2**64) % 2
        treated.update(own[side : side + 1])
    return treated
