"""The check stage: hold a run's list against scenarios. What a scenario changes is made again in the scratch space."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from opinion_spark import __version__, settings
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError, NeedsSpark
from opinion_spark.opinions.options import EQUAL, RANDOM
from opinion_spark.pipeline import consent, engine_stages, resolution, scenarios
from opinion_spark.pipeline.node_inputs import NodeInputs, NodeLists
from opinion_spark.pipeline.resolution import Locator, Resolved
from opinion_spark.pipeline.scenarios import EQUAL_OPINIONS, NO_WEIGHTS, Scenario
from opinion_spark.pipeline.stages import STAGES, Stage, stages_of
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.progress import level_for
from opinion_spark.selection import robustness
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Budget
from opinion_spark.selection.facts import PROVING, CheckFacts, ScenarioFacts, SelectionFacts, answer
from opinion_spark.sources.request import ABOUT_NODES, BARRED
from opinion_spark.warehouse.manifests import Recipe, Stages

log = logging.getLogger(__name__)

# A campaign takes these directly, so the stored equilibrium serves for all else.
_FIRMNESS = ("stubbornness", "susceptibility")
# The selection's facts hold what these lists came to, so their files are not read again.
_IN_FACTS = ("targets", "previous", "include")


def _check(work: Workspace, place: Place) -> CheckFacts:
    selections = work.done.select.facts["selections"]
    algorithm = answer(selections)
    listed, greedy = selections[algorithm], next((name for name in PROVING if name in selections), PROVING[0])
    if not listed["targets"]:
        raise InputError("The campaign's list is empty, so there is nothing to check. Select some targets first.")
    asked = work.job.scenarios or scenarios.usual(work.done.settings(), work.done.ingest.facts.get("weighted", True))
    for scenario in asked:  # A bad value shows before any long work.
        with _named(scenario):
            settings.check(_values(work, scenario))

    warnings = _about_inputs(work, ["select"])
    work = with_engine(work)
    given = NodeInputs(work, work.engine(place.key))
    arrival = robustness.arrival(engine_stages.stored_campaign(work, given), listed["targets"], listed["lift"])
    facts, everywhere = [], set(listed["targets"])
    for number, scenario in enumerate(asked):
        started = time.perf_counter()
        with _named(scenario), _assuming(work, scenario, f"{place.key}-{number}", warnings) as (other, given):
            found, fresh = _contest(other, given, scenario, listed, greedy)
        log.log(
            level_for(time.perf_counter() - started),
            "check: with %s the list has %.1f%% of a fresh one's lift",
            scenario,
            100 * found["share"],
        )
        facts.append(found)
        everywhere &= set(fresh)
    return CheckFacts(
        algorithm=algorithm,
        scenarios=facts,
        chosen_in_all=[name for name in listed["targets"] if name in everywhere],
        arrival=arrival,
        warnings=list(dict.fromkeys(warnings)),
    )


def with_engine(work: Workspace) -> Workspace:
    """A copy for a stage that follows a published run, with shards in the scratch space if it needs and lacks them."""
    work = replace(work, done=Stages(work.done)).sharing_engine(work)
    _make_again(work, "own", [] if "partition" in work.done else ["partition"])
    return work


CHECK = Stage("check", parent="select", build=_check)


def recipe(work: Workspace) -> Recipe:
    asked = [str(scenario) for scenario in work.job.scenarios or ()]
    return Recipe(CHECK.name, __version__, work.done.select.folder, {"vary": asked or None}, [])


@contextmanager
def _named(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not isinstance(error, NeedsSpark):
            error.args = (f"In the scenario {scenario}: {error}",)
        raise


def _values(work: Workspace, scenario: Scenario) -> dict[str, Any]:
    if scenario.is_built_in:
        return dict(work.settings.values)
    values = {name: value for name, value in work.settings.values.items() if name not in _replaced(work, scenario)}
    return (
        values if scenario.value is None or scenario.table is not None else {**values, scenario.setting: scenario.value}
    )


def _replaced(work: Workspace, scenario: Scenario) -> set[str]:
    """The setting itself, and those that cannot stand beside its new value."""
    if scenario.is_built_in:
        return set()
    if scenario.setting == "keywords" or scenario.setting == "opinions" and scenario.value in (RANDOM, EQUAL):
        return settings.part(settings.FIELDS, "opinions").keys() - (
            {"tags"} if scenario.setting == "keywords" else set()
        )
    if scenario.setting == "opinions":
        return {"opinions", "keywords", "tags"}
    return next((each for each in resolution.ALTERNATIVES if scenario.setting in each), {scenario.setting})


@contextmanager
def _assuming(
    work: Workspace, scenario: Scenario, name: str, warnings: list[str]
) -> Iterator[tuple[Workspace, NodeInputs]]:
    """The run as it would have been, up to its selection."""
    own, replaced, stages = work.settings, _replaced(work, scenario), _stages_to_redo(scenario)
    frames = {setting: frame for setting, frame in own.frames.items() if setting not in replaced}
    if scenario.table is not None:
        frames[scenario.setting] = scenario.table
    assumed = Resolved(_values(work, scenario), frames, own.values.keys() - replaced)
    with ExitStack() as stack:
        other = replace(work, stack=stack, settings=assumed, done=Stages(work.done))
        stack.callback(work.tables.delete, _uri(work, name))
        warnings += _about_inputs(other, [*stages, *(["equilibrium"] if scenario.setting in _FIRMNESS else [])], stages)
        if scenario == Scenario("responses", None) and scenario.table is None:
            other.answers = []
        if scenario == NO_WEIGHTS:
            edges = f"SELECT src, dst, 1e0 AS weight FROM ({work.tables.read(work.uri('ingest', 'edges'))})"
            other.stand_ins = {"edges": f"{_uri(work, name)}/edges"}
            work.tables.write(edges, other.stand_ins["edges"], ["src", "dst", "weight"])
        if "partition" in stages:
            other.done.pop("matrix", None)
        else:
            other.sharing_engine(work)
        _make_again(other, name, stages)
        yield other, NodeInputs(other, other.engine(name))


def _stages_to_redo(scenario: Scenario) -> list[str]:
    if scenario == NO_WEIGHTS:
        return ["partition"]
    if scenario == EQUAL_OPINIONS or scenario.setting in _FIRMNESS:
        return []
    first = scenarios.STAGE_OF[scenario.setting]
    stages = [first]
    for stage in STAGES:
        stages += [stage.name] if stage.parent in stages else []
    return [name for name in stages if name not in ("matrix", "select")]


def _folder(work: Workspace, name: str) -> str:
    return f"{work.writer.scratch_path if work.writer else ''}/scenario-{name}"


def _uri(work: Workspace, name: str) -> str:
    return work.uri_of(_folder(work, name))


def _make_again(work: Workspace, name: str, stages: Sequence[str]) -> None:
    for stage in (stage for stage in stages_of(work) if stage.name in stages and stage.needed(work)):
        folder, started = f"{_folder(work, name)}/{stage.name}", time.perf_counter()
        facts = stage.build(work, Place(work.uri_of(folder), f"{name}-{stage.name}"))
        work.done[stage.name] = Recipe(stage.name, __version__, None, {}, []).made(folder, started, facts, [])
        if stage.name == "ingest":
            _drop_absent_names(work)


def _drop_absent_names(work: Workspace) -> None:
    """A typed name that the campaign's own graph has is no slip."""
    for setting in settings.NAME_LISTS:
        if isinstance(typed := work.settings.values.get(setting), tuple) and ABOUT_NODES[setting].quantity != BARRED:
            present = NodeLists(work).nodes.look_up(typed)
            kept = tuple(item for item in typed if item in present or item.startswith(settings.FROM))
            work.settings = work.settings.with_values(**{setting: kept})


def _about_inputs(work: Workspace, stages: Sequence[str], read_again: Sequence[str] | None = None) -> list[str]:
    """Settle the files and tables of these stages' settings. Those that are `read_again` must still be there."""
    work.settings = Locator(work.tables.backend, work.job, "").located(work.settings, stages, work.done)
    inherited, warnings = set(work.settings.inherited) - set(_IN_FACTS), []
    for stage in stages if read_again is None else read_again:
        if (stored := work.done.get(stage)) is None:
            continue
        for setting, loss in work.settings.gone_from(stage).items():
            if setting not in _IN_FACTS:
                raise InputError(f"The check must read it again, but {loss}. Select anew with inputs that stay.")
        warnings += [
            f"{shown(mark['uri'])} has changed since the list was chosen, and the check reads it as it is now."
            for mark in work.settings.fingerprints_of(stage)
            if "uri" in mark and mark["setting"] in inherited
            if not any(earlier.items() <= mark.items() for earlier in stored.inputs)
        ]
        if stage == "equilibrium":
            warnings += consent.take_answers(work)
    return warnings


def _contest(
    work: Workspace, given: NodeInputs, scenario: Scenario, listed: SelectionFacts, greedy: str
) -> tuple[ScenarioFacts, list[str]]:
    """With the scenario's own picks."""
    campaign, present = _campaign(work, given, scenario), given.nodes.look_up(listed["targets"])
    names = [name for name in listed["targets"] if name in present]
    # The fresh picks start with those whom the run's own did.
    own = work.done.select.facts["selections"].get(greedy, listed)
    included = own["targets"][: own.get("included", 0)]
    in_graph = given.nodes.look_up(included)
    budget = _same_means(work, campaign, listed, names)
    budget = replace(budget, included=[name for name in included if name in in_graph], by_group=given.quotas())
    groups = given.groups() if budget.asks_for_quotas else None
    contest = robustness.against_fresh_picks(campaign, names, budget, greedy, groups)
    facts = ScenarioFacts(
        setting=scenario.setting,
        value=list(scenario.value) if isinstance(scenario.value, tuple) else scenario.value,
        share=contest.share,
        lift=contest.lift,
        fresh_lift=contest.fresh_lift,
        in_common=len(set(names) & set(contest.fresh)),
        absent=len(listed["targets"]) - len(names),
    )
    return facts, contest.fresh


def _campaign(work: Workspace, given: NodeInputs, scenario: Scenario) -> Campaign:
    engine, stored = given.engine, engine_stages.stored_campaign(work, given)
    model = replace(stored.model, expressed=None)
    if scenario == EQUAL_OPINIONS:
        model = replace(model, internal=engine.constant(engine.totals(model.internal)[0] / engine.size))
    elif scenario.factor:
        model = replace(model, stubbornness=model.stubbornness * scenario.factor)
    elif scenario.setting in _FIRMNESS or (
        scenario == NO_WEIGHTS and work.settings.source("susceptibility") is not None
    ):
        model = replace(model, stubbornness=given.stubbornness())
    return Campaign(engine, model, stored.terms)


def _same_means(work: Workspace, campaign: Campaign, listed: SelectionFacts, names: Sequence[str]) -> Budget:
    """As many targets as the list has or, under a budget, as much money."""
    budget = replace(
        work.settings.options(settings.SelectOptions).limits(work.settings.options(settings.JobOptions).seed),
        until=None,
    )
    if budget.money is None:
        return replace(budget, k=len(listed["targets"]))
    spent = listed.get("cost", len(listed["targets"]))
    money = spent if listed.get("reached") and spent else budget.money
    if spent and names and work.settings.values.get("costs") == settings.BY_DEGREE and campaign.costs is not None:
        money *= float(campaign.engine.gather(names, campaign.costs)[0].sum()) / spent  # Prices follow the graph.
    return replace(budget, money=money)
