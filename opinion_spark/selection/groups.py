"""Groups of nodes: how a campaign moves each, and how many targets each must and may have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from opinion_spark.engines.base import Array, Names, Places, Vector
from opinion_spark.errors import InputError
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.facts import GroupFacts, SelectionFacts

_NO_GROUP = "(no group)"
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


def add_group_facts(
    campaign: Campaign, groups: Groups, selections: Sequence[SelectionFacts], outcomes: Sequence[Vector]
) -> None:
    engine, labels = campaign.engine, [_NO_GROUP, *groups.labels]
    answers = campaign.free * groups.answered
    vectors = engine.constant(1), answers, answers * campaign.members, campaign.expressed, *outcomes
    sizes, answered, in_audience, before, *after = engine.group_totals(groups.slots, len(labels), *vectors)
    for found, totals in zip(selections, after, strict=True):
        targets = np.bincount(engine.gather(found["targets"], groups.slots)[0].astype(int), minlength=len(labels))
        found["groups"] = [
            GroupFacts(
                group=label,
                nodes=round(sizes[slot]),
                targets=int(targets[slot]),
                answers=round(answered[slot]),
                audience_answers=round(in_audience[slot]),
                before=float(before[slot] / sizes[slot]),
                after=float(totals[slot] / sizes[slot]),
            )
            for slot, label in enumerate(labels)
            if sizes[slot] > 0
        ]
        if sizes[0] > 0:
            found["ungrouped"] = found["groups"].pop(0)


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


class Tally:
    """The targets so far in each slot, and the money that is held back for the groups that are still short."""

    def __init__(self, campaign: Campaign, quotas: Quotas) -> None:
        self._campaign, self.quotas = campaign, quotas
        self.counts, self._held, self._dearest = np.zeros((3, len(quotas.least)))
        self._reserved = {slot: dict(prices) for slot, prices in quotas.cheapest.items()}
        self._slots: dict[str, int] = {}
        for slot in self._reserved:
            self._hold(slot)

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
