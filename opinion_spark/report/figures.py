"""A summary's figures, each as text with the digits that its own error leaves."""

import math
from itertools import pairwise
from typing import NamedTuple

from opinion_spark.report.digits import down_to, within
from opinion_spark.report.privacy import Privacy
from opinion_spark.selection.facts import PROVING, Coverage, Limits, SelectionFacts, answer
from opinion_spark.summary import Summary


def audience_size(summary: Summary) -> float:
    return summary.get("audience") or summary["nodes"]


def overall_error(summary: Summary) -> float:
    """Of the overall opinion without targets. Where that is the sum of the internal opinions, it needed no solve."""
    is_conserved = summary["overall_opinion"] == summary.get("internal_opinion")
    return 0.0 if is_conserved else audience_size(summary) * summary["error_bound"]


class Group(NamedTuple):
    """The mean opinions are None where they are private."""

    group: str
    nodes: int
    targets: int
    before: float | None
    after: float | None
    coverage: Coverage | None


class Figures:
    """`shown` is the selection that is the answer.

    `prover` is the algorithm that bounds the best possible lift, if one ran.
    """

    def __init__(self, summary: Summary) -> None:
        self.summary, self.selections = summary, summary["selections"]
        self.privacy = Privacy(summary)
        self.budget, self.until, self.strength = map(self._setting, ("budget", "until", "strength"))
        self.prover = next((name for name in PROVING if self.bound(name) is not None), None)
        self.shown = answer(self.selections)
        self.selection = self.selections[self.shown]
        self.opinion_error = max(summary["error_bound"], self.selection["error_bound"])
        self.lowers = summary.get("goal") == "lower"
        self.has_costs = "cost" in self.selection
        self.may_decline = "expected_lift" in self.selection
        self.has_quotas = any(summary["settings"].get(name) for name in ("min_per_group", "max_per_group", "quotas"))
        self.whose = "everyone's" if summary.get("audience") is None else "the audience's"

    def _setting(self, name: str) -> float | None:
        value = self.summary["settings"].get(name)
        return float(value) if isinstance(value, int | float) else None

    def bound(self, name: str) -> float | None:
        """The lift that no targets can beat."""
        return self.selections[name].get("lift_at_most") if name in self.selections else None

    def limits(self, name: str) -> Limits:
        """What an algorithm's bound holds for."""
        return self.selections[name]["bound_for"]

    def worth(self, selection: SelectionFacts) -> tuple[float, float]:
        """The lift that lists are compared by, and its error. It is the expected one where targets may decline."""
        if self.may_decline:
            return selection["expected_lift"], selection["expected_lift_error"]
        return selection["lift"], selection["lift_error"]

    def lift_needed(self) -> float:
        """To bring the mean opinion to the level `until`."""
        change = (self.until or 0.0) * audience_size(self.summary) - self.summary["overall_opinion"]
        return max(0.0, -change if self.lowers else change)

    def gains(self) -> list[float | None]:
        if self.privacy.hides_gains(self.shown):
            return [None] * len(self.selection["targets"])
        curve = [self.summary["overall_opinion"], *self.selection["overall_opinion"]]
        return [None if before is None or after is None else abs(after - before) for before, after in pairwise(curve)]

    def groups(self) -> list[Group]:
        """The largest first. The nodes that are in none count as one."""
        rest = [self.selection["ungrouped"]] if "ungrouped" in self.selection else []
        hidden, shown = self.privacy.groups_without_mean(self.selection), []
        for each in sorted([*self.selection.get("groups", ()), *rest], key=lambda group: -group["nodes"]):
            before, after = (None, None) if each in hidden else (each["before"], each["after"])
            shown.append(Group(each["group"], each["nodes"], each["targets"], before, after, each.get("coverage")))
        return shown

    def lift(self, selection: SelectionFacts) -> str:
        return within(selection["lift"], selection["lift_error"])

    def expected(self, selection: SelectionFacts) -> str:
        return within(selection["expected_lift"], selection["expected_lift_error"])

    def expected_range(self) -> str:
        """Percentiles of draws are rough, so they get three digits at most."""
        low, high = self.selection["expected_lift_range"]
        error = max(self.selection["lift_error"], min(0.4, high / 2000))
        return f"{within(low, error, significant=False)} to {within(high, error)}"

    def gain(self, gain: float | None, cost: float = 1.0) -> str:
        """A gain is the difference of two lifts. With `cost`, it is the gain for each unit of that."""
        return "" if gain is None or not cost else within(gain / cost, 2 * self.selection["lift_error"] / cost)

    def loss(self, loss: float) -> str:
        is_exact = self.selection.get("exact_losses")
        return self.gain(loss) if is_exact else down_to(loss, 2 * self.selection["lift_error"])

    def overall(self, selection: SelectionFacts | None = None) -> str:
        """The overall opinion after a selection, or without one."""
        if self.privacy.hides_mean:
            return ""
        lift, error = (selection["lift"], selection["lift_error"]) if selection else (0.0, 0.0)
        overall = self.summary["overall_opinion"] + (-lift if self.lowers else lift)
        return within(max(0.0, overall), overall_error(self.summary) + error)

    def mean(self, lift: float = 0.0, error: float = 0.0) -> str:
        """The mean opinion after a lift, with digits enough to show the move that the answer makes."""
        size, (own, own_error) = audience_size(self.summary), self.worth(self.selection)
        decimals = max(3, 1 - math.floor(math.log10(own / size))) if own > own_error else 3
        mean = (self.summary["overall_opinion"] + (-lift if self.lowers else lift)) / size
        return within(max(0.0, mean), (overall_error(self.summary) + error) / size, decimals=min(decimals, 9))

    def opinion(self, value: float | None) -> str:
        return "" if value is None else within(round(value, 3), self.opinion_error, significant=False)

    def change(self, group: Group) -> str:
        """Of its mean opinion."""
        if group.before is None or group.after is None:
            return ""
        value = group.after - group.before
        size = within(abs(value), 2 * self.opinion_error, significant=False)
        return size if not size.strip("0.") else f"{'-' if value < 0 else '+'}{size}"

    def share_of_provers(self, selection: SelectionFacts) -> str:
        """A lift as a percentage of the proving algorithm's."""
        if self.prover is None:
            return ""
        proving = self.selections[self.prover]
        (lift, own_error), (whole, whole_error) = self.worth(selection), self.worth(proving)
        if whole <= whole_error:
            return ""
        share = lift / whole
        error = (own_error + share * whole_error) / whole
        return within(100 * share, 0 if selection is proving else 100 * error, decimals=1, significant=False) + "%"
