"""What a warehouse records of each stage and run. The JSON is parsed here, once."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from opinion_spark.flags import Value
from opinion_spark.network.facts import GraphFacts
from opinion_spark.opinions.facts import OpinionFacts
from opinion_spark.selection.facts import ComparisonFacts, EquilibriumFacts
from opinion_spark.summary import Changes, Summary, summarize
from opinion_spark.warehouse.migration import upgraded

Facts = TypeVar("Facts")
Json = dict[str, Any]
# What changes when one file, table or DataFrame does, and under "setting" the setting that named it.
Fingerprint = dict[str, Any]
# The stages that lay the graph out for an engine. Any run can make them again.
ENGINES_OWN = ("partition", "matrix")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class Recipe:
    """All that decides a stage's result. `parent` is the folder of the stage that it builds on."""

    stage: str
    version: str
    parent: str | None
    parameters: dict[str, Value]
    inputs: list[Fingerprint]

    @property
    def key(self) -> str:
        """Starts the folder's name, so that a result is found without opening the others. Engines share it."""
        content = [self.stage, self.version, self.parent, {**self.parameters, "engine": None}, self.inputs]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def made(self, folder: str, started: float, facts: Facts, tables: list[str]) -> "StageManifest[Facts]":
        """`started` is by `time.perf_counter`."""
        seconds = round(time.perf_counter() - started, 3)
        return StageManifest(
            **vars(self),
            folder=folder,
            finished=now(),
            seconds=seconds,
            facts=facts,
            tables=tables,
            files={},
            digests={},
        )

    def fingerprints(self, setting: str) -> list[Fingerprint]:
        return [mark for mark in self.inputs if mark["setting"] == setting]


@dataclass(frozen=True)
class StageManifest(Recipe, Generic[Facts]):
    """A finished stage. `files` has their sizes by path. It and `digests` are empty in a run's copy."""

    folder: str
    finished: str
    seconds: float
    facts: Facts
    tables: list[str]
    files: dict[str, int]
    digests: dict[str, str]

    @staticmethod
    def parse(content: Json) -> "StageManifest[Any]":
        content = upgraded(content)
        return StageManifest(
            stage=content["stage"],
            version=content["version"],
            parent=content["parent"],
            parameters=content["parameters"],
            inputs=content["inputs"],
            folder=content["folder"],
            finished=content["finished"],
            seconds=content["seconds"],
            facts=content["facts"],
            tables=content["facts"]["tables"],
            files=content.get("files", {}),
            digests=content.get("digests", {}),
        )

    def as_json(self, *, files: bool = True) -> Json:
        content = dict(vars(self))
        content["facts"] = {**content["facts"], "tables": content.pop("tables")}
        return {key: value for key, value in content.items() if files or key not in ("files", "digests")}


class Stages(dict[str, StageManifest[Any]]):
    """The stages of one run by name, in the order that they ran.

    `changes` and `warnings` set the run beside the campaign's last. They are no stage's, as one may serve many runs.
    A retry `repeats` an earlier run's answer. `withdrawn` have refused since the list was chosen, and
    those `held_back` are outside a trial's treated groups.
    """

    changes: Changes | None = None
    warnings: Sequence[str] = ()
    repeats: str | None = None
    withdrawn: Sequence[str] = ()
    held_back: Sequence[str] = ()

    @property
    def ingest(self) -> StageManifest[GraphFacts]:
        return self["ingest"]

    @property
    def opinions(self) -> StageManifest[OpinionFacts]:
        return self["opinions"]

    @property
    def equilibrium(self) -> StageManifest[EquilibriumFacts]:
        return self["equilibrium"]

    @property
    def select(self) -> StageManifest[ComparisonFacts]:
        return self["select"]

    def tables(self) -> dict[str, str]:
        """Each table's path within the warehouse."""
        return {table: f"{stage.folder}/{table}" for stage in self.values() for table in stage.tables}

    def settings(self) -> dict[str, Value]:
        """What a fresh run needs in order to give the same result. Settings that have no value are left out."""
        found: dict[str, Value] = {}
        for stage in self.values():
            found |= {name: value for name, value in stage.parameters.items() if value is not None}
            found |= {mark["setting"]: "DataFrame" for mark in stage.inputs if "dataframe" in mark}
        if "partition" in self:  # A large halo makes for more shards than the stage started with.
            found["shards"] = self["partition"].facts["shards"]
        if "susceptibility" in found:
            del found["stubbornness"]
        return found

    def _facts_of(self, stage: str) -> Any:
        """Without the list of tables, which a stored manifest keeps among them."""
        return {key: value for key, value in self[stage].facts.items() if key != "tables"}

    def summary(self) -> Summary:
        summary = summarize(
            self.ingest.facts,
            self.opinions.facts if "opinions" in self else None,
            self.equilibrium.facts if "equilibrium" in self else None,
            self.select.facts if "select" in self else None,
            self["check"].facts if "check" in self else None,
            seconds={name: stage.seconds for name, stage in self.items()},
            settings=self.settings(),
        )
        summary["warnings"] += self.warnings
        if self.changes:
            summary["changes"] = self.changes
        if self.repeats:
            summary["repeats"] = self.repeats
        if self.withdrawn or self.held_back:
            summary["withdrawn"] = sorted({*self.withdrawn, *self.held_back})
        if self.held_back:
            summary["held_back"] = list(self.held_back)
        if "trial" in self:
            summary["trial"] = self._facts_of("trial")
            summary["warnings"] += summary["trial"]["warnings"]
        if "learn" in self:
            summary["learned"] = self._facts_of("learn")
            summary["warnings"] += summary["learned"]["warnings"]
        return summary


@dataclass(frozen=True)
class RunManifest:
    """A published run. `kind` is its last stage, "evaluate" or "report".

    `catalog` is where its tables are listed.
    """

    campaign: str
    run: str
    kind: str
    finished: str
    catalog: str | None
    stages: Stages

    @staticmethod
    def parse(content: Json) -> "RunManifest":
        stages = Stages({name: StageManifest.parse(stage) for name, stage in content["stages"].items()})
        if "equilibrium" in stages:  # Version 0.1 stored no mean, and had no audience.
            facts = stages.equilibrium.facts
            facts.setdefault("mean_opinion", facts["overall_opinion"] / stages.ingest.facts["nodes"])
        stored, own = content.get("summary", {}), stages.summary()  # It fails if a fact is missing.
        stages.changes, stages.repeats = stored.get("changes"), stored.get("repeats")
        stages.warnings = [warning for warning in stored.get("warnings", ()) if warning not in own["warnings"]]
        return RunManifest(
            content["campaign"], content["run"], content["kind"], content["finished"], content["catalog"], stages
        )

    def as_json(self) -> Json:
        """With the tables and the summary spelled out, for readers that know nothing of stages."""
        stages = {name: stage.as_json(files=False) for name, stage in self.stages.items()}
        return {**vars(self), "tables": self.stages.tables(), "summary": self.stages.summary(), "stages": stages}
