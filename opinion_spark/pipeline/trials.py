"""The commands trial and learn: on a warehouse, and at the end of a run in memory."""

import logging
import shlex
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from opinion_spark.backends.base import Backend
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline import published, runs, trial_guards, trial_stages
from opinion_spark.pipeline.consent import proposed
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.stages import Stage
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.summary import Summary
from opinion_spark.trials.facts import USUAL_RETEST, LearnedFacts, TrialFacts
from opinion_spark.warehouse import damage
from opinion_spark.warehouse.consent import Consent
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import Recipe, RunManifest, Stages, now
from opinion_spark.warehouse.trials import Trial, Trials
from opinion_spark.warehouse.writer import Writer

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Drawing:
    """The flags of `trial` that are no settings."""

    retest: float | None = None
    redraw: bool = False


def draw(backend: Backend, job: Job, how: Drawing) -> Summary:
    """Draw the arms for the campaign's list, or show those that are stored."""
    warehouse = published.opened(backend, job)
    store = Trials(warehouse, job.options.campaign)
    standing = None if how.redraw or (latest := store.latest()) is None or latest.ended else latest
    has_list = any(file.kind in ("select", "evaluate") for file in warehouse.run_files(job.options.campaign))
    found = standing.drew if standing and not has_list else published.current_run(warehouse, job, None)
    if standing:
        if trial_stages.listed(found.stages) != trial_stages.listed(standing.drew.stages):
            raise _replacing(standing, "for an earlier list")
        found = _whole(warehouse, standing)
    refusing = published.withdrawn(backend, warehouse, job, found)
    with runs.workspace(backend, warehouse, job) as (work, writer):
        reused = published.resume(work, warehouse, found, refusing)
        stored = found.stages["trial"].parameters if standing else {}
        asked = {"seed": stored["trial_seed"], "groups": stored["groups"]} if stored else {}
        asked |= {name: job.given[name] for name in ("seed", "groups") if name in job.given}
        work.settings = work.settings.given(job.frames, **asked)
        usual = found.stages["trial"].facts["retest"] if standing else USUAL_RETEST
        retest = usual if how.retest is None else how.retest
        if standing and how.retest is None and not {"seed", "groups"} & {*job.given, *job.frames}:
            log.info("trial: the draw of %s stands", _day(standing))
            work.done["trial"], reused = found.stages["trial"], [*reused, "trial"]
        else:
            with work.stack:
                runs.add_stage(work, writer, *trial_stages.drawing(work, retest))
        if standing is None:
            drew = RunManifest(job.options.campaign, writer.run, "trial", now(), None, Stages(work.done))
            store.keep(Trial(drew), writer.run)
        elif any(work.done["trial"].facts[arm] != found.stages["trial"].facts[arm] for arm in ("treated", "control")):
            raise _replacing(standing, "with other arms")
        return _published(work, writer, "trial", reused)


def _day(trial: Trial) -> str:
    return trial.drew.finished[:10]


def _replacing(trial: Trial, difference: str) -> InputError:
    return InputError(
        f"The campaign has a trial {difference}, drawn on {_day(trial)}, and that stands. Give --redraw to replace it, "
        "but only if nobody has been approached yet or you have learned from it."
    )


def _stored(warehouse: Warehouse, job: Job) -> Trial:
    if (trial := Trials(warehouse, job.options.campaign).latest()) is None:
        raise InputError(
            f"The campaign {job.options.campaign!r} in {shown(warehouse.root)} has no trial. Run trial before the "
            "campaign starts: only groups that were left alone by chance can show what it did."
        )
    return trial


def _whole(warehouse: Warehouse, trial: Trial) -> RunManifest:
    if fault := damage.of_result(warehouse, trial.drew.stages):
        cure = "It was ended, so clean may have removed it." if trial.ended else "Restore it."
        raise InputError(f"{fault}, and the trial of {_day(trial)} needs that stage. {cure}")
    return trial.drew


def end(backend: Backend, job: Job) -> Mapping[str, str]:
    """From now on nobody is held back."""
    warehouse, _ = runs.open_warehouse(backend, job.options)
    trial = _stored(warehouse, job)
    if not trial.ended:
        with runs.workspace(backend, warehouse, job) as (_, writer):
            Trials(warehouse, job.options.campaign).keep(replace(trial, ended=True), writer.run)
    return {"ended": _day(trial)}


def learn(backend: Backend, job: Job) -> Summary:
    """The job's `opinions` are the second survey."""
    warehouse = published.opened(backend, job)
    trial = _stored(warehouse, job)
    found = _whole(warehouse, trial)
    refusing = published.withdrawn(backend, warehouse, job, found)
    with runs.workspace(backend, warehouse, job) as (work, writer):
        reused = [*published.resume(work, warehouse, found, refusing), "trial"]
        work.done["trial"] = found.stages["trial"]
        consent = Consent(warehouse, job.options.campaign)
        work.answers = [consent.responses] if consent.readings() else []
        second = trial_stages.second_survey(work, job.given, job.frames.get("opinions"))
        with work.stack:
            runs.add_stage(work, writer, *trial_stages.learning_from(work, second))
        after = None if job.frames else trial_guards.survey_place(second.values)
        Trials(warehouse, job.options.campaign).keep(
            replace(trial, learned=trial.learned or now(), after=after), writer.run
        )
        summary = _published(work, writer, "learn", reused)
    if not job.frames:
        summary["learned"] = {**summary["learned"], "commands": _commands(job, summary["learned"])}
    return summary


def _published(work: Workspace, writer: Writer, kind: str, reused: list[str]) -> Summary:
    trial_guards.hold_back(work.tables, writer.warehouse, work.job.options.campaign, work.done)
    if work.job.options.report:
        runs.write_report(work, writer)
    return runs.publish(work, writer, kind, None, reused)


def _commands(job: Job, learned: LearnedFacts) -> list[str]:
    """For the next list, and for its check."""
    place = {name: job.given[name] for name in ("out", "campaign") if name in job.given}
    commands = [_command("select", place | learned["next"])]
    if learned["vary"]:
        ends = ",".join(f"{end:g}" for end in learned["vary"])
        commands.append(_command("check", place | {"vary": f"{learned['fitted']}={ends}"}))
    return commands


def _command(name: str, values: Mapping[str, Value]) -> str:
    words = ["opinion-spark", name]
    for setting, value in values.items():
        if isinstance(value, bool):
            words.append(flag(setting if value else f"no_{setting}"))
            continue
        items = value if isinstance(value, list | tuple) else [f"{value:.12g}" if isinstance(value, float) else value]
        text = ",".join(map(str, items))
        words += [f"{flag(setting)}={text}"] if text.startswith("-") else [flag(setting), text]
    return shlex.join(words)


def draw_in_memory(work: Workspace, retest: float = USUAL_RETEST, earlier: TrialFacts | None = None) -> None:
    _add_in_memory(work, *trial_stages.drawing(work, retest, earlier))
    arms, names = work.uri("trial", "arms"), proposed(work.tables, work.uri("select"), work.done)
    work.done.held_back = trial_guards.held_back(work.tables, arms, names, work.done.ingest.facts["nodes"])


def learn_in_memory(work: Workspace, trial: TrialFacts, second: Job) -> None:
    """The `opinions` of the `second` job are the second survey."""
    draw_in_memory(work, trial["retest"], trial)
    survey = trial_stages.second_survey(work, second.given, second.frames.get("opinions"))
    _add_in_memory(work, *trial_stages.learning_from(work, survey))


def _add_in_memory(work: Workspace, stage: Stage, recipe: Recipe) -> None:
    started = time.perf_counter()
    work.done[stage.name] = recipe.made(stage.name, started, stage.build(work, Place(stage.name, "")), [*stage.tables])
