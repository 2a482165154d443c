"""What the equilibrium and the selections are stored and reported as. docs/tables.md explains each key.

A key that is not required is absent for some algorithms or settings, or in what version 0.1 stored.
"""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

import pyarrow as pa

from opinion_spark.flags import Value
from opinion_spark.opinions.facts import KeywordFacts

Goal = Literal["raise", "lower"]

GIVEN, STEADY = "given", "steady"
# The algorithms that bound the best possible lift, the one that is trusted most first.
PROVING = ("greedy", "sampled-greedy", "batch-greedy")
# The first of these that ran is the answer.
ANSWERING = (GIVEN, STEADY, *PROVING)
# An opinion that moves this far counts as moved.
CLEAR_MOVE = 0.1
# So many of those whom a target moves are named.
MOST_MOVED = 3
# Two lists that are seen to share this much are nearly the same. Unsolved nodes make the count err on the low side.
NEARLY_ALL = 0.8


def leading(lifts: Mapping[str, float]) -> str:
    """The selection that is the answer: the user's own list, else the steady one, a Greedy's or the best."""
    return next((name for name in ANSWERING if name in lifts), max(lifts, key=lifts.__getitem__))


class EquilibriumFacts(TypedDict):
    """`stubbornness` is None if it differs between nodes. `won` and `lost` are counts, `audience` a total weight."""

    engine: str
    overall_opinion: float
    mean_opinion: float
    error_bound: float
    polarization: float
    disagreement: float
    tolerance: float
    stubbornness: float | None
    won: int
    lost: int
    declined: NotRequired[int]
    audience: float | None
    audience_answers: NotRequired[int]
    goal: Goal
    audience_keywords: NotRequired[dict[str, KeywordFacts]]
    warnings: NotRequired[list[str]]


class UnprovenPick(TypedDict):
    rank: int
    gap: float


class NextTarget(TypedDict):
    name: str
    gain: float
    cost: float | None


class Limits(TypedDict):
    """The sets of at most so many `targets` that together `cost` at most so much. None is no limit."""

    targets: int | None
    cost: float | None


def limits_of_bound(k: int | None, money: float | None, count: int, cost: float, reached: bool) -> Limits:
    """What the last bound of `count` picks holds for. Once a level is reached, money that is left over is no rival."""
    if money is None or not count:
        return Limits(targets=count, cost=None)
    return Limits(targets=k, cost=cost if reached else money)


class Coverage(TypedDict):
    """The share of the audience's weight that is a target, or listens to one within so many edges."""

    one_step: float
    two_steps: float


class GroupFacts(TypedDict):
    """`before` and `after` are mean opinions. `answers` counts the own opinions of those who are not won or lost."""

    group: str
    nodes: int
    targets: int
    answers: NotRequired[int]
    audience_answers: NotRequired[int]
    before: float
    after: float
    coverage: NotRequired[Coverage]


class Unconstrained(TypedDict):
    """What the same algorithm gives without the quotas, or without included targets, under the other limits."""

    targets: int
    lift: float
    expected_lift: float | None


class PeopleFacts(TypedDict):
    """How many have a weight in the `audience`, and how many of them `moved` by CLEAR_MOVE or more."""

    audience: int
    moved: int


class SelectionFacts(TypedDict):
    """One algorithm's entry in the summary."""

    targets: list[str]
    overall_opinion: list[float | None]
    lift: float
    seconds: float
    error_bound: float
    polarization: float
    disagreement: float
    ambiguous: list[str]
    lift_error: NotRequired[float]
    columns: NotRequired[int]
    exact: NotRequired[bool]
    per_cost: NotRequired[bool]
    unproven: NotRequired[list[UnprovenPick]]
    lift_at_most: NotRequired[float]
    bound_for: NotRequired[Limits]
    optimum_at_most: NotRequired[float]
    optimum_at_least: NotRequired[float]
    reached: NotRequired[bool]
    targets_at_least: NotRequired[int]
    cost: NotRequired[float]
    next: NotRequired[NextTarget | None]
    groups: NotRequired[list[GroupFacts]]
    ungrouped: NotRequired[GroupFacts]
    groups_are_answers: NotRequired[bool]
    without_quotas: NotRequired[Unconstrained]
    included: NotRequired[int]
    without_included: NotRequired[Unconstrained]
    coverage: NotRequired[Coverage]
    unreached_groups: NotRequired[list[str]]
    expected_accepting: NotRequired[float]
    expected_lift: NotRequired[float]
    expected_lift_error: NotRequired[float]
    expected_lift_range: NotRequired[list[float]]
    expected_lift_at_most: NotRequired[float]
    people: NotRequired[PeopleFacts]
    random_lift: NotRequired[float]
    random_draws: NotRequired[int]
    exact_losses: NotRequired[bool]
    same_with_equal_opinions: NotRequired[int]


class ComparisonFacts(TypedDict):
    engine: str
    selections: dict[str, SelectionFacts]
    eligible: NotRequired[int]
    warnings: NotRequired[list[str]]


def answer(selections: Mapping[str, SelectionFacts]) -> str:
    """The one that is `leading`."""
    return leading({name: each.get("expected_lift", each["lift"]) for name, each in selections.items()})


class ScenarioFacts(TypedDict):
    """`in_common` counts the targets that the fresh picks have too, and `absent` those not in the scenario's graph."""

    setting: str
    value: Value
    share: float
    lift: float
    fresh_lift: float
    in_common: int
    absent: int


class Arrival(TypedDict):
    rounds: int
    share: float


class CheckFacts(TypedDict):
    """About the list of one `algorithm`."""

    algorithm: str
    scenarios: list[ScenarioFacts]
    chosen_in_all: list[str]
    arrival: list[Arrival]
    warnings: list[str]


class Reason(TypedDict):
    """`listeners` counts the audience who hear a target directly, and `moves` those of them who move clearly."""

    loss: float | None
    substitute: str | None
    substitute_gain: float | None
    listeners: int | None
    moves: int | None
    moves_most: list[str] | None


NO_REASON = Reason(loss=None, substitute=None, substitute_gain=None, listeners=None, moves=None, moves_most=None)


class TargetRow(Reason):
    """One pick of one algorithm.

    Without a budget, the bounds hold for any `rank` targets. With one, they hold for any targets, at most k of them,
    that cost no more than the picks so far.
    """

    algorithm: str
    rank: int
    name: str
    gain: float | None
    overall_opinion: float | None
    optimum_at_most: float | None
    optimum_at_least: float | None
    gap: float | None
    cost: float | None
    degree: float
    internal: float
    before: float
    acceptance: float | None
    group: str | None


_NUMBERS = "gain overall_opinion optimum_at_most gap degree internal before optimum_at_least cost acceptance loss"
# The table `targets`: a TargetRow, with the node's id and whether its name may stand for several people.
TARGET_COLUMNS: dict[str, pa.DataType] = {
    **{"algorithm": pa.string(), "rank": pa.int32(), "id": pa.int64(), "name": pa.string(), "ambiguous": pa.bool_()},
    **dict.fromkeys(_NUMBERS.split(), pa.float64()),
    **{"substitute": pa.string(), "substitute_gain": pa.float64(), "listeners": pa.int64(), "moves": pa.int64()},
    "moves_most": pa.list_(pa.string()),
}
