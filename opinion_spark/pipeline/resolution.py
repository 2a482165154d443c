"""A run's settings, settled once: what was given, over what the campaign has, with each input's fingerprint."""

import logging
import os
import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from opinion_spark import settings
from opinion_spark.backends.base import TABLE_PREFIX, Backend
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError, MissingInput, NeedsSpark
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline.job import Job
from opinion_spark.sources import locations
from opinion_spark.sources.loading import Source
from opinion_spark.warehouse import consent
from opinion_spark.warehouse.layout import WHAT_IFS, Warehouse
from opinion_spark.warehouse.manifests import Fingerprint, StageManifest, Stages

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
    """`values` has the settings by name as they are stored, with paths from the root, and the INPUT under "inputs".

    In `frames`, the caller's tables stand in for some. Those in `inherited` were not given. `gone` says which inherited
    input can no longer be read, and why. Its last fingerprints stand in for it.
    """

    values: Mapping[str, Value]
    frames: Mapping[str, Source] = field(default_factory=dict)
    inherited: Collection[str] = ()
    fingerprints: Mapping[str, list[Fingerprint]] = field(default_factory=dict)
    gone: Mapping[str, str] = field(default_factory=dict)

    def options(self, section: type[settings.Options]) -> settings.Options:
        return settings.options(section, self.values)

    def source(self, setting: str) -> Source:
        """A setting's value, or the caller's table that stands in for it."""
        return self.frames.get(setting, self.values.get(setting))

    def with_values(self, **values: Value) -> "Resolved":
        return replace(self, values={**self.values, **values})

    def given(self, frames: Mapping[str, Source], **values: Value) -> "Resolved":
        """With settings that are named anew, and so no longer inherited."""
        inherited = set(self.inherited) - {*frames, *(name for name in values if values[name] is not None)}
        return replace(self.with_values(**values), frames={**self.frames, **frames}, inherited=inherited)

    def fingerprints_of(self, stage: str) -> list[Fingerprint]:
        return [mark for setting in settings.inputs_of(stage) for mark in self.fingerprints.get(setting, ())]

    def gone_from(self, stage: str) -> dict[str, str]:
        """The stored answers stand in for --responses, so no stage misses that."""
        return {
            name: self.gone[name] for name in settings.inputs_of(stage) if name in self.gone and name != "responses"
        }

    def require_unchanged(self, backend: Backend, stage: str) -> None:
        """After a stage's work, so that no result is stored under the fingerprint of what it did not read."""
        for setting in settings.inputs_of(stage):
            marks = [dict(mark) for mark in self.fingerprints.get(setting, ()) if "uri" in mark]
            for mark in marks:
                del mark["setting"]
            if marks and setting not in self.gone:
                locations.require_unchanged(backend, settings.paths(setting, self.values.get(setting)), marks)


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


def resolve(backend: Backend, job: Job, last: Stages, lists: Mapping[str, Value], run: str) -> Resolved:
    """Every input is looked at, so that a missing one shows before any long work."""
    reading = [name for name in settings.part(job.given, "ingest") if name not in ("missing", "date_order")]
    if reading and not job.has_input:
        raise InputError(f"{flag(reading[0])} changes how an INPUT is read. Give the INPUT too.")
    if {"stubbornness", "susceptibility"} <= {*job.given, *job.frames}:
        raise InputError(settings.STUBBORNNESS_TWICE)
    given = {**job.given, **({"inputs": list(job.inputs)} if job.has_input else {})}
    if "missing" in given and not job.has_input and "ingest" in last:  # The stored graph still needs its own words.
        given["missing"] = settings.added_up(settings_of(last.ingest).get("missing"), given["missing"])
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
    settings.check(values := {**inherited, **given})
    return Locator(backend, job, run).located(Resolved(values, job.frames, set(inherited)), job.stages, last)


def about_dropped(job: Job, last: Stages, values: Mapping[str, Value]) -> list[str]:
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


@dataclass(frozen=True)
class Locator:
    """Finds the files, tables and DataFrames that settings name, and how they are now."""

    backend: Backend
    job: Job
    run: str

    def located(self, resolved: Resolved, stages: Iterable[str], last: Stages) -> Resolved:
        """With the inputs of these stages. One that was given must be there."""
        values, marks, gone = dict(resolved.values), dict(resolved.fingerprints), dict(resolved.gone)
        for stage, setting in [(each, name) for each in stages for name in settings.inputs_of(each)]:
            value, marks[setting] = values.get(setting), []
            gone.pop(setting, None)
            if ("network" if setting == "inputs" else setting) in resolved.frames:
                # A DataFrame has no fingerprint, so a stage that reads one is never taken for another.
                marks[setting] = [{"dataframe": setting, "run": self.run, "setting": setting}]
            elif setting in resolved.inherited:
                earlier = last[stage].fingerprints(setting) if stage in last else []
                marks[setting], loss = self._inherited(setting, value, earlier)
                if loss:
                    gone[setting] = loss
            elif settings.paths(setting, value):
                values[setting] = self._given(setting, value, marks[setting])
        return replace(resolved, values=values, fingerprints=marks, gone=gone)

    def _given(self, setting: str, value: Value, marks: list[Fingerprint]) -> Value:
        """The value as it is stored. Its fingerprints are added to `marks`."""
        if setting == "inputs":
            marks += self._taken(setting, paths := settings.paths(setting, value))
            return tuple(map(self._from_root, paths))
        if not isinstance(value, list | tuple):
            return self._settled(setting, str(value), marks)
        places = ((item, settings.paths(setting, [item])) for item in value)
        return settings.added_up(
            *(self._settled(setting, path[0], marks) if path else (item,) for item, path in places)
        )

    def _settled(self, setting: str, text: str, marks: list[Fingerprint]) -> Value:
        """The path from the root, or else the names that were typed."""
        try:
            marks += self._taken(setting, [text])
        except NeedsSpark:
            raise
        except InputError as error:
            is_place = text.startswith(TABLE_PREFIX) or "://" in text or os.path.exists(text)
            if is_place or setting not in settings.NAME_LISTS:
                raise InputError(f"{flag(setting)}: {error}") from None
            return tuple(filter(None, map(str.strip, text.split(","))))
        return self._from_root(text)

    def _inherited(
        self, setting: str, value: Value, earlier: list[Fingerprint]
    ) -> tuple[list[Fingerprint], str | None]:
        """With why it is gone, if it is."""
        found: list[Fingerprint] = []
        was_frame = value is None and any("dataframe" in mark for mark in earlier)
        loss = f"the DataFrame for {setting} is no longer there" if was_frame else None
        for path in settings.paths(setting, value):
            try:
                found += self._taken(setting, [path])
            except MissingInput:
                loss = f"{shown(path)} is no longer there"
            except InputError as error:
                if isinstance(error, NeedsSpark) and self.backend.name == "embedded" != self.job.options.backend:
                    raise
                loss = f"{shown(path)} cannot be read now ({error})"
        return (earlier if loss and all(mark in earlier for mark in found) else found), loss

    def _taken(self, setting: str, paths: list[str]) -> list[Fingerprint]:
        return [{**mark, "setting": setting} for mark in locations.fingerprint(self.backend, paths)]

    def _from_root(self, path: str) -> str:
        """A later command may run in another folder."""
        if path.startswith(TABLE_PREFIX):
            return path
        uri = locations.uri_of(self.backend.files, path)
        return shown(uri) if self.backend.files.qualify(shown(uri)) == uri else uri
