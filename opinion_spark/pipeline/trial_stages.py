"""The trial and learn stages: from stored tables, through an engine, to a draw and to what it showed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from opinion_spark import __version__, settings
from opinion_spark.errors import InputError, examples
from opinion_spark.flags import Value
from opinion_spark.network.responses import Responses
from opinion_spark.opinions.facts import OpinionFacts
from opinion_spark.opinions.options import OpinionOptions
from opinion_spark.pipeline import checks, engine_stages
from opinion_spark.pipeline.node_inputs import NodeInputs
from opinion_spark.pipeline.resolution import Locator, Resolved
from opinion_spark.pipeline.stages import STAGES, Stage
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.selection import acceptance
from opinion_spark.selection.constraints import SAME
from opinion_spark.selection.facts import answer
from opinion_spark.settings import NOT_ABOUT_READING, READING
from opinion_spark.trials import arms, learning
from opinion_spark.trials.arms import Arms, Survey
from opinion_spark.trials.facts import LearnedFacts, TrialFacts
from opinion_spark.warehouse.manifests import Recipe, Stages

# Of the settings about whom to choose, a trial needs these. Its list is chosen already.
_ABOUT_TARGETS = ("groups", "accept", "strength")
# The next list inherits these from the campaign, or they were about the first list alone.
_NOT_FOR_THE_NEXT = ("targets", "previous", "keep_within", "include", "exclude", "only", "engine")
_MANY_TIES_BETWEEN = 0.2


def listed(stages: Stages) -> list[str]:
    selections = stages.select.facts["selections"]
    return selections[answer(selections)]["targets"]


def drawing(work: Workspace, retest: float, earlier: TrialFacts | None = None) -> tuple[Stage, Recipe]:
    """With an `earlier` draw, its groups are taken as they are."""
    if not 0 < retest < 1:
        raise InputError(f"--retest is a correlation above 0 and below 1, such as 0.9, not {retest:g}.")
    own = {"groups": work.settings.values.get("groups"), "retest": retest, "trial_seed": _seed(work)}
    stage = Stage("trial", parent="select", build=partial(_draw, retest, earlier), tables=("arms",))
    return stage, Recipe(stage.name, __version__, work.done.select.folder, own, [])


def _seed(work: Workspace) -> int:
    return work.settings.options(settings.JobOptions).seed


def _draw(retest: float, earlier: TrialFacts | None, work: Workspace, place: Place) -> TrialFacts:
    """Write the table `arms`. It has the model's prediction too, so that `learn` needs none of the list's inputs."""
    work = checks.with_engine(work)
    work.settings = _about_targets(work)
    engine, names = work.engine(place.key), listed(work.done)
    given = NodeInputs(work, engine)
    if (groups := given.groups()) is None:
        raise InputError("A trial draws whole groups, such as villages or teams. Say who is in which, with --groups.")
    campaign, targets = engine_stages.stored_campaign(work, given), engine.indicator(names)
    asked = campaign.free if campaign.audience is None else campaign.free * campaign.audience
    drawn = arms.draw(engine, groups.labels, groups.of, targets, _first(work, given), asked, _seed(work))
    if earlier:
        drawn = replace(drawn, treated=[*map(str, earlier["treated"])], control=[*map(str, earlier["control"])])
        if unknown := [repr(label) for label in (*drawn.treated, *drawn.control) if label not in groups.labels]:
            raise InputError(f"--groups lacks the trial's {examples(unknown, len(unknown))}. Give those of the draw.")
    both = Arms.of(engine, groups.labels, groups.of, targets, drawn.treated, drawn.control)
    (after,) = campaign.equilibria([acceptance.discounted(campaign).problem(targets * both.treated)])
    predicted = after.values - campaign.expressed
    columns = {"group_number": both.group, "treated": both.treated, "target": targets, "predicted": predicted}
    work.append(f"{place.folder}/arms", engine.table(columns))

    ties, warnings = both.ties_between(), given.warnings
    if ties > _MANY_TIES_BETWEEN:
        warnings.append(
            f"{ties:.0%} of the ties join the two arms, so the control groups will move too, and the effect will "
            "understate the campaign's. Larger or more separate --groups make a sharper trial."
        )
    return TrialFacts(
        treated=drawn.treated,
        control=drawn.control,
        left_out=sorted(set(groups.labels) - {*drawn.treated, *drawn.control}),
        targets=list(names),
        sizes=both.sizes(),
        detectable_effect=drawn.detectable_effect(retest),
        predicted_effect=both.contrast(predicted, asked),
        ties_between=ties,
        retest=retest,
        warnings=warnings,
    )


def _about_targets(work: Workspace) -> Resolved:
    own, unused = work.settings, settings.part(settings.FIELDS, "select").keys() - set(_ABOUT_TARGETS)
    values, frames = ({key: each[key] for key in each.keys() - unused} for each in (own.values, own.frames))
    inherited = set(own.inherited) - unused
    found = Locator(work.tables.backend, work.job, "").located(
        Resolved(values, frames, inherited), ["select"], work.done
    )
    for setting, loss in found.gone_from("select").items():
        cure = "Give --groups." if setting == "groups" else "Select anew with inputs that stay."
        raise InputError(f"The trial must read the list's --{setting} again, but {loss}. {cure}")
    return found


def _first(work: Workspace, given: NodeInputs) -> Survey:
    return Survey(work.vectors(given.engine, work.uri("opinions", "internal"))["internal"], given.answered())


def second_survey(work: Workspace, given: Mapping[str, Value], frame: object) -> Resolved:
    """The run's settings with other opinions: those in `given`, or the caller's table."""
    source = given.get("opinions")
    if frame is None and not (settings.paths("opinions", source) or str(source).startswith("attribute:")):
        raise InputError("--after takes the second survey: a node,value file, table:NAME or attribute:NAME.")
    values = {name: value for name, value in work.settings.values.items() if name not in NOT_ABOUT_READING}
    values |= {name: given[name] for name in (*READING, "opinions") if name in given}
    settings.check(values)
    frames = {} if frame is None else {"opinions": frame}
    try:
        return Locator(work.tables.backend, work.job, "").located(Resolved(values, frames), ["opinions"], Stages())
    except InputError as error:
        error.args = (str(error).replace("--opinions", "--after", 1),)
        raise


def learning_from(work: Workspace, second: Resolved) -> tuple[Stage, Recipe]:
    stage = Stage("learn", parent="trial", build=partial(_learn, second))
    own: dict[str, Value] = {"after": second.values.get("opinions") or "DataFrame"}
    marks = [{**mark, "setting": "after"} for mark in second.fingerprints.get("opinions", ()) if "uri" in mark]
    return stage, Recipe(stage.name, __version__, work.done["trial"].folder, own, marks)


def _learn(second: Resolved, work: Workspace, place: Place) -> LearnedFacts:
    uri, is_whole, warnings = _read(work, second)
    work = checks.with_engine(work)
    engine, trial = work.engine(place.key), work.done["trial"].facts
    drawn, answers = work.vectors(engine, work.uri("trial", "arms")), work.vectors(engine, uri)
    is_treated = [True] * len(trial["treated"]) + [False] * len(trial["control"])
    both = Arms(engine, drawn["group_number"], np.array(is_treated), drawn["target"])
    model, facts = work.vectors(engine, work.uri("equilibrium", "expressed")), work.done.equilibrium.facts
    given = NodeInputs(work, engine)
    premises = learning.Premises(
        free=1 - model["won"] - (model["lost"] if facts["lost"] else 0),
        audience=engine.constant(1) if facts["audience"] is None else model["audience"],
        predicted=drawn["predicted"],
        sign=1 if facts["goal"] == "raise" else -1,
        firmness="susceptibility" if "susceptibility" in work.done.settings() else "stubbornness",
        accepted=work.vectors(engine, Responses(given.nodes).standing(work.answers))["accepted"]
        if work.answers
        else None,
    )
    first, later = _first(work, given), Survey(answers["internal"], answers["answered"])
    learned = learning.learn(both, premises, first, later, str(second.values.get("opinions") or "The second survey"))
    following = {**_next_opinions(work, second, is_whole), **learned["next"], "after_campaign": True}
    return {**learned, "next": following | _next_choice(work), "warnings": warnings + learned["warnings"]}


def _read(work: Workspace, second: Resolved) -> tuple[str, bool, list[str]]:
    """By the opinions stage itself. Returns its table, whether everybody answered, and the warnings."""
    # The default only lets people be missing: the table says who answered. And these answers are later than --as-of.
    filled = second.with_values(default_opinion=second.options(OpinionOptions).scale()[0])
    graph = work.done.ingest.facts.copy()
    graph.pop("ends", None)
    other = replace(work, settings=filled, done=Stages({"ingest": replace(work.done.ingest, facts=graph)}))
    folder, stage = work.tables.new_place(), next(stage for stage in STAGES if stage.name == "opinions")
    read = cast(OpinionFacts, stage.build(other, Place(folder, "")))
    warnings = [each for each in read.get("warnings", ()) if "without an opinion" not in each]
    return f"{folder}/internal", "nodes_given_default" not in read["counts"], warnings


def _next_opinions(work: Workspace, second: Resolved, is_whole: bool) -> dict[str, Value]:
    found = settings.not_default({name: second.values.get(name) for name in ("opinions", *READING)})
    if is_whole:
        return found
    default = work.done.opinions.parameters.get("default_opinion")
    is_same_scale = settings.not_default(work.done.opinions.parameters).get("opinion_scale") == found.get(
        "opinion_scale"
    )
    return found | (
        {"default_opinion": default} if default is not None and is_same_scale else {"estimate_missing": True}
    )


def _next_choice(work: Workspace) -> dict[str, Value]:
    """The first list's limits. An evaluation's are its length."""
    own = {name: value for name, value in work.done.select.parameters.items() if name not in _NOT_FOR_THE_NEXT}
    if "given" in work.done.select.facts["selections"]:
        own |= {"k": len(listed(work.done)), "algorithms": None}
    if own.get("quotas") == SAME:  # As many as a list that is no longer given.
        del own["quotas"]
    return settings.not_default(own | {"groups": work.done["trial"].parameters["groups"]})
