"""What limits a list: the number of targets, the money, the level and the groups' quotas.

A `Budget` says what is allowed. `Picks` is a list in the making, and knows whom those limits still allow.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Names, Places, Solution, Vector
from opinion_spark.errors import InputError, examples, suggestion
from opinion_spark.selection.campaign import Campaign

# How much of the ranking by price is fetched at a time.
_STRETCH = 4096
NO_GROUP = "(no group)"
SAME: Final = "same"
# The least and the most targets by group, or as many in each as the user's own list has.
QuotasByGroup = Mapping[str, tuple[int, float]] | Literal["same"]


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

    def label(self, slot: int | np.intp) -> str:
        return self.labels[slot - 1] if slot else NO_GROUP

    def slot(self, label: str) -> int:
        """Of a group that --quotas names. Its letter case counts only where that tells two groups apart."""
        alike = [label] if label in self.labels else [own for own in self.labels if own.casefold() == label.casefold()]
        if len(alike) != 1:
            known = examples([repr(own) for own in self.labels], len(self.labels))
            raise InputError(
                f"--quotas has the group {label!r}, which --groups has not.{suggestion(label, self.labels)} "
                f"The groups are {known}."
            )
        return 1 + self.labels.index(alike[0])

    def counts(self, campaign: Campaign, names: Names) -> Array:
        """How many of these nodes are in each slot."""
        slots = slots_of(campaign, self, names) if names else np.empty(0, np.intp)
        return np.bincount(slots, minlength=len(self.labels) + 1).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Quotas:
    """The `least` and the `most` targets for each slot of `groups`. The nodes in no group have no maximum.

    `capacity` is the most targets that there is room for. Messages name the `flags` that set the two limits. Under a
    budget, `cheapest` holds for each slot the prices of the cheapest nodes that meet its minimum, by name.
    """

    groups: Groups
    least: Array
    most: Array
    capacity: int
    flags: tuple[str, str]
    cheapest: Mapping[int, Mapping[str, float]] = field(default_factory=dict)

    @staticmethod
    def checked(campaign: Campaign, groups: Groups | None, budget: "Budget", given: Names | None) -> "Quotas":
        if groups is None:
            raise InputError(
                "--quotas, --min-per-group and --max-per-group need --groups. Say which group each node is in."
            )
        lower, upper = Quotas._asked(campaign, groups, budget, given)
        flags = f"--min-per-group {budget.min_per_group}", f"--max-per-group {budget.max_per_group}"
        if budget.by_group is not None:
            flags = ("--quotas same", "--quotas same") if budget.by_group == SAME else ("--quotas", "--quotas")
        (eligible,) = campaign.engine.group_totals(groups.slots, len(lower), campaign.eligible())
        if len(short := np.flatnonzero(eligible.round() < lower)):
            slot = short[np.argmin(eligible[short])]
            others = f", and {len(short) - 1:,} more groups have too few" if len(short) > 1 else ""
            raise InputError(
                f"{flags[0]} cannot be met: in the group {groups.label(slot)!r}, only "
                f"{round(eligible[slot]):,} may be chosen{others}. Lower it, or take that group out of --groups."
            )
        included = groups.counts(campaign, budget.included)
        for slot in np.flatnonzero(included > upper):
            raise InputError(
                f"--include has {included[slot]:,.0f} in the group {groups.label(slot)!r}, where {flags[1]} allows "
                f"{upper[slot]:,.0f}. Change one of the two."
            )
        if not (capacity := round(np.minimum(eligible, upper).sum())):
            raise InputError(f"{flags[1]} leaves no room for any target. Raise the maximum of some group.")
        return Quotas(groups, lower, upper, capacity, flags)

    @staticmethod
    def _asked(campaign: Campaign, groups: Groups, budget: "Budget", given: Names | None) -> tuple[Array, Array]:
        count, most = len(groups.labels), budget.max_per_group
        lower = np.append(0.0, np.full(count, budget.min_per_group or 0))
        upper = np.append(math.inf, np.full(count, math.inf if most is None else most))
        if isinstance(budget.by_group, Mapping):
            for label, limits in budget.by_group.items():
                lower[groups.slot(label)], upper[groups.slot(label)] = limits
        elif budget.by_group == SAME:
            if given is None:
                raise InputError("--quotas same copies the numbers of your own list. Give that list in --targets.")
            lower = groups.counts(campaign, given)
            upper = np.append(math.inf, lower[1:])
        return lower, upper

    def needed(self, included: Array) -> int:
        """The fewest targets that meet the minimum, when so many of each slot are on the list in any case."""
        return int(np.maximum(self.least, included).sum())

    def check_count(self, k: int, included: Array) -> None:
        labels, needed = self.groups.labels, self.needed(included)
        if k < needed:
            first = np.argmax(included.sum() + np.maximum(self.least - included, 0).cumsum() > k)
            raise InputError(
                f"k is {k:,}, but {'with --include, ' if included.any() else ''}{self.flags[0]} takes {needed:,} "
                f"targets for the {len(labels):,} groups: {self.groups.label(first)!r} would go short. "
                f"Use -k {needed} or more."
            )
        if k > self.capacity:
            raise InputError(
                f"k is {k:,}, but with {self.flags[1]} the {len(labels):,} groups, such as "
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
                f"--budget {money:g} cannot pay for {self.flags[0]}: that costs at least "
                f"{total:.10g}, of which {totals[dearest]:.10g} is for the group {self.groups.label(dearest)!r}. "
                "Raise the budget to that or more."
            )
        return replace(self, cheapest=cheapest)


def slots_of(campaign: Campaign, groups: Groups, names: Names) -> Places:
    return campaign.engine.gather(names, groups.slots)[0].astype(np.intp)


def labels_of(campaign: Campaign, groups: Groups, names: Names) -> list[str | None]:
    labels = [None, *groups.labels]
    return [labels[slot] for slot in slots_of(campaign, groups, names)]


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

    def unfilled(self) -> Quotas:
        """The quotas for the targets that follow."""
        quotas = self.quotas
        least, most = np.maximum(quotas.least - self.counts, 0), quotas.most - self.counts
        capacity = quotas.capacity - round(self.counts.sum())
        return replace(quotas, least=least, most=most, capacity=capacity, cheapest=self._reserved)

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
    `checked_budget` makes the `quotas` from the least and the most targets per group, and from those `by_group`. Every
    list starts with the targets `included`. With `curve_points`, a list that was chosen without columns is solved at so
    many prefixes. With `keep_within`, there is a steady list, which starts from the nodes `previous`. Greedy ranks by
    gain over a node's charge, which is `price_weight` times its price plus `flat_charge`.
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
    by_group: QuotasByGroup | None = None
    included: Names = ()

    @property
    def asks_for_quotas(self) -> bool:
        return any(limit is not None for limit in (self.min_per_group, self.max_per_group, self.by_group))

    def ranking_as(self, other: "Budget") -> "Budget":
        return replace(self, price_weight=other.price_weight, flat_charge=other.flat_charge)

    def charges(self, prices: _Prices) -> _Prices:
        return self.price_weight * prices + self.flat_charge if self.flat_charge else prices

    def without_money(self) -> "Budget":
        return replace(self, money=None, quotas=self.quotas and replace(self.quotas, cheapest={}))

    def without_quotas(self) -> "Budget":
        return replace(self, min_per_group=None, max_per_group=None, by_group=None, quotas=None)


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

    def unspent(self) -> Budget:
        """What these picks leave for further ones, whose k may be 0."""
        budget = self.budget
        return replace(
            budget,
            k=budget.k and budget.k - len(self.names),
            money=budget.money and max(self.money_left, _CHEAPEST * budget.money),
            quotas=None if self._counts is None else self._counts.unfilled(),
            included=(),
        )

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
    _check_approachable(campaign, "--targets", names)
    return names


def _check_approachable(campaign: Campaign, flag: str, names: Names) -> None:
    (allowed,) = campaign.engine.gather(names, campaign.approachable)
    if barred := [name for name, may in zip(names, allowed, strict=True) if not may]:
        causes = _either(_barring(campaign), "or")
        raise InputError(f"{flag} has {barred[0]!r}, whom {causes} rules out. Change one of the two.")


def checked_budget(campaign: Campaign, budget: Budget, given: Names | None, groups: Groups | None = None) -> Budget:
    if budget.included:
        _check_approachable(campaign, "--include", budget.included)
        campaign = campaign.admitting(budget.included)
    quotas, default_k, included = None, min(_DEFAULT_K, campaign.eligible_count), np.zeros(0)
    if budget.asks_for_quotas:
        quotas = Quotas.checked(campaign, groups, budget, given)
        included = quotas.groups.counts(campaign, budget.included)
        default_k = quotas.needed(included) if quotas.least.any() else min(default_k, quotas.capacity)
    if budget.k is None and (budget.by_group == SAME or (budget.money is None and budget.until is None)):
        budget = replace(budget, k=len(given) if given else max(1, default_k, len(budget.included)))
    _check_k(campaign, budget.k or 1)
    if budget.k and budget.k < len(budget.included):
        count = len(budget.included)
        raise InputError(
            f"k is {budget.k:,}, but --include has {count:,} names, who count too. Use -k {count} or more."
        )
    if budget.k and budget.candidates is not None and budget.candidates < budget.k:
        raise InputError(
            f"--candidates {budget.candidates} is too few for {budget.k} targets. Give at least {budget.k}."
        )
    if budget.money is not None:
        _check_money(campaign, budget)
    if budget.until is not None:
        _check_level(campaign, budget)
    if quotas is not None and budget.k is not None:
        quotas.check_count(budget.k, included)
    if quotas is not None and budget.money is not None:
        unspent = Picks(campaign, replace(budget, until=None))
        quotas = quotas.priced(campaign, unspent.prices, unspent.money_left)
        if budget.k is None and quotas.capacity <= quotas.most[1:].sum() < math.inf:
            budget = replace(budget, k=quotas.capacity)  # No more targets have room, however much money is left.
    budget = replace(budget, quotas=quotas)
    if budget.included and budget.money is not None:
        _check_included_cost(campaign, budget, budget.money)
    return budget


def _check_included_cost(campaign: Campaign, budget: Budget, money: float) -> None:
    picks = Picks.of(campaign, replace(budget, until=None), budget.included)
    unfilled = picks.unspent().quotas
    held = sum(price for prices in unfilled.cheapest.values() for price in prices.values()) if unfilled else 0.0
    if held > picks.money_left:
        also = f" and the cheapest others that {unfilled.flags[0]} takes" if unfilled and held else ""
        raise InputError(
            f"--budget {money:g} cannot pay for --include{also}: that costs "
            f"{money * _SLACK - picks.money_left + held:.10g}. Raise the budget to that or more."
        )


def _barring(campaign: Campaign) -> list[str]:
    return ["--won", *([] if campaign.lost is None else ["--lost"]), *(campaign.terms.barred or ["--exclude"])]


def _either(flags: list[str], word: str) -> str:
    return f"{', '.join(flags[:-1])} {word} {flags[-1]}"


def _check_k(campaign: Campaign, k: int) -> None:
    eligible, nodes = campaign.eligible_count, campaign.engine.size
    if k > eligible:
        pool = f"the graph has {nodes:,} nodes" + (f", of which {eligible:,} may be chosen" if eligible < nodes else "")
        flags = [*_barring(campaign), *([] if campaign.terms.reluctant is None else ["--min-opinion"])]
        wider = f"let {_either(flags, 'and')} leave more nodes"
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
