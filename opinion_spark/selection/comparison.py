"""The two questions that every front end asks: where do opinions settle, and whom should the campaign convince?"""

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import count

import pyarrow as pa

from opinion_spark.backends import machine
from opinion_spark.engines.base import Engine, Names, Vector
from opinion_spark.errors import InputError
from opinion_spark.progress import level_for
from opinion_spark.selection import acceptance, algorithms, candidates, included, reasons
from opinion_spark.selection.algorithms import ALGORITHMS, DEFAULT_ALGORITHMS, I_CAMPAIGN, Selection
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import SHORTLIST, Budget, Groups, checked_budget, checked_list, labels_of
from opinion_spark.selection.coverage import add_coverage
from opinion_spark.selection.description import Description, add_group_facts
from opinion_spark.selection.facts import (
    GIVEN,
    PROVING,
    STEADY,
    ComparisonFacts,
    EquilibriumFacts,
    PeopleFacts,
    SelectionFacts,
    TargetRow,
    Unconstrained,
    leading,
)
from opinion_spark.selection.rounds import MOST_PICKS_IN_A_ROUND

log = logging.getLogger(__name__)

# Exact Greedy takes a few solves for each target. A given list is held against it while targets times nodes are fewer.
_MOST_EXACT_WORK = 2_000_000


@dataclass(frozen=True, eq=False)
class Equilibrium:
    expressed: Vector
    facts: EquilibriumFacts


@dataclass(frozen=True, eq=False)
class Comparison:
    """`outcomes` holds everyone's opinion after each algorithm's campaign."""

    facts: ComparisonFacts
    targets: list[TargetRow]
    outcomes: dict[str, Vector]
    candidates: pa.Table


def polarization_and_disagreement(engine: Engine, opinions: Sequence[Vector]) -> list[tuple[float, float]]:
    """For each vector z: polarization, the sum of (z_i - mean)^2, and disagreement, the sum over edges of
    w_ij (z_i - z_j)^2. An undirected edge counts once.
    """
    centred = [z - total / engine.size for z, total in zip(opinions, engine.totals(*opinions), strict=True)]
    degrees = engine.degree("out") + engine.degree("in")
    heard = engine.neighbour_sums("out", *centred)
    differences = [z * (degrees * z - 2 * others) for z, others in zip(centred, heard, strict=True)]
    totals = engine.totals(*(z * z for z in centred), *differences)
    return [
        (polarization, max(0.0, both_ways / (2 if engine.symmetric else 1)))
        for polarization, both_ways in zip(totals[: len(opinions)], totals[len(opinions) :], strict=True)
    ]


def settle(campaign: Campaign) -> Equilibrium:
    engine = campaign.engine
    (solution,) = campaign.equilibria([campaign.problem()])
    ((polarization, disagreement),) = polarization_and_disagreement(engine, [solution.values])
    overall = campaign.overall_opinion(solution.values)
    won, lost = (0 if marks is None else round(engine.totals(marks)[0]) for marks in (campaign.won, campaign.lost))
    facts = EquilibriumFacts(
        engine=engine.name,
        overall_opinion=overall,
        mean_opinion=overall / campaign.audience_size,
        error_bound=solution.error,
        polarization=polarization,
        disagreement=disagreement,
        tolerance=campaign.tolerance,
        stubbornness=campaign.uniform_stubbornness,
        won=won,
        lost=lost,
        audience=None if campaign.audience is None else campaign.audience_size,
        goal=campaign.goal,
    )
    return Equilibrium(solution.values, facts)


def compare(
    campaign: Campaign,
    budget: Budget,
    names: Sequence[str] | None = None,
    given: Names | None = None,
    groups: Groups | None = None,
    *,
    explain: bool = True,
) -> Comparison:
    """Run the algorithms with these names, and evaluate the `given` targets beside them.

    With `explain`, the selection that is the answer gets its reasons, and Greedy's does too.
    """
    import_module("scipy.optimize")  # The proof needs it, and no algorithm's time should include the import.
    given = None if given is None else checked_list(campaign, budget, given)
    chosen_in = acceptance.discounted(campaign)
    budget = checked_budget(chosen_in, budget, given, groups)
    order = _order(budget, names, given, campaign.engine.size)
    # The dense algebra is small, and BLAS's idle threads would spin on the cores that the solver needs.
    with machine.serial_blas(), closing(ColumnCache(campaign, budget.shortlist)) as cache:
        chooser = Chooser(campaign, chosen_in, cache, given or [])
        prover, unforced = next((name for name in PROVING if name in order), None), None
        # This one runs first, since only it solves the columns of the best candidates in the untouched network.
        if explain and prover and (free := _without_included(chosen_in, budget, given, groups)):
            unforced = chooser.run(prover, free)
        selections, seconds = chooser.run_all(order, budget)
        answer = _leading(selections)
        rivals = {answer: [*selections[prover or answer].picks.names, *(unforced.picks.names if unforced else ())]}
        explained = {
            name: reasons.explain(
                found, chosen_in, chooser.cache_for(name), is_greedy=name == prover, rivals=rivals.get(name)
            )
            for name, found in selections.items()
            if explain and name in (prover, answer) and _has_reasons(name, found)
        }
        unbound = chooser.run(prover, budget.without_quotas()) if explain and prover and budget.quotas else None
    facts, outcomes, description = _described(campaign, budget, selections, seconds)
    if groups is not None:
        add_group_facts(campaign, groups, list(facts.values()), list(outcomes.values()))
    add_coverage(campaign, groups, list(facts.values()))
    if prover and unbound:
        facts[prover]["without_quotas"] = _unconstrained(unbound)
    if prover and unforced:
        facts[prover]["without_included"] = _unconstrained(unforced)
    rows = []
    for name, found in selections.items():
        if why := explained.get(name):
            _add_reasons(campaign, budget, why, facts[name])
        rows += description.rows(name, reasons.for_each_target(found.picks, why, outcomes[name]) if why else ())
    if groups is not None and rows:
        for row, label in zip(rows, labels_of(campaign, groups, [row["name"] for row in rows]), strict=True):
            row["group"] = label
    solved = candidates.with_groups(explained[answer].candidates if answer in explained else None, campaign, groups)
    return Comparison(ComparisonFacts(engine=campaign.engine.name, selections=facts), rows, outcomes, solved)


def _without_included(campaign: Campaign, budget: Budget, given: Names | None, groups: Groups | None) -> Budget | None:
    """None if nobody is included, or if the limits cannot be met without a reluctant one who is."""
    if not budget.included:
        return None
    try:
        return checked_budget(campaign, replace(budget, included=(), quotas=None), given, groups)
    except InputError:
        return None


def _unconstrained(found: Selection) -> Unconstrained:
    expected = found.expected.lift if found.expected else None
    return Unconstrained(targets=len(found.picks.names), lift=found.picks.lift, expected_lift=expected)


def _order(budget: Budget, names: Sequence[str] | None, given: Names | None, size: int) -> list[str]:
    """A steady list is held against a Greedy's fresh one."""
    order = list(names or DEFAULT_ALGORITHMS)
    if given and not names:
        is_long = len(given) > max(MOST_PICKS_IN_A_ROUND, _MOST_EXACT_WORK / size)
        order = ["batch-greedy" if is_long else "greedy"]
    if budget.keep_within is not None:
        order += [STEADY] if set(order) & set(PROVING) else ["greedy", STEADY]
    return [*order, GIVEN] if given else order


def _has_reasons(name: str, found: Selection) -> bool:
    """Reasons take further solves, which `curve_points` is there to spare a heuristic."""
    picks = found.picks
    is_spared = picks.budget.curve_points is not None and picks.outcome is not None and name not in (STEADY, *PROVING)
    return bool(picks.names) and name != I_CAMPAIGN and not is_spared


def _leading(selections: dict[str, Selection]) -> str:
    return leading({name: (found.expected or found.picks).lift for name, found in selections.items()})


@dataclass(frozen=True, eq=False)
class Chooser:
    """Where targets may decline, the algorithms see the campaign `chosen_in`, and each list is then measured."""

    campaign: Campaign
    chosen_in: Campaign
    cache: ColumnCache
    given: Names
    _inclusions: dict[tuple[str, ...], included.Inclusion] = field(default_factory=dict)

    def cache_for(self, name: str) -> ColumnCache:
        return self._cache_of_given if name == GIVEN else self.cache

    @cached_property
    def _cache_of_given(self) -> ColumnCache:
        """Unless the others' pool holds that list, it has its own, in which its columns stay for its reasons."""
        return self.cache if self.cache.pool_with(self.given) else self.cache.another()

    def run(self, name: str, budget: Budget, fresh: Selection | None = None) -> Selection:
        """The algorithms only approximate an expected lift. So where it falls short, they are asked for more."""
        asked = budget
        for turn in count(1):
            found = self._chosen(name, asked, fresh)
            if self.campaign.acceptance is None:
                break
            aimed_at = found.picks
            found = self._measured(name, replace(found, picks=aimed_at.with_level(budget.until)))
            if name != GIVEN and aimed_at.reached and not found.reached:
                growth = found.picks.lift_wanted / max((found.expected or found.picks).lift, self.campaign.tolerance)
                beyond = aimed_at.lift + aimed_at.lift_error + 2**turn * self.campaign.tolerance
                asked = replace(asked, until=self._level(growth * beyond + 2 * self.campaign.baseline[1]))
            elif fresh and name == STEADY and (missing := _missing_share(found, fresh, budget)) > 0:
                tighter = (asked.keep_within or 0.0) - turn * missing
                asked = replace(
                    asked, keep_within=max(tighter, 0.0), previous=asked.previous if asked.keep_within else ()
                )
            else:
                break
        return found

    def _chosen(self, name: str, budget: Budget, fresh: Selection | None) -> Selection:
        if name == GIVEN:
            return algorithms.evaluate(self.campaign, self.given, budget, self.cache_for(name))
        if names := tuple(budget.included):
            if name == I_CAMPAIGN:
                return included.i_campaign(self.campaign, budget, self.cache)
            if names not in self._inclusions:
                self._inclusions[names] = included.Inclusion(self.chosen_in, names, self.cache)
            return self._inclusions[names].chosen(name, budget, fresh if name == STEADY else None)
        if name == STEADY and fresh:
            return algorithms.steady(self.chosen_in, budget, fresh, self.cache)
        return ALGORITHMS[name](self.campaign if name == I_CAMPAIGN else self.chosen_in, budget, self.cache)

    def _measured(self, name: str, found: Selection) -> Selection:
        if name == I_CAMPAIGN:
            return acceptance.of_additive(found)
        return acceptance.measured(self.campaign, found, self.cache_for(name))

    def _level(self, lift: float) -> float:
        """The mean opinion after this lift."""
        campaign = self.campaign
        return (campaign.baseline[0] + campaign.sign * lift) / campaign.audience_size

    def run_all(self, names: Sequence[str], budget: Budget) -> tuple[dict[str, Selection], dict[str, float]]:
        """Greedy runs first, since the others share its columns."""
        selections: dict[str, Selection] = {}
        seconds = {}
        for name in sorted(names, key=lambda name: name not in PROVING):
            started = time.perf_counter()
            fresh = next((selections[greedy] for greedy in PROVING if greedy in selections), None)
            selections[name] = self.run(name, _limited(self.campaign, budget, name, selections), fresh)
            seconds[name] = round(time.perf_counter() - started, 3)
            log.log(
                level_for(seconds[name]), "%s: lift %.6g in %.1f s", name, selections[name].picks.lift, seconds[name]
            )
        return {name: selections[name] for name in names}, seconds


def _missing_share(steady: Selection, fresh: Selection, budget: Budget) -> float:
    """Of the fresh list's expected lift, beyond what may go. Where those come from draws, half of each error counts."""
    assert steady.expected and fresh.expected
    if set(fresh.picks.names) <= set(steady.picks.names) or fresh.expected.lift <= 0:
        return 0.0
    share = (steady.expected.lift - steady.expected.error / 2) / (fresh.expected.lift + fresh.expected.error / 2)
    return 1 - (budget.keep_within or 0.0) - share


def _limited(campaign: Campaign, budget: Budget, name: str, done: dict[str, Selection]) -> Budget:
    """A poor heuristic might need most of the graph to reach a level."""
    needed = [len(done[greedy].picks.names) for greedy in PROVING if greedy in done]
    if name in (GIVEN, STEADY, I_CAMPAIGN, *PROVING) or budget.until is None or budget.k is not None or not needed:
        return budget
    return replace(budget, k=min(campaign.eligible_count, max(SHORTLIST, *needed)))


def _described(
    campaign: Campaign, budget: Budget, selections: dict[str, Selection], seconds: dict[str, float]
) -> tuple[dict[str, SelectionFacts], dict[str, Vector], Description]:
    """Each selection's facts, and everyone's opinion after it."""
    engine, description = campaign.engine, Description(campaign, budget, selections)
    lists = {name: found.picks for name, found in selections.items()}
    problems = [algorithms.outcome(campaign, name, picks.names) for name, picks in lists.items() if not picks.outcome]
    unknown = iter(campaign.equilibria(problems))
    solutions = [picks.outcome or next(unknown) for picks in lists.values()]
    outcomes = [after.values for after in solutions]
    members, *moved = engine.totals(campaign.members, *(reasons.clear_moves(campaign, after) for after in outcomes))
    facts = {}
    for name, after, measures, movers in zip(
        selections, solutions, polarization_and_disagreement(engine, outcomes), moved, strict=True
    ):
        facts[name] = description.facts(name, seconds[name], after.error, *measures)
        facts[name]["people"] = PeopleFacts(audience=round(members), moved=round(movers))
    return facts, dict(zip(selections, outcomes, strict=True)), description


def _add_reasons(campaign: Campaign, budget: Budget, why: reasons.Reasons, facts: SelectionFacts) -> None:
    facts["exact_losses"] = why.are_exact
    facts["random_lift"], facts["random_draws"] = reasons.random_lift(campaign, len(facts["targets"]), budget.seed)
    if why.same_with_equal_opinions is not None:
        facts["same_with_equal_opinions"] = why.same_with_equal_opinions
