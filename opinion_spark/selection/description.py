"""From picks and lifts to the facts and rows that are stored, in the user's own direction of opinion."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opinion_spark.engines.base import Array, Vector
from opinion_spark.progress import IN_RESULT
from opinion_spark.selection.algorithms import Expectation, Selection
from opinion_spark.selection.bounds import Proof
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import NO_GROUP, Budget, Groups, Picks
from opinion_spark.selection.facts import (
    NO_REASON,
    GroupFacts,
    Limits,
    NextTarget,
    Reason,
    SelectionFacts,
    TargetRow,
    UnprovenPick,
    limits_of_bound,
)

log = logging.getLogger(__name__)


class Description:
    def __init__(self, campaign: Campaign, budget: Budget, selections: dict[str, Selection]) -> None:
        self._campaign, self._budget, self._selections = campaign, budget, selections
        engine = campaign.engine
        self._before = campaign.overall_opinion(campaign.expressed)
        self._priced = campaign.costs is not None or budget.money is not None
        names = {name for found in selections.values() for name in found.picks.names}
        names |= {found.runner_up[0] for found in selections.values() if found.runner_up}
        costs = engine.constant(1) if campaign.costs is None else campaign.costs
        chances = engine.constant(1) if campaign.acceptance is None else campaign.acceptance
        values = engine.gather(
            sorted(names), costs, chances, engine.degree("in"), campaign.internal, campaign.expressed
        )
        self._costs, self._chances, self._degrees, self._internal, self._expressed = (
            dict(zip(sorted(names), column.tolist(), strict=True)) for column in values
        )

    def _overall(self, lift: float | None) -> float | None:
        return None if lift is None else self._before + self._campaign.sign * lift

    def _optimum(self, lift_at_most: float) -> float:
        """A bound on the overall opinion must also allow for the error of the one without targets."""
        campaign, (overall, error) = self._campaign, self._campaign.baseline
        start = max(campaign.sign * self._before, campaign.sign * overall + error)
        return min(max(campaign.sign * (start + lift_at_most), 0.0), campaign.audience_size)

    def _limits(self, found: Selection) -> Limits:
        picks = found.picks
        cost = float(sum(self._costs[name] for name in picks.names))
        return limits_of_bound(self._budget.k, self._budget.money, len(picks.names), cost, found.reached)

    def _bounds(self, proof: Proof, found: Selection) -> Array:
        """After each pick. The last is for the selection's `bound_for`."""
        budget, picks = self._budget, found.picks
        if budget.money is None:
            bounds = proof.for_count(np.arange(1.0, len(picks.names) + 1))
        else:
            spent = np.cumsum([self._costs[name] for name in picks.names])
            spent[-1] = self._limits(found)["cost"]
            bounds = proof.for_money(spent)
            if budget.k is not None:
                bounds = np.minimum(bounds, proof.for_count(np.array([1.0 * budget.k])))
        campaign, (overall, error) = self._campaign, self._campaign.baseline
        headroom = (campaign.audience_size - overall if campaign.goal == "raise" else overall) + error
        return np.asarray(np.minimum(bounds, headroom), float)

    def _lifts_at_most(self, found: Selection) -> Array | None:
        if found.proof is None or not found.picks.names:
            return None
        return np.asarray(np.fmax(self._bounds(found.proof, found), np.array(found.picks.lifts, float)), float)

    def facts(
        self, name: str, seconds: float, error_bound: float, polarization: float, disagreement: float
    ) -> SelectionFacts:
        found = self._selections[name]
        picks = found.picks
        if None in picks.lifts and found.with_columns and self._budget.curve_points is None:
            log.warning(
                "k is large for this engine, so the curve is solved at a spread of prefixes and is null between them. "
                "--curve-points gives more."
            )
        facts = SelectionFacts(
            targets=picks.names,
            overall_opinion=[self._overall(lift) for lift in picks.lifts],
            lift=picks.lift,
            lift_error=picks.lift_error,
            seconds=seconds,
            error_bound=error_bound,
            polarization=polarization,
            disagreement=disagreement,
            ambiguous=[],
        )
        if picks.budget.included:
            facts["included"] = len(picks.budget.included)
        if self._priced:
            facts["cost"] = float(sum(self._costs[target] for target in picks.names))
        if self._budget.until is not None:
            self._add_level(name, facts)
        if found.columns is not None:
            self._add_proof(found, facts)
        if found.expected is not None:
            self._add_expectation(found, found.expected, facts)
        if found.is_exact:
            _add_exactness(found, facts)
        elif found.proves_picks:
            facts["exact"], facts["unproven"] = False, []
        return facts

    def _add_expectation(self, found: Selection, expected: Expectation, facts: SelectionFacts) -> None:
        facts["expected_accepting"] = float(sum(self._chances[name] for name in found.picks.names))
        facts["expected_lift"], facts["expected_lift_error"] = expected.lift, expected.error
        facts["expected_lift_range"] = list(expected.range)
        if found.expected_proof is not None:
            bound = float(self._bounds(found.expected_proof, found)[-1]) if found.picks.names else 0.0
            facts["expected_lift_at_most"] = max(min(bound, facts["lift_at_most"]), expected.lift)

    def _add_level(self, name: str, facts: SelectionFacts) -> None:
        found, campaign = self._selections[name], self._campaign
        wanted = Picks(campaign, self._budget).lift_wanted
        facts["reached"] = replace(found, picks=found.picks.with_level(self._budget.until)).reached
        if found.proof is None:
            return
        if not facts["reached"]:
            mean = (self._before + campaign.sign * (found.expected or found.picks).lift) / campaign.audience_size
            log.warning("%s stops at a mean opinion of %.4g, short of --until. Raise -k or --budget.", name, mean)
        enough = len(found.picks.names) if facts["reached"] else campaign.eligible_count
        facts["targets_at_least"] = found.proof.fewest(wanted, enough) if wanted > 0 else 0

    def _add_proof(self, found: Selection, facts: SelectionFacts) -> None:
        bounds = self._lifts_at_most(found)
        facts["bound_for"] = self._limits(found)
        facts["columns"] = found.columns or 0
        facts["lift_at_most"] = 0.0 if bounds is None else float(bounds[-1])
        if self._campaign.goal == "raise":
            facts["optimum_at_most"] = self._optimum(facts["lift_at_most"])
        else:
            facts["optimum_at_least"] = self._optimum(facts["lift_at_most"])
        facts["next"] = None
        if found.runner_up:
            name, gain = found.runner_up
            facts["next"] = NextTarget(name=name, gain=gain, cost=self._costs[name] if self._priced else None)

    def rows(self, algorithm: str, reasons: Sequence[Reason] = ()) -> list[TargetRow]:
        found, raising = self._selections[algorithm], self._campaign.goal == "raise"
        picks, bounds = found.picks, self._lifts_at_most(found)
        rows = []
        for index, (name, earlier, lift) in enumerate(zip(picks.names, [0.0, *picks.lifts], picks.lifts, strict=False)):
            optimum = None if bounds is None else self._optimum(float(bounds[index]))
            rows.append(
                TargetRow(
                    algorithm=algorithm,
                    rank=index + 1,
                    name=name,
                    gain=None if earlier is None or lift is None else lift - earlier,
                    overall_opinion=self._overall(lift),
                    optimum_at_most=optimum if raising else None,
                    optimum_at_least=None if raising else optimum,
                    gap=picks.gaps[index] if found.is_exact else None,
                    cost=self._costs[name] if self._priced else None,
                    degree=self._degrees[name],
                    internal=self._internal[name],
                    before=self._expressed[name],
                    acceptance=None if self._campaign.acceptance is None else self._chances[name],
                    group=None,
                    **(reasons[index] if reasons else NO_REASON),
                )
            )
        return rows


def _add_exactness(found: Selection, facts: SelectionFacts) -> None:
    unproven = [UnprovenPick(rank=rank, gap=gap) for rank, gap in enumerate(found.picks.gaps, 1) if gap > 0]
    facts["exact"], facts["unproven"] = not unproven, unproven
    if found.picks.campaign.costs is not None and found.picks.budget.money is not None:
        facts["per_cost"] = found.picks.budget.price_weight > 0
    if unproven:
        log.warning(
            "Greedy could not prove %d of its picks: another node might gain up to %.3g more. "
            "A larger --shortlist may prove them.",
            len(unproven),
            max(found.picks.gaps),
            extra=IN_RESULT,
        )


def _are_answers(campaign: Campaign, groups: Groups) -> bool:
    """Whether the answers differ between the groups and not within them, as when both come from one column."""
    own = campaign.internal * groups.answered
    vectors = campaign.engine.constant(1) * groups.answered, own, own * own
    counts, sums, squares = campaign.engine.group_totals(groups.of, len(groups.labels), *vectors)
    means, mean_squares = (totals[counts > 0] / counts[counts > 0] for totals in (sums, squares))
    return bool(len(means) and np.ptp(means) > 1e-9 and np.allclose(mean_squares, means**2, rtol=0, atol=1e-9))


def add_group_facts(
    campaign: Campaign, groups: Groups, selections: Sequence[SelectionFacts], outcomes: Sequence[Vector]
) -> None:
    engine, labels = campaign.engine, [NO_GROUP, *groups.labels]
    answers = campaign.free * groups.answered
    vectors = engine.constant(1), answers, answers * campaign.members, campaign.expressed, *outcomes
    sizes, answered, in_audience, before, *after = engine.group_totals(groups.slots, len(labels), *vectors)
    are_answers = _are_answers(campaign, groups)
    for found, totals in zip(selections, after, strict=True):
        found["groups_are_answers"] = are_answers
        targets = groups.counts(campaign, found["targets"])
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
