"""What a stage's work may use: the run's settings, the tables of the stages before it, and the engine."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, cast

import pyarrow as pa

from opinion_spark.backends.base import Tables
from opinion_spark.engines import choice
from opinion_spark.engines.base import Engine, Table, Vector
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.resolution import Resolved
from opinion_spark.settings import PartitionOptions, SelectOptions
from opinion_spark.warehouse.manifests import Stages
from opinion_spark.warehouse.writer import Writer

if TYPE_CHECKING:
    from opinion_spark.backends.spark.tables import SparkTables


@dataclass(frozen=True)
class Place:
    """The URI of the `folder` that one stage fills, and its recipe's key."""

    folder: str
    key: str


@dataclass
class Workspace:
    """An engine stays open until `stack` closes.

    Without a warehouse there is no `writer`, and a stage's folder is only a name for its tables.
    """

    job: Job
    tables: Tables
    stack: ExitStack
    settings: Resolved
    writer: Writer | None = None
    done: Stages = field(default_factory=Stages)
    # By table, the URI of another that a scenario puts in its place.
    stand_ins: dict[str, str] = field(default_factory=dict)
    # The URIs of the tables with the campaign's answers of yes and no.
    answers: list[str] = field(default_factory=list)
    # The targets that a steady list starts from.
    previous: Sequence[str] = ()
    # For the report, the rows of the table `history` up to this run.
    history: Sequence[Mapping[str, object]] = ()
    # The run that the report is about, which may be an earlier one.
    reported: str | None = None

    def uri(self, stage: str, table: str = "") -> str:
        return self.stand_ins.get(table) or self.uri_of(f"{self.done[stage].folder}/{table}".rstrip("/"))

    def uri_of(self, path: str) -> str:
        return self.writer.warehouse.uri(path) if self.writer else path

    @property
    def on_spark(self) -> "SparkTables":
        """For the graphframes engine, which is chosen only where there is a JVM."""
        return cast("SparkTables", self.tables)

    @cached_property
    def engine_name(self) -> str:
        options, is_check = self.settings.options(SelectOptions), self.job.scenarios is not None
        columns = "select" in self.job.stages and options.solves_columns(self.settings.frames, is_check=is_check)
        return choice.choose(self.tables.backend.jvm, self.job.options.engine, self.done.ingest.facts, columns)

    @cached_property
    def shard_count(self) -> int:
        tables, wanted = self.on_spark, self.settings.options(PartitionOptions).shards
        return choice.shard_count(tables.spark, tables.files, tables.scratch, self.done.ingest.facts, wanted)

    def engine(self, key: str) -> Engine:
        """The engine for the stage with this key, under which it finds the checkpoints of a killed run."""
        if self.engine_name == "memory":
            return self._in_memory
        assert self.writer is not None
        own, earlier = self.writer.checkpoints(key)
        shards = self.uri("partition"), self.done.ingest.facts, self.done["partition"].facts
        return self.stack.enter_context(
            choice.on_shards(
                self.on_spark.spark, self.tables.files, *shards, own, [] if self.job.options.force else earlier
            )
        )

    def sharing_engine(self, other: "Workspace") -> "Workspace":
        """With a run on the same graph."""
        self.engine_name = other.engine_name
        if self.engine_name == "memory":
            self._in_memory = other._in_memory
        return self

    @cached_property
    def _in_memory(self) -> Engine:
        """Loading is this engine's main cost, so the stages share it."""
        graph, stored = self.done.ingest.facts, self.uri("matrix", "arrays") if "matrix" in self.done else None
        tables = self.uri("ingest", "nodes"), self.uri("ingest", "edges")
        return choice.in_memory(
            self.tables, *tables, stored, graph, choice.helping_session(self.tables.backend.jvm, graph)
        )

    def release_engine(self) -> None:
        """The report's queries need the memory."""
        self.__dict__.pop("_in_memory", None)

    def vectors(self, engine: Engine, uri: str, default: float = 0.0) -> dict[str, Vector]:
        """The columns of a stored table that is keyed by `id`."""
        if engine.name != "memory":
            return engine.vectors(self.on_spark.dataframe(uri), default)
        found = engine.vectors(self.tables.load(uri), default)
        # Arrow would keep the table's pages, for which the solves have no use.
        pa.default_memory_pool().release_unused()
        return found

    def append(self, uri: str, table: Table) -> None:
        """Add an engine's table to a stored one."""
        if isinstance(table, pa.Table):
            self.tables.add(uri, table)
        else:
            self.on_spark.save(table, uri)
