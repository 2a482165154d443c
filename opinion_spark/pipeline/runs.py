"""Run a job: resolve its settings, reuse or make each stage, and publish the result."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from opinion_spark import __version__, settings
from opinion_spark.backends.base import TABLE_PREFIX, Backend, Tables
from opinion_spark.backends.files import is_remote, shown
from opinion_spark.engines import choice
from opinion_spark.errors import InputError, OpinionSparkError
from opinion_spark.flags import Value
from opinion_spark.pipeline import changes, checks, consent, resolution, reuse, trial_guards
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.resolution import Resolved
from opinion_spark.pipeline.stages import REPORT, Stage, stages_of
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.progress import IN_RESULT, level_for
from opinion_spark.report import privacy, stored
from opinion_spark.report.changes import MOST_RUNS
from opinion_spark.summary import Summary
from opinion_spark.warehouse import damage, history
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import Recipe, RunManifest, StageManifest, Stages, now
from opinion_spark.warehouse.writer import Writer, writing

log = logging.getLogger(__name__)


def open_warehouse(backend: Backend, options: settings.JobOptions) -> tuple[Warehouse, str | None]:
    """The warehouse, and the database to register its tables in."""
    out, database = options.out or "", None
    if options.catalog or out.startswith(TABLE_PREFIX):
        out, database = backend.require_catalog("The results go to a catalog").resolve(out, options.catalog)
    if is_remote(out):
        backend.require_jvm(f"{out} is on one of Hadoop's file systems", "Use --out table:DATABASE, or a local folder.")
    return Warehouse(backend.files, out), database


def execute(backend: Backend, job: Job) -> Summary:
    """Run `job.command`, publish the result and return its summary."""
    if job.options.engine == "graphframes" and ("partition" in job.stages or job.given.get("estimate_missing")):
        require_executors(backend)
    warehouse, database = open_warehouse(backend, job.options)
    # Catalog tables show the campaign's current result, which only a selection replaces.
    database = database if job.kind == "select" else None
    if database and backend.catalog:
        backend.catalog.check(database, job.options.campaign)
    last = resolution.last_stages(warehouse, job)
    lists = resolution.lists_in_force(warehouse, job, last)
    with workspace(backend, warehouse, job) as (work, writer):
        work.settings = resolution.resolve(backend, job, last, lists, writer.run)
        _warn(work, resolution.about_dropped(job, last, work.settings.values))
        with work.stack, consent.lists_unchanged_by_bad_input(work):
            reused = _run_stages(work, writer, last, lists)
            if job.kind == "check":
                check(work, writer)
            trial_guards.hold_back(work.tables, warehouse, job.options.campaign, work.done)
        if job.options.report and "select" in work.done:
            write_report(work, writer, RunManifest(job.options.campaign, writer.run, job.kind, now(), None, work.done))
        return publish(work, writer, job.kind, database, reused)


def execute_in_memory(tables: Tables, job: Job, then: Callable[[Workspace], None] = lambda work: None) -> Workspace:
    """The same stages without a warehouse, and so with nothing to inherit, reuse or publish. `then` may add more."""
    work = Workspace(job, tables, ExitStack(), resolution.resolve(tables.backend, job, Stages(), {}, ""))
    try:
        for stage in _stages(work, {}):
            recipe, started = _recipe(work, stage), time.perf_counter()
            facts = stage.build(work, Place(stage.name, ""))
            work.done[stage.name] = recipe.made(stage.name, started, facts, list(stage.tables))
        if job.kind == "check":
            started = time.perf_counter()
            facts = checks.CHECK.build(work, Place("check", ""))
            work.done["check"] = checks.recipe(work).made("check", started, facts, [])
        then(work)
    finally:
        tables.clear()
    # A new one, so that the result does not hold on to the engine and the caller's tables.
    return Workspace(replace(job, frames={}), tables, ExitStack(), Resolved(work.settings.values), done=work.done)


def require_executors(backend: Backend) -> None:
    reason = "--engine graphframes runs on Spark's executors"
    choice.require_workers(backend.require_jvm(reason, "Use --engine memory, or spark-submit."))


@contextmanager
def workspace(backend: Backend, warehouse: Warehouse, job: Job) -> Iterator[tuple[Workspace, Writer]]:
    with writing(warehouse) as writer:
        work = Workspace(job, backend.tables(writer.scratch("tables")), ExitStack(), Resolved({}), writer)
        try:
            with backend.working_in(warehouse.root):
                yield work, writer
        except Exception as error:
            # On a remote file system, damage shows only when a page fails its checksum, in whichever library read it.
            if not isinstance(error, OpinionSparkError) and is_remote(warehouse.root):
                _name_damage(warehouse, work.done)
            raise
        finally:
            work.tables.clear()


def _name_damage(warehouse: Warehouse, stages: Stages) -> None:
    for stage in stages.values():
        if fault := damage.of_stage(warehouse, stage, thorough=True):
            raise InputError(f"{fault}. Delete that file and run again, which makes the {stage.stage} stage anew.")


def _warn(work: Workspace, warnings: list[str]) -> None:
    """Of the run, and of none of its stages."""
    for warning in warnings:
        log.warning("%s", warning, extra=IN_RESULT)
    work.done.warnings = [*work.done.warnings, *warnings]


def _stages(work: Workspace, lists: dict[str, Value]) -> Iterator[Stage]:
    """The stages to run. Answers are taken in as soon as there is a graph."""
    for stage in stages_of(work):
        if stage.needed(work):
            with _beside_previous(work, stage) if stage.name == "select" else nullcontext():
                yield stage
        if stage.name == "ingest" and "equilibrium" in work.job.stages:
            _warn(work, consent.take_answers(work))
            consent.keep_new_lists(work, lists)
        if stage.name == "equilibrium":
            trial_guards.require_counted_once(work)


@contextmanager
def _beside_previous(work: Workspace, stage: Stage) -> Iterator[None]:
    """Find the previous list before a selection, and what has changed after it."""
    last = _last_selection(work)
    before = changes.previous(work, _recipe(work, stage), last)
    if before and work.settings.values.get("keep_within") is not None:
        work.previous = before.names
        if work.settings.source("previous") is None:  # It shapes the steady list, so it is one of the stage's settings.
            work.settings = work.settings.with_values(previous=tuple(before.names))
    yield
    if work.job.kind == "select":
        work.done.changes = changes.since(work, before) if before else None
        work.done.repeats = changes.repeated(work, last)


def _last_selection(work: Workspace) -> RunManifest | None:
    if work.writer is None:
        return None
    warehouse = work.writer.warehouse
    selections = (file for file in warehouse.run_files(work.job.options.campaign) if file.kind == "select")
    return next(filter(None, map(warehouse.run_manifest, selections)), None)


def _run_stages(work: Workspace, writer: Writer, last: Stages, lists: dict[str, Value]) -> list[str]:
    """Fill `work.done`, and return the names of the stages that were reused."""
    job, reused = work.job, []
    for stage in _stages(work, lists):
        need = reuse.Need(
            _recipe(work, stage), work.settings.gone_from(stage.name), job.owns(stage.name), job.options.force
        )
        if found := reuse.stored_result(writer.warehouse, need, last.get(stage.name)):
            work.done[stage.name] = found
            reused.append(stage.name)
        else:
            _make(
                work,
                writer,
                stage,
                need.recipe,
                partial(work.settings.require_unchanged, work.tables.backend, stage.name),
            )
        _log_facts(work.done[stage.name])
    return reused


def _recipe(work: Workspace, stage: Stage) -> Recipe:
    own = asdict(work.settings.options(settings.SECTIONS[stage.name]))
    # Through JSON, so that it compares equal to what is read back.
    parameters, marks = json.loads(json.dumps([own | stage.shared(work), work.settings.fingerprints_of(stage.name)]))
    return Recipe(stage.name, __version__, stage.parent and work.done[stage.parent].folder, parameters, marks)


def _make(
    work: Workspace, writer: Writer, stage: Stage, recipe: Recipe, verify: Callable[[], None] = lambda: None
) -> None:
    def build(folder: str) -> object:
        facts = stage.build(work, Place(folder, recipe.key))
        verify()
        work.tables.clear()
        return facts

    made = work.done[stage.name] = writer.stage(recipe, stage.tables, build)
    log.log(level_for(made.seconds), "%s: done in %.1f s", stage.name, made.seconds)


def _log_facts(stage: StageManifest[Any]) -> None:
    for warning in stage.facts.get("warnings", ()):
        log.warning("%s", privacy.without_names(warning), extra=IN_RESULT)
    if "read_as" in stage.facts:
        counts = ", ".join(f"{key.replace('_', ' ')}: {count:,}" for key, count in stage.facts["counts"].items())
        log.info("%s: %s%s", stage.stage, stage.facts["read_as"], f" ({counts})" if counts else "")


def check(work: Workspace, writer: Writer) -> None:
    add_stage(work, writer, checks.CHECK, checks.recipe(work))


def add_stage(work: Workspace, writer: Writer, stage: Stage, recipe: Recipe) -> None:
    """One that follows the selection, and is never reused."""
    log.info("%s: started", stage.name)
    _make(work, writer, stage, recipe)
    _log_facts(work.done[stage.name])


def write_report(work: Workspace, writer: Writer, selection: RunManifest | None = None) -> None:
    """The report of a `selection` also shows the campaign's course up to it."""
    if selection and selection.kind == "select":
        history.complete(writer.warehouse, selection.campaign, writer.scratch("history"))
        work.history = history.up_to(writer.warehouse, selection, MOST_RUNS)
    work.release_engine()
    log.info("report: started, since each run has its own")
    work.reported = selection.run if selection else None
    _make(work, writer, REPORT, Recipe(REPORT.name, __version__, work.done.select.folder, {}, []))


def publish(work: Workspace, writer: Writer, kind: str, database: str | None, reused: list[str]) -> Summary:
    backend, stages, campaign = work.tables.backend, work.done, work.job.options.campaign
    writer.publish(campaign, kind, database, stages)
    consent.keep_lists(work, kind)
    uris = {name: writer.warehouse.uri(path) for name, path in stages.tables().items()}
    if database and backend.catalog:
        listed = {name: uri for name, uri in uris.items() if name != "candidates"}  # That serves only the report.
        listed[history.TABLE] = history.folder(writer.warehouse, campaign)
        backend.catalog.publish(work.tables, database, campaign, listed, writer.run)
    summary = stages.summary()
    summary["backend"], summary["campaign"], summary["run"] = backend.name, campaign, writer.run
    if work.job.options.show_opinions:
        summary["show_opinions"] = True
    summary["reused"], summary["tables"] = reused, {name: shown(uri) for name, uri in uris.items()}
    if REPORT.name in stages:
        folder, top = work.uri(REPORT.name), writer.warehouse.uri("report.html")
        summary["report"] = shown(stored.copy_to_top(backend.files, folder, top, writer.scratch("report")))
        summary["targets_csv"] = shown(f"{folder}/targets.csv")
    return summary
