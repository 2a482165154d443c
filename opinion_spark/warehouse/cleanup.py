"""Remove what killed jobs left, and old runs. Only what opinion-spark wrote is ever removed."""

import logging
import re
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypedDict

from opinion_spark.backends.base import Backend
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError, suggestion
from opinion_spark.warehouse import damage, history, trials
from opinion_spark.warehouse.consent import Consent
from opinion_spark.warehouse.layout import RunFile, Warehouse, founder
from opinion_spark.warehouse.lease import Lease
from opinion_spark.warehouse.manifests import RunManifest

log = logging.getLogger(__name__)

CHECKPOINTS = "checkpoints"


class Removed(TypedDict):
    killed_runs: int
    runs: int
    stages: int


def remove_leftovers(warehouse: Warehouse, run: str, *, keep_checkpoints: bool = False) -> None:
    """A run's unfinished stages and manifests, and its scratch space. The lease goes last, so this can be repeated."""
    files = warehouse.files
    for folder in warehouse.all_stage_folders():
        if folder.run == run and warehouse.stage_manifest(folder.path) is None:
            files.delete(warehouse.uri(folder.path))
    for campaign in warehouse.campaigns():
        for file in warehouse.run_files(campaign):
            if file.run == run and warehouse.read(file.path) is None:
                files.delete(warehouse.uri(file.path))
    for entry in files.children(warehouse.uri(f"work/{run}")):
        if entry.is_folder and not (keep_checkpoints and entry.name == CHECKPOINTS):
            files.delete(entry.uri)
    if not keep_checkpoints:
        files.delete(warehouse.uri(f"work/{run}"))


def clean(warehouse: Warehouse, backend: Backend, keep: int, campaign: str | None = None) -> Removed:
    """Keep the newest `keep` runs of each kind, in each campaign or in one, and the stages that they use."""
    campaigns = warehouse.campaigns()
    if not campaigns and warehouse.files.stat(warehouse.uri("work")) is None:
        raise InputError(f"{shown(warehouse.root)} is not a warehouse. Give the --out of an earlier run.")
    if campaign is not None and campaign not in campaigns:
        raise InputError(
            f"There is no campaign {campaign!r} in {shown(warehouse.root)}.{suggestion(campaign, campaigns)}"
        )
    warehouse.check_format()
    removed = Removed(killed_runs=0, runs=0, stages=0)
    lease = Lease(warehouse, cleaning=True)
    try:
        # Jobs also take their lease before they look for others, so a job and a clean never miss each other.
        # On a full disk none can take one.
        with _unless_full():
            lease.start()
        others = lease.others()
        for other in others:
            if not other.alive:
                remove_leftovers(warehouse, other.run)
                removed["killed_runs"] += 1
        if running := [other.run for other in others if other.alive]:
            log.warning("Run %s is still going and may be using old results, so they stay. Clean later.", running[0])
            return removed
        runs, stages = _old(warehouse, keep, campaign)
        with _unless_full():
            _save_what_lasts(warehouse, backend, lease)
        # Should that have failed, there is room now. It needs only the runs' manifests and their equilibria.
        removed["stages"] += sum(_remove_stage(warehouse, each) for each in stages if "/equilibrium/" not in each)
        _save_what_lasts(warehouse, backend, lease)
        for file in runs:
            warehouse.files.delete(warehouse.uri(file.path))
        removed["stages"] += sum(_remove_stage(warehouse, each) for each in stages if "/equilibrium/" in each)
        return {**removed, "runs": len(runs)}
    finally:
        lease.stop()
        warehouse.files.delete(lease.folder)


@contextmanager
def _unless_full() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not re.search("No space left|[Qq]uota", str(error)):
            raise


def _save_what_lasts(warehouse: Warehouse, backend: Backend, lease: Lease) -> None:
    """The history and the answers, where only a run has them so far."""
    scratch = f"{lease.folder}/scratch/{uuid.uuid4().hex[:12]}"
    tables = backend.tables(scratch)
    try:
        for name in warehouse.campaigns():
            history.complete(warehouse, name, scratch)
            Consent(warehouse, name).save_earlier(tables, lease.run)
    finally:
        tables.clear()


def _old(warehouse: Warehouse, keep: int, campaign: str | None) -> tuple[list[RunFile], list[str]]:
    """The runs that go, and the folders of the stages that no other run and no trial uses."""
    old: list[RunFile] = []
    used = trials.stages_in_use(warehouse)
    all_are_known = True
    for name in warehouse.campaigns():
        runs = {file: warehouse.run_manifest(file) for file in warehouse.run_files(name)}
        kept = set(_kept(warehouse, runs, keep) if campaign in (None, name) else runs)
        for file, run in runs.items():
            if file not in kept:
                old.append(file)
            elif run:
                used |= {stage.folder for stage in run.stages.values()}
            else:
                all_are_known = False
                log.warning(
                    "The run's manifest %s is damaged, so no stage is removed. Repeat that run or delete the file.",
                    shown(warehouse.uri(file.path)),
                )
    return old, [each.path for each in warehouse.all_stage_folders() if all_are_known and each.path not in used]


def _kept(warehouse: Warehouse, runs: dict[RunFile, RunManifest | None], keep: int) -> Iterator[RunFile]:
    """The newest whole runs of each kind with any damaged ones after them, and what each catalog's tables point at."""
    newer: Counter[str] = Counter()
    catalogs: set[str | None] = {None}
    of_kind, founding = Counter(file.kind for file in runs), founder(list(runs))
    for file, run in runs.items() if keep else []:
        if newer[file.kind] < keep or (run and run.catalog not in catalogs) or file == founding:
            yield file
        if run is None:
            continue
        catalogs.add(run.catalog)
        # Remote files are read only where an older run would go.
        if newer[file.kind] < keep and (
            fault := damage.of_result(warehouse, run.stages, thorough=of_kind[file.kind] > keep)
        ):
            log.warning(
                "%s, so run %s does not count as kept. Repeat it, which makes that stage again.", fault, run.run
            )
        else:
            newer[file.kind] += 1


def _remove_stage(warehouse: Warehouse, folder: str) -> bool:
    """Returns whether it was a stage."""
    if (manifest := warehouse.stage_manifest(folder)) is None:
        log.warning(
            "%s stays, since its manifest is missing or damaged. Look at it, and delete it.",
            shown(warehouse.uri(folder)),
        )
        return False
    ours = {*manifest.files, "manifest.json"} - damage.edited(warehouse, manifest)
    if foreign := warehouse.sizes(folder).keys() - ours:
        log.warning(
            "%s stays, since opinion-spark did not write it so.", shown(warehouse.uri(f"{folder}/{min(foreign)}"))
        )
    for path in [f"{folder}/{name}" for name in sorted(ours, key="manifest.json".__eq__)] if foreign else [folder]:
        warehouse.files.delete(warehouse.uri(path))
    return True
