"""Find the files, tables and DataFrames that a stage's settings name, and how they are now."""

import os
from dataclasses import dataclass, field
from typing import Any

from opinion_spark import settings
from opinion_spark.backends.backend import TABLE_PREFIX, Backend
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError, MissingInput, NeedsSpark
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.resolving import Resolved
from opinion_spark.sources import locations
from opinion_spark.warehouse.manifests import Fingerprint, StageManifest


@dataclass
class StageInputs:
    """A stage's inputs. `values` has each setting as it is stored: paths from the root, and typed names as a list.

    `gone` says, by setting, which inherited input can no longer be read. Its last fingerprint stands in for it.
    """

    values: dict[str, Value] = field(default_factory=dict)
    fingerprints: list[Fingerprint] = field(default_factory=list)
    gone: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Fingerprinter:
    backend: Backend
    job: Job
    resolved: Resolved
    run: str

    def look_at(self, stage: str, last: StageManifest[Any] | None) -> StageInputs:
        """An input that was given must be there."""
        inputs = StageInputs()
        for setting in settings.inputs_of(stage):
            value = self.resolved.values.get(setting)
            if ("network" if setting == "inputs" else setting) in self.job.frames:
                # A DataFrame has no fingerprint, so a stage that reads one is never taken for another.
                inputs.fingerprints.append({"dataframe": setting, "run": self.run, "setting": setting})
            elif setting in self.resolved.inherited:
                self._add_inherited(inputs, setting, value, last.fingerprints(setting) if last else [])
            else:
                self._add_given(inputs, setting, value)
        return inputs

    def _add_given(self, inputs: StageInputs, setting: str, value: Value) -> None:
        if not (paths := settings.paths(setting, value)):
            return
        if setting == "inputs":
            inputs.fingerprints += self._taken(setting, paths)
            inputs.values[setting] = tuple(map(self._from_root, paths))
        elif isinstance(value, list | tuple):
            items = (
                self._settled(inputs, setting, path[0]) if (path := settings.paths(setting, [item])) else (item,)
                for item in value
            )
            inputs.values[setting] = settings.added_up(*items)
        else:
            inputs.values[setting] = self._settled(inputs, setting, paths[0])

    def _settled(self, inputs: StageInputs, setting: str, text: str) -> Value:
        """The path from the root, or else the names that were typed."""
        try:
            inputs.fingerprints += self._taken(setting, [text])
        except NeedsSpark:
            raise
        except InputError as error:
            is_place = text.startswith(TABLE_PREFIX) or "://" in text or os.path.exists(text)
            if is_place or setting not in settings.NAME_LISTS:
                raise InputError(f"{flag(setting)}: {error}") from None
            return tuple(filter(None, map(str.strip, text.split(","))))
        return self._from_root(text)

    def _add_inherited(self, inputs: StageInputs, setting: str, value: Value, earlier: list[Fingerprint]) -> None:
        found: list[Fingerprint] = []
        if value is None and any("dataframe" in mark for mark in earlier):
            inputs.gone[setting] = f"the DataFrame for {setting} is no longer there"
        for path in settings.paths(setting, value):
            try:
                found += self._taken(setting, [path])
            except MissingInput:
                inputs.gone[setting] = f"{shown(path)} is no longer there"
            except InputError as error:
                if isinstance(error, NeedsSpark) and self.backend.name == "embedded" != self.job.options.backend:
                    raise
                inputs.gone[setting] = f"{shown(path)} cannot be read now ({error})"
        rest_is_unchanged = setting in inputs.gone and all(mark in earlier for mark in found)
        inputs.fingerprints += earlier if rest_is_unchanged else found

    def _taken(self, setting: str, paths: list[str]) -> list[Fingerprint]:
        return [{**mark, "setting": setting} for mark in locations.fingerprint(self.backend, paths)]

    def _from_root(self, path: str) -> str:
        """A later command may run in another folder."""
        if path.startswith(TABLE_PREFIX):
            return path
        uri = locations.uri_of(self.backend.files, path)
        return shown(uri) if self.backend.files.qualify(shown(uri)) == uri else uri

    def require_unchanged(self, inputs: StageInputs) -> None:
        """After a stage's work, so that no result is stored under the fingerprint of what it did not read."""
        for setting, value in {**self.resolved.values, **inputs.values}.items():
            marks = [dict(mark) for mark in inputs.fingerprints if mark["setting"] == setting and "uri" in mark]
            for mark in marks:
                del mark["setting"]
            if marks:
                locations.require_unchanged(self.backend, settings.paths(setting, value), marks)
