"""The equilibrium and select stages: from stored tables, through an engine, to stored tables."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from opinion_spark.opinions import deriving, keywords, topics
from opinion_spark.opinions.options import OpinionOptions
from opinion_spark.pipeline.node_inputs import NodeInputs
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.selection.campaign import Campaign, Model, Terms
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.estimates import estimate_missing
from opinion_spark.selection.facts import TARGET_COLUMNS, ComparisonFacts, EquilibriumFacts, Goal, TargetRow
from opinion_spark.settings import BY_DEGREE, JobOptions, ModelOptions, SelectOptions
from opinion_spark.sources.request import PAPERS

_TARGETS = pa.schema(TARGET_COLUMNS | topics.RECORD_COLUMNS | {"group": pa.string()})


def estimates(work: Workspace, place: Place, sample: str) -> deriving.Estimates:
    engine, uri = work.engine(place.key), work.tables.new_place()
    stored = work.vectors(engine, sample)
    found = estimate_missing(
        engine, stored["internal"], 1 - stored["estimated"], work.settings.options(JobOptions).seed
    )
    work.append(uri, engine.table({"guess": found.opinions}))
    return deriving.Estimates(uri, found.facts, found.warnings)


def equilibrium(work: Workspace, place: Place) -> EquilibriumFacts:
    """Write the table `expressed`. It holds all of the model, so that `select` needs none of this stage's inputs."""
    engine, options = work.engine(place.key), work.settings.options(ModelOptions)
    given = NodeInputs(work, engine)
    internal = work.vectors(engine, work.uri("opinions", "internal"))["internal"]
    stubbornness = given.stubbornness()
    (won, lost, declined), (audience, matches) = given.standing(), given.audience()
    goal: Goal = "lower" if options.goal == "lower" else "raise"
    model = Model(internal, stubbornness, won, lost, audience, goal, options.tolerance)
    campaign = Campaign(engine, replace(model, after_campaign=bool(options.after_campaign)))
    settled = settle(campaign)
    columns = {
        "internal": internal,
        "stubbornness": campaign.stubbornness,
        "won": engine.constant(0) if won is None else won,
        "expressed": settled.expressed,
        "lost": engine.constant(0) if lost is None else lost,
        "audience": engine.constant(1) if audience is None else audience,
    }
    if declined is not None:
        columns["declined"], settled.facts["declined"] = declined, round(engine.totals(declined)[0])
    work.append(f"{place.folder}/expressed", engine.table(columns))
    if audience is not None:
        settled.facts["audience_answers"] = round(engine.totals(campaign.members * given.answered())[0])
    if matches:
        settled.facts["audience_keywords"] = matches
    return {**settled.facts, "warnings": [*given.warnings, *settled.facts.get("warnings", ())]}


def stored_campaign(work: Workspace, given: NodeInputs) -> Campaign:
    """The stored equilibrium's model, with the settings about whom to choose."""
    engine, options, facts = given.engine, work.settings.options(SelectOptions), work.done.equilibrium.facts
    stored, barred = work.vectors(engine, work.uri("equilibrium", "expressed")), given.barred()
    if facts.get("declined"):
        barred["--responses"] = stored["declined"]
    model = Model(
        internal=stored["internal"],
        stubbornness=facts["stubbornness"] or stored["stubbornness"],
        won=stored["won"] if facts["won"] else None,
        lost=stored["lost"] if facts["lost"] else None,
        audience=None if facts["audience"] is None else stored["audience"],
        goal=facts["goal"],
        tolerance=facts["tolerance"],
        expressed=stored["expressed"],
        after_campaign=bool(work.done.equilibrium.parameters.get("after_campaign")),
    )
    terms = Terms(
        barred=barred,
        costs="degree" if options.costs == BY_DEGREE else given.vector("costs"),
        strength=options.strength,
        acceptance=given.numbers("accept"),
        reluctant=given.reluctant(model.internal, model.goal),
    )
    return Campaign(engine, model, terms)


def select(work: Workspace, place: Place) -> ComparisonFacts:
    """Write the tables `targets`, `outcomes` and `candidates`."""
    engine, options = work.engine(place.key), work.settings.options(SelectOptions)
    given = NodeInputs(work, engine)
    campaign, budget = stored_campaign(work, given), options.limits(work.settings.options(JobOptions).seed)
    budget = replace(budget, included=given.included(), by_group=given.quotas())
    if (own := given.own_targets(budget.k)) and budget.k:
        budget = replace(budget, k=len(own))
    if options.keep_within is not None:
        present = given.nodes.look_up(work.previous)
        budget = replace(budget, keep_within=options.keep_within, previous=[n for n in work.previous if n in present])
    comparison = compare(campaign, budget, options.algorithms, own, given.groups())
    for algorithm, after in comparison.outcomes.items():
        outcome = engine.table({"algorithm": algorithm, "before": campaign.expressed, "after": after})
        work.append(f"{place.folder}/outcomes", outcome)
    work.tables.add(f"{place.folder}/candidates", comparison.candidates)
    ambiguous = _write_targets(work, given, place.folder, comparison.targets)
    for selection in comparison.facts["selections"].values():
        selection["ambiguous"] = [name for name in selection["targets"] if name in ambiguous]
    warnings = [*given.warnings, *comparison.facts.get("warnings", ())]
    return {**comparison.facts, "eligible": campaign.eligible_count, "warnings": warnings}


def _write_targets(work: Workspace, given: NodeInputs, folder: str, rows: Sequence[TargetRow]) -> set[str]:
    """Returns the targets whose name may stand for several people."""
    names = sorted({row["name"] for row in rows})
    nodes, records = given.nodes.look_up(names), _records(work, names)
    whole = [{**nodes[row["name"]], **records.get(row["name"], {}), **row} for row in rows]
    work.tables.add(f"{folder}/targets", pa.Table.from_pylist(whole, _TARGETS))
    return {name for name, node in nodes.items() if node["ambiguous"]}


def _records(work: Workspace, names: Sequence[str]) -> dict[str, topics.Record]:
    """On a bibliography, what they have written."""
    graph = work.done.ingest.facts
    if graph["kind"] != PAPERS:
        return {}
    typed = work.settings.options(ModelOptions).audience_keywords
    topic, audience = (
        list(work.done.opinions.facts.get("authors_per_keyword", ())),
        keywords.phrases(typed) if typed else [],
    )
    tables = work.tables.small(graph["counts"]["papers"])
    return topics.records(
        tables, work.uri("ingest", "papers"), names, topic, audience, work.settings.options(OpinionOptions).tags
    )
