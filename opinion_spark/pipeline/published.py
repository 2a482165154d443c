"""Go back to a published run, to check its list, to try it or to write its report again."""

import logging
from collections.abc import Collection

from opinion_spark.backends.base import Backend
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError, suggestion
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline import consent, resolution, runs, trial_guards
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.node_inputs import NodeLists
from opinion_spark.pipeline.resolution import Locator, Resolved
from opinion_spark.pipeline.stages import REPORT, STAGES
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.summary import Summary
from opinion_spark.warehouse import damage
from opinion_spark.warehouse.consent import DATAFRAME, LISTS, Consent
from opinion_spark.warehouse.layout import WHAT_IFS, Warehouse
from opinion_spark.warehouse.manifests import ENGINES_OWN, RunManifest, Stages

log = logging.getLogger(__name__)

_WITH_TARGETS = ("select", *WHAT_IFS)


def check_stored(backend: Backend, job: Job, run: str | None) -> Summary:
    """Check a campaign's current list, or that of the run named."""
    warehouse = opened(backend, job)
    found = current_run(warehouse, job, run)
    refusing = withdrawn(backend, warehouse, job, found)
    with runs.workspace(backend, warehouse, job) as (work, writer):
        reused = resume(work, warehouse, found, refusing)
        trial_guards.hold_back(work.tables, warehouse, found.campaign, work.done)
        with work.stack:
            runs.check(work, writer)
        if job.options.report:
            runs.write_report(work, writer)
        return runs.publish(work, writer, "check", None, reused)


def opened(backend: Backend, job: Job) -> Warehouse:
    """For a command that solves."""
    if job.options.engine == "graphframes":
        runs.require_executors(backend)
    return runs.open_warehouse(backend, job.options)[0]


def resume(work: Workspace, warehouse: Warehouse, found: RunManifest, refusing: list[str]) -> list[str]:
    """Take over a run's stages up to its selection, and their settings. Returns the stages' names."""
    values: dict[str, Value] = {}
    for name in (stage.name for stage in STAGES if stage.name in found.stages):
        values |= resolution.settings_of(found.stages[name])
        if name not in ENGINES_OWN or not damage.of_stage(warehouse, found.stages[name]):
            work.done[name] = found.stages[name]
    work.settings, work.done.withdrawn = Resolved(values, inherited=set(values)), refusing
    return list(work.done)


def withdrawn(backend: Backend, warehouse: Warehouse, job: Job, found: RunManifest) -> list[str]:
    """Those of a run's targets, substitutes and candidates whom the campaign may no longer approach."""
    given = {name: value for name, value in job.given.items() if name in (*LISTS, "campaign")}
    now = Job("select", given=given, scenarios=job.scenarios)  # A check stores no answer.
    lists = resolution.lists_in_force(warehouse, now, warehouse.last_stages(found.campaign, strict=False))
    inherited = {name: value for name, value in lists.items() if name not in given and value != DATAFRAME}
    resolved = Resolved({**inherited, **given}, inherited=set(inherited))
    if not any(map(resolved.values.get, LISTS)) and not Consent(warehouse, found.campaign).readings():
        return []
    with runs.workspace(backend, warehouse, now) as (work, writer):
        resolved = Locator(backend, now, writer.run).located(resolved, ("equilibrium", "select"), Stages())
        for setting, loss in (gone := resolved.gone_from("select")).items():
            log.info("%s, so %s counts as it was when the list was chosen", loss, flag(setting))
        work.done, work.settings = Stages(found.stages), resolved.with_values(**dict.fromkeys(gone))
        consent.take_answers(work)
        return NodeLists(work).refusing(consent.proposed(work.tables, work.uri("select"), work.done))


def current_run(warehouse: Warehouse, job: Job, run: str | None) -> RunManifest:
    """The campaign's last selection, or the run named. A campaign with none may have an evaluation."""
    has_own = any(file.kind == "select" for file in warehouse.run_files(job.options.campaign))
    return _whole_run(warehouse, job, run, ("select",) if has_own and run is None else _WITH_TARGETS)


def _whole_run(warehouse: Warehouse, job: Job, run: str | None, kinds: Collection[str]) -> RunManifest:
    """The campaign's newest of these kinds, or the one named."""
    campaign = job.options.campaign
    runs = (each for each in warehouse.runs(campaign, strict=run is None) if each.kind in kinds)
    found = next((each for each in runs if run in (None, each.run)), None)
    if found is None:
        raise InputError(
            f"The campaign {campaign!r} in {shown(warehouse.root)} has no {f'run {run}' if run else 'targets'}."
            f"{suggestion(campaign, set(warehouse.campaigns()) - {campaign})} Run select first."
        )
    if fault := damage.of_result(warehouse, found.stages):
        raise InputError(f"{fault}, so nothing is written. Repeat the {found.kind}, which makes that stage again.")
    return found


def rebuild_report(backend: Backend, job: Job, run: str | None) -> Summary:
    """Write the report of a campaign's newest selection, evaluation or check again, or that of the run named."""
    warehouse, _ = runs.open_warehouse(backend, job.options)
    found = _whole_run(warehouse, job, run, _WITH_TARGETS)
    refusing = withdrawn(backend, warehouse, job, found)
    with runs.workspace(backend, warehouse, job) as (work, writer):
        work.done.update({name: stage for name, stage in found.stages.items() if name != REPORT.name})
        work.done.changes, work.done.warnings = found.stages.changes, found.stages.warnings
        reused, work.done.withdrawn = list(work.done), refusing
        trial_guards.hold_back(work.tables, warehouse, found.campaign, work.done)
        runs.write_report(work, writer, found)
        return runs.publish(work, writer, "report", None, reused)
