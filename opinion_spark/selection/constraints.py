"""What limits a list: the number of targets, the money, the level and the groups' quotas.

A `Budget` says what is allowed. `Picks` is a list in the making, and knows whom those limits still allow.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Names, Places, Solution, Vector
from opinion_spark.errors import InputError
from opinion_spark.selection.campaign import Campaign

# How much of the ranking by price is fetched at a time.
_STRETCH = 4096


@dataclass(frozen=True, eq=False)
class Groups:
    """`of` holds each node's index into `labels`, or -1 for a node in no group.

    `answered` is 1 for those whose opinion is their own, and no default or estimate.
    """

    labels: list[str]
    of: Vector
    answered: Vector | float = 1.0

    @property
    def slots(self) -> Vector:
        """0 for a node in no group, and then the groups in their order."""
        return self.of + 1


@dataclass(frozen=True, eq=False)
class Quotas:
    """The `least` and the `most` targets for each slot of `groups`. The nodes in no group have no quota.

    `capacity` is the most targets that there is room for. Under a budget, `cheapest` holds for each slot the prices
    of the cheapest nodes that meet its minimum, by name.
    """

    groups: Groups
    least: Array
    most: Array
    capacity: int
    cheapest: Mapping[int, Mapping[str, float]] = field(default_factory=dict)

    @staticmethod
    def checked(campaign: Campaign, groups: Groups | None, least: int | None, most: int | None) -> "Quotas":
        if groups is None:
            raise InputError("--min-per-group and --max-per-group need --groups. Say which group each node is in.")
        count = len(groups.labels)
        (eligible,) = campaign.engine.group_totals(groups.slots, count + 1, campaign.eligible())
        lower = np.append(0.0, np.full(count, least or 0))
        upper = np.append(math.inf, np.full(count, math.inf if most is None else most))
        if len(short := np.flatnonzero(eligible.round() < lower)):
            slot = short[np.argmin(eligible[short])]
            others = f", and {len(short) - 1:,} more groups have too few" if len(short) > 1 else ""
            raise InputError(
                f"--min-per-group {least} cannot be met: in the group {groups.labels[slot - 1]!r}, only "
                f"{round(eligible[slot]):,} may be chosen{others}. Lower it, or take that group out of --groups."
            )
        return Quotas(groups, lower, upper, round(np.minimum(eligible, upper).sum()))

    @property
    def needed(self) -> int:
        return int(self.least.sum())

    def check_count(self, k: int) -> None:
        labels = self.groups.labels
        if k < self.needed:
            raise InputError(
                f"k is {k:,}, but --min-per-group {self.least[1]:g} takes {self.needed:,} targets for the "
                f"{len(labels):,} groups: {labels[int(k // self.least[1])]!r} would go short. "
                f"Use -k {self.needed} or more."
            )
        if k > self.capacity:
            raise InputError(
                f"k is {k:,}, but with --max-per-group {self.most[1]:g} the {len(labels):,} groups, such as "
                f"{labels[0]!r}, have room for {self.capacity:,} targets. Use -k {self.capacity} or less."
            )

    def priced(self, campaign: Campaign, prices: Vector, money: float) -> "Quotas":
        """With the cheapest way to meet the minimum, which the money must pay for."""
        engine, short, seen = campaign.engine, self.least.copy(), list[str]()
        cheapest: dict[int, dict[str, float]] = {}
        while short.any():
            allowed = campaign.eligible(seen) * engine.lookup(self.groups.slots, (short > 0).astype(float))
            names, savings = engine.best(0 - prices, allowed, _STRETCH)
            for name, saving, slot in zip(names, savings, slots_of(campaign, self.groups, names), strict=True):
                if short[slot]:
                    cheapest.setdefault(int(slot), {})[name] = -float(saving)
                    short[slot] -= 1
                    seen.append(name)
        totals = {slot: sum(each.values()) for slot, each in cheapest.items()}
        if (total := sum(totals.values())) > money:
            dearest = max(totals, key=totals.__getitem__)
            raise InputError(
                f"--budget {money:g} cannot pay for --min-per-group {self.least[1]:g}: that costs at least "
                f"{total:.10g}, of which {totals[dearest]:.10g} is for the group {self.groups.labels[dearest - 1]!r}. "
                "Raise the budget to that or more."
            )
        return replace(self, cheapest=cheapest)


def slots_of(campaign: Campaign, groups: Groups, names: Names) -> Places:
    return campaign.engine.gather(names, groups.slots)[0].astype(np.intp)


class GroupCounts:
    """The targets so far in each slot, and the money that is held back for the groups that are still short."""

    def __init__(self, campaign: Campaign, quotas: Quotas) -> None:
        self._campaign, self.quotas = campaign, quotas
        self.counts, self._held, self._dearest = np.zeros((3, len(quotas.least)))
        self._reserved = {slot: dict(prices) for slot, prices in quotas.cheapest.items()}
        self._slots: dict[str, int] = {}
        for slot in self._reserved:
            self._hold(slot)

    def copied(self) -> "GroupCounts":
        other = copy.copy(self)
        other.counts, other._held, other._dearest = self.counts.copy(), self._held.copy(), self._dearest.copy()
        other._reserved = copy.deepcopy(self._reserved)
        return other

    def _hold(self, slot: int) -> None:
        prices = self._reserved[slot].values()
        self._held[slot], self._dearest[slot] = sum(prices), max(prices, default=0.0)

    @property
    def shortfall(self) -> int:
        return int(np.maximum(self.quotas.least - self.counts, 0).sum())

    def slots(self, names: Names) -> Places:
        if new := [name for name in names if name not in self._slots]:
            self._slots.update(zip(new, slots_of(self._campaign, self.quotas.groups, new).tolist(), strict=True))
        return np.array([self._slots[name] for name in names], np.intp)

    def add(self, name: str) -> None:
        (slot,) = self.slots([name])
        self.counts[slot] += 1
        if reserved := self._reserved.get(slot):
            del reserved[name if name in reserved else max(reserved, key=reserved.__getitem__)]
            self._hold(slot)

    def price_limits(self, money_left: float, picks_left: int) -> Array:
        """The most that the next pick may cost in each slot. It is below 0 where no node may be picked."""
        is_open = self.counts < (self.quotas.least if picks_left <= self.shortfall else self.quotas.most)
        # Rounding must not shut out the very nodes that the money was held back for.
        return np.where(is_open, max(money_left - self._held.sum(), 0) + self._dearest, -1.0)


SHORTLIST = 1024
_DEFAULT_K = 10
# Costs such as 0.1 do not add up exactly.
_SLACK = 1 + 1e-12
# A node that costs nothing is ranked as if it cost this share of the money.
_CHEAPEST = 1e-12
_Prices = TypeVar("_Prices", Array, Vector)


@dataclass(frozen=True)
class Budget:
    """At most `k` targets, for at most `money`, and only until the audience's mean opinion is `until`.

    At most `shortlist` solved columns are kept at a time. `candidates` and `seed` serve sampled-greedy.
    `checked_budget` makes the `quotas` from the least and the most targets for each group. With `curve_points`, a list
    that was chosen without columns is solved at so many prefixes. With `keep_within`, there is a steady list, which
    starts from the nodes `previous`. Greedy ranks by gain over a node's charge, which is `price_weight` times its price
    plus `flat_charge`.
    """

    k: int | None = None
    money: float | None = None
    until: float | None = None
    shortlist: int = SHORTLIST
    candidates: int | None = None
    seed: int = 0
    min_per_group: int | None = None
    max_per_group: int | None = None
    quotas: Quotas | None = None
    curve_points: int | None = None
    keep_within: float | None = None
    previous: Names = ()
    price_weight: float = 1.0
    flat_charge: float = 0.0

    def charges(self, prices: _Prices) -> _Prices:
        return self.price_weight * prices + self.flat_charge if self.flat_charge else prices

    def without_money(self) -> "Budget":
        return replace(self, money=None, quotas=self.quotas and replace(self.quotas, cheapest={}))

    def without_quotas(self) -> "Budget":
        return replace(self, min_per_group=None, max_per_group=None, quotas=None)


class Picks:
    """The targets so far, in order, with the lift after each where that is known.

    A gap is 0 for an exact pick. For another, it is the most by which some node's score could be larger.
    `outcome` is everyone's opinion after all the picks, if their lift was found by solving for that.
    """

    def __init__(self, campaign: Campaign, budget: Budget) -> None:
        self.campaign, self.budget = campaign, budget
        self.names: list[str] = []
        self.gaps: list[float] = []
        self.lifts: list[float | None] = []
        self.lift, self.lift_error = 0.0, 0.0
        self.money_left = math.inf if budget.money is None else budget.money * _SLACK
        self.lift_wanted = _lift_wanted(campaign, budget.until)
        self.outcome: Solution | None = None
        self._counts = None if budget.quotas is None else GroupCounts(campaign, budget.quotas)

    @staticmethod
    def of(campaign: Campaign, budget: Budget, names: Names) -> "Picks":
        """A list that is chosen already, with no lifts yet."""
        picks = Picks(campaign, budget)
        picks.groups_of(names)
        for name, price in zip(names, picks.prices_of(names), strict=True):
            picks.add(name, float(price))
        return picks

    def copied(self) -> "Picks":
        """To add to, while this one stays as it is."""
        other = copy.copy(self)
        other.names, other.gaps, other.lifts = list(self.names), list(self.gaps), list(self.lifts)
        other._counts = self._counts and self._counts.copied()
        return other

    def with_level(self, until: float | None) -> "Picks":
        other = copy.copy(self)
        other.budget, other.lift_wanted = replace(self.budget, until=until), _lift_wanted(self.campaign, until)
        return other

    def under(self, budget: Budget) -> "Picks":
        """The same list and lifts."""
        other = Picks.of(self.campaign, budget, self.names)
        other.gaps, other.lifts, other.outcome = self.gaps, self.lifts, self.outcome
        other.lift, other.lift_error = self.lift, self.lift_error
        return other

    @property
    def shortfall(self) -> int:
        """How many more picks the groups' minimum takes."""
        return 0 if self._counts is None else self._counts.shortfall

    @property
    def wanted(self) -> int:
        """The most picks that may follow."""
        return self.shortfall if self.reached else (self.budget.k or self.campaign.eligible_count) - len(self.names)

    @property
    def reached(self) -> bool:
        return self.lift + self.lift_error >= self.lift_wanted

    @property
    def prices(self) -> Vector:
        """What each pick takes from the money, and never 0. It is 1 where money is no object."""
        costs, money = self.campaign.costs, self.budget.money
        if costs is None or money is None:
            return self.campaign.engine.constant(1)
        return self.campaign.engine.clip(costs, _CHEAPEST * money / self.campaign.engine.size, math.inf)

    @property
    def charges(self) -> Vector:
        """What gains are divided by."""
        return self.budget.charges(self.prices)

    def priced(self, costs: Array) -> Array:
        """The most that the prices of any targets with these total costs can add up to."""
        return costs * (1 + 1e-9) + _CHEAPEST * _SLACK * (self.budget.money or 0.0)

    def prices_of(self, names: Names) -> Array:
        if self.budget.money is None:
            return np.ones(len(names))
        return self.campaign.engine.gather(names, self.prices)[0]

    def groups_of(self, names: Names) -> Places:
        """What `open` needs to know of these nodes beside their prices."""
        return np.zeros(len(names), np.intp) if self._counts is None else self._counts.slots(names)

    def open(self, prices: Array, groups: Places) -> NDArray[np.bool_]:
        """Which of these nodes the money and the quotas allow as the next pick. One that is shut out stays so."""
        if self._counts is None:
            return prices <= self.money_left
        return prices <= self._counts.price_limits(self.money_left, self.wanted)[groups]

    def allowed(self) -> Vector:
        """The eligible nodes that are open."""
        eligible = self.campaign.eligible(self.names)
        if self._counts is None:
            return eligible if self.budget.money is None else eligible * (1.0 - (self.prices > self.money_left))
        limits = self._counts.price_limits(self.money_left, self.wanted)
        return eligible * (1.0 - (self.prices > self.campaign.engine.lookup(self._counts.quotas.groups.slots, limits)))

    def has_room(self, names: Names) -> NDArray[np.bool_]:
        """Whether each one's group could take a further target."""
        if self._counts is None:
            return np.ones(len(names), bool)
        return (self._counts.counts < self._counts.quotas.most)[self._counts.slots(names)]

    def swaps(self, others: Names) -> NDArray[np.bool_]:
        """Whether the money and the quotas allow each of the others, by column, in the place of each pick, by row."""
        may = self.prices_of(others) <= self.prices_of(self.names)[:, None] + max(self.money_left, 0)
        if self._counts is None:
            return may
        own, has_spare = self.groups_of(self.names)[:, None], self._counts.counts > self._counts.quotas.least
        return np.asarray(may & ((own == self.groups_of(others)) | (has_spare[own] & self.has_room(others))))

    def add(self, name: str, price: float, gap: float = 0.0) -> None:
        if self._counts is not None:
            self._counts.add(name)
        self.names.append(name)
        self.gaps.append(gap)
        self.money_left -= price

    def cut(self) -> None:
        """Drop the picks that follow the last lift."""
        if len(self.lifts) < len(self.names):
            kept = Picks.of(self.campaign, self.budget, self.names[: len(self.lifts)])
            self.names, self.gaps, self.money_left, self._counts = kept.names, kept.gaps, kept.money_left, kept._counts

    def record(self, lift: float, error: float) -> None:
        """The lift after the next pick that has none yet."""
        self.lift, self.lift_error = max(lift, self.lift), error if lift >= self.lift else max(error, self.lift_error)
        self.lifts.append(self.lift)


def _lift_wanted(campaign: Campaign, until: float | None) -> float:
    if until is None:
        return math.inf
    (overall, error), size = campaign.baseline, campaign.audience_size
    return campaign.sign * (until * size - overall) - error - (_SLACK - 1) * size


def checked_list(campaign: Campaign, budget: Budget, given: Names) -> list[str]:
    """The first k of the caller's own targets."""
    if len(given) < (budget.k or 1):
        raise InputError(
            f"--targets has {len(given)} names, fewer than k = {budget.k or 1}. Add names, or leave out -k."
        )
    names = list(given[: budget.k])
    (allowed,) = campaign.engine.gather(names, campaign.eligible())
    if barred := [name for name, may in zip(names, allowed, strict=True) if not may]:
        raise InputError(
            f"--targets has {barred[0]!r}, whom {_lists(campaign, 'or')} rules out. Change one of the two."
        )
    return names


def checked_budget(campaign: Campaign, budget: Budget, given: Names | None, groups: Groups | None = None) -> Budget:
    quotas, default_k = None, min(_DEFAULT_K, campaign.eligible_count)
    if budget.min_per_group is not None or budget.max_per_group is not None:
        quotas = Quotas.checked(campaign, groups, budget.min_per_group, budget.max_per_group)
        default_k = quotas.needed or min(default_k, quotas.capacity)
    if budget.k is None and budget.money is None and budget.until is None:
        budget = replace(budget, k=len(given) if given else max(1, default_k))
    _check_k(campaign, budget.k or 1)
    if budget.k and budget.candidates is not None and budget.candidates < budget.k:
        raise InputError(
            f"--candidates {budget.candidates} is too few for {budget.k} targets. Give at least {budget.k}."
        )
    if budget.money is not None:
        _check_money(campaign, budget)
    if budget.until is not None:
        _check_level(campaign, budget)
    if quotas is not None and budget.k is not None:
        quotas.check_count(budget.k)
    if quotas is not None and budget.money is not None:
        unspent = Picks(campaign, replace(budget, until=None))
        quotas = quotas.priced(campaign, unspent.prices, unspent.money_left)
        if budget.k is None and quotas.capacity <= quotas.most[1:].sum() < math.inf:
            budget = replace(budget, k=quotas.capacity)  # No more targets have room, however much money is left.
    return replace(budget, quotas=quotas)


def _lists(campaign: Campaign, word: str) -> str:
    flags = ["--won", *([] if campaign.lost is None else ["--lost"]), *(campaign.terms.barred or ["--exclude"])]
    return f"{', '.join(flags[:-1])} {word} {flags[-1]}"


def _check_k(campaign: Campaign, k: int) -> None:
    eligible, nodes = campaign.eligible_count, campaign.engine.size
    if k > eligible:
        pool = f"the graph has {nodes:,} nodes" + (f", of which {eligible:,} may be chosen" if eligible < nodes else "")
        wider = f"let {_lists(campaign, 'and')} leave more nodes"
        cure = (
            f"Use -k {eligible} or less{f', or {wider}' if eligible < nodes else ''}."
            if eligible
            else f"{wider.capitalize()}."
        )
        raise InputError(f"k is {k:,}, but {pool}. {cure}")


def _check_money(campaign: Campaign, budget: Budget) -> None:
    picks = Picks(campaign, replace(budget, until=None))
    (name,), (saving,) = campaign.engine.best(0 - picks.prices, campaign.eligible(), 1)
    if -saving > picks.money_left:
        raise InputError(
            f"--budget {budget.money:g} buys nobody: the cheapest node, {name!r}, costs {-saving:.10g}. "
            "Raise the budget to that or more."
        )


def _check_level(campaign: Campaign, budget: Budget) -> None:
    assert budget.until is not None
    (everyone,) = campaign.equilibria([campaign.problem(campaign.eligible())], campaign.accuracy)
    mean = campaign.total(everyone.values) / campaign.audience_size
    if campaign.sign * (budget.until - mean) > everyone.error + 1e-12:
        reachable = campaign.sign * math.floor(campaign.sign * mean * 1e4) / 1e4
        moves = "rises" if campaign.goal == "raise" else "falls"
        raise InputError(
            f"--until {budget.until:g} is out of reach: with every node that may be chosen as a target, the mean "
            f"opinion {moves} only to {reachable:g}. Ask for no more than that."
        )
