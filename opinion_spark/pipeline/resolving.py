"""Settle a run's settings, once: what was given, over what the campaign's last run used."""

import logging
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from opinion_spark import settings
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline.job import Job
from opinion_spark.warehouse import consent
from opinion_spark.warehouse.layout import WHAT_IFS, Warehouse
from opinion_spark.warehouse.manifests import StageManifest, Stages

log = logging.getLogger(__name__)

_SHOWN_ITEMS = 5
# Settings that exclude each other. To give one replaces the last run's other.
ALTERNATIVES = (
    {"audience", "audience_keywords"},
    {"stubbornness", "susceptibility"},
    {"default_opinion", "estimate_missing"},
)
# Settings that describe one run's model or choice. A run that has lost one says so.
_BARRING = ("won", "lost", "active_since")


@dataclass(frozen=True)
class Resolved:
    """`values` has the settings by name, and the INPUT under "inputs". Those in `inherited` were not given."""

    values: dict[str, Value]
    inherited: set[str]
    warnings: list[str]


def last_stages(warehouse: Warehouse, job: Job) -> Stages:
    """A new campaign starts from the warehouse's newest graph."""
    last = warehouse.last_stages(job.options.campaign, strict=not all(map(job.owns, job.stages)))
    if not last and not job.has_input:
        newest = (next(warehouse.own_runs(name), None) for name in warehouse.campaigns())
        if not (runs := list(filter(None, newest))):
            raise InputError(f"{shown(warehouse.root)} holds no graph yet. Give an INPUT, or run ingest first.")
        last["ingest"] = max(runs, key=lambda run: run.finished).stages.ingest
    return last


def lists_in_force(warehouse: Warehouse, job: Job, last: Stages) -> dict[str, Value]:
    """The campaign's lists of who may be approached. One that has stored none has those of its last run."""
    stored = consent.Consent(warehouse, job.options.campaign).lists()
    return consent.lists_of(last) if stored is None else stored


def _inherited_lists(job: Job, lists: Mapping[str, Value]) -> dict[str, Value]:
    """Those of the campaign's `lists` that the job has a stage for, and does not name."""
    own = {name: value for stage in job.stages for name, value in settings.part(lists, stage).items()}
    own = {name: value for name, value in own.items() if name not in job.given and name not in job.frames}
    for name in own:
        if own[name] == consent.DATAFRAME and name != "responses":
            raise InputError(
                f"The campaign's {flag(name)} was a DataFrame, which is no longer there. Give it again, or drop it "
                "with an empty list."
            )
    return {name: None if value == consent.DATAFRAME else value for name, value in own.items()}


def resolve(job: Job, last: Stages, lists: Mapping[str, Value]) -> Resolved:
    reading = [name for name in settings.part(job.given, "ingest") if name not in ("missing", "date_order")]
    if reading and not job.has_input:
        raise InputError(f"{flag(reading[0])} changes how an INPUT is read. Give the INPUT too.")
    if {"stubbornness", "susceptibility"} <= {*job.given, *job.frames}:
        raise InputError(settings.STUBBORNNESS_TWICE)
    given = {**job.given, **({"inputs": list(job.inputs)} if job.has_input else {})}
    inherited: dict[str, Value] = {}
    for name in job.stages:
        if name in last and not _starts_afresh(job, last[name]):
            inherited |= {setting: value for setting, value in settings_of(last[name]).items() if setting not in given}
    inherited = {name: value for name, value in inherited.items() if name not in consent.LISTS}
    inherited |= _inherited_lists(job, lists)
    for alternatives in ALTERNATIVES:
        if alternatives & given.keys():
            inherited = {setting: value for setting, value in inherited.items() if setting not in alternatives}
    names = sorted(inherited, key=lambda name: name != "inputs")
    if chosen := [spelled(name, inherited[name]) for name in names if inherited[name] != settings.default(name)]:
        log.info("From the last run: %s", " ".join(chosen))
    values = {**inherited, **given}
    if "missing" in given and not job.has_input:  # The stored graph still needs its own words.
        values["missing"] = settings.added_up(settings_of(last.ingest).get("missing"), given["missing"])
    warnings = _about_dropped(job, last, values)
    for warning in warnings:
        log.warning("%s", warning)
    return Resolved(values, set(inherited), warnings)


def _about_dropped(job: Job, last: Stages, values: dict[str, Value]) -> list[str]:
    earlier = Stages({name: stage for name, stage in last.items() if name in job.stages}).settings()
    lost = [name for name in _BARRING if earlier.get(name) and name not in values and name not in job.frames]
    return [
        f"The campaign's last run had {spelled(name, earlier[name])}, and this one has no {flag(name)}. "
        "People whom it ruled out may now be chosen. Give it again to keep it."
        for name in (lost if job.kind not in WHAT_IFS else [])
    ]


def _starts_afresh(job: Job, last: StageManifest[Any]) -> bool:
    """A command's own stage inherits nothing. Nor does one with a new source, since its settings describe the old.

    `run` without an INPUT goes on from the stored graph, and so from its opinions too.
    """
    if last.stage == "ingest":
        return job.has_input
    leaves_given_values = job.given.get("tags") and last.parameters.get("opinions")
    has_new_opinions = bool("opinions" in job.given or "keywords" in job.given or leaves_given_values)
    if last.stage != "opinions":
        return job.owns(last.stage)
    goes_on = job.command == "run" and not job.has_input
    return has_new_opinions or (job.owns(last.stage) and not goes_on)


def settings_of(stage: StageManifest[Any]) -> dict[str, Value]:
    """The engine and its shards are not among them: they are chosen for the machine at hand."""
    values = {name: value for name, value in stage.parameters.items() if name not in ("engine", "shards")}
    if values.get("seed") is None:
        values.pop("seed", None)
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}


def spelled(setting: str, value: Value) -> str:
    """A setting as it would be typed, with a long list cut short."""
    if value is None or isinstance(value, bool):
        return flag(setting) if value else f"no {flag(setting)}" if value is None else flag(f"no_{setting}")
    items = [
        shown(item.removeprefix(settings.FROM))
        for item in ([str(value)] if isinstance(value, str | int | float) else value)
    ]
    items = [*items[:_SHOWN_ITEMS], "..."] if len(items) > _SHOWN_ITEMS else items
    words = shlex.join(items) if setting == "inputs" else shlex.quote(",".join(items))
    return f"{flag(setting)} {words}" if items else f"no {flag(setting)}"
