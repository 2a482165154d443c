"""The stages, in order: what each builds on, what decides its result, and its work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from opinion_spark import settings
from opinion_spark.backends.base import TABLE_PREFIX
from opinion_spark.backends.files import shown
from opinion_spark.engines import choice
from opinion_spark.engines.sizing import PartitionFacts
from opinion_spark.flags import Value
from opinion_spark.network.facts import GraphFacts
from opinion_spark.network.graph import ingest
from opinion_spark.network.options import IngestOptions, PeopleReading
from opinion_spark.opinions.facts import OpinionFacts
from opinion_spark.opinions.internal import derive
from opinion_spark.opinions.options import OpinionOptions
from opinion_spark.pipeline import engine_stages
from opinion_spark.pipeline.workspace import Place, Workspace
from opinion_spark.report import editor, page, stored
from opinion_spark.summary import Summary
from opinion_spark.warehouse import migration
from opinion_spark.warehouse.manifests import ENGINES_OWN

# The matrix of fewer edges is made sooner than a stage is stored.
FEWEST_EDGES_KEPT = 250_000


@dataclass(frozen=True)
class Stage:
    """`build` fills the stage's folder with `tables`, and returns its facts.

    The stage's own settings are its section in `settings.SECTIONS`. `shared` gives the job's settings that also
    shape its result. `needed` may leave it out of a run.
    """

    name: str
    parent: str | None
    build: Callable[[Workspace, Place], Mapping[str, object]]
    tables: tuple[str, ...] = ()
    shared: Callable[[Workspace], dict[str, Value]] = lambda work: {}
    needed: Callable[[Workspace], bool] = lambda work: True


def _ingest(work: Workspace, place: Place) -> GraphFacts:
    frames = work.settings.frames
    inputs = [frames["network"]] if "network" in frames else settings.paths("inputs", work.settings.values["inputs"])
    options, reading = work.settings.options(IngestOptions), work.settings.options(PeopleReading)
    people = work.settings.source("people")
    return ingest(work.tables, inputs, options, place.folder, frames.get("nodes"), people, reading)


def _shared_by_ingest(work: Workspace) -> dict[str, Value]:
    shared = {"inputs": work.settings.values["inputs"]}
    if work.settings.source("people") is None:
        return shared
    reading = work.settings.options(PeopleReading)
    own = [pair for pair in reading.people_columns if pair.startswith("people")]
    return shared | {"people_encoding": reading.people_encoding, **({"people_columns": own} if own else {})}


def _opinions(work: Workspace, place: Place) -> OpinionFacts:
    graph, options = (work.uri("ingest"), work.done.ingest.facts), work.settings.options(OpinionOptions)
    estimator = partial(engine_stages.estimates, work, place) if options.estimate_missing else None
    given = work.settings.frames.get("opinions")
    reading = work.settings.options(PeopleReading)
    return derive(work.tables, *graph, options, _seed(work), place.folder, given, estimator, reading)


def _shared_by_opinions(work: Workspace) -> dict[str, Value]:
    options = work.settings.options(OpinionOptions)
    if options.estimate_missing:
        return {"seed": _seed(work), "engine": work.engine_name}
    return {"seed": _seed(work) if options.uses_seed() else None}


def _partition(work: Workspace, place: Place) -> PartitionFacts:
    tables = work.on_spark
    nodes, edges = (tables.dataframe(work.uri("ingest", table)) for table in ("nodes", "edges"))
    graph = nodes, edges, work.done.ingest.facts
    folders, is_free = (place.folder, tables.new_place()), not work.settings.options(settings.PartitionOptions).shards
    return choice.partition(tables.spark, tables.files, *graph, work.shard_count, *folders, may_grow=is_free)


def _matrix(work: Workspace, place: Place) -> Mapping[str, object]:
    graph = work.uri("ingest", "nodes"), work.uri("ingest", "edges"), work.done.ingest.facts
    choice.store_matrix(work.tables, *graph, f"{place.folder}/arrays")
    return {}


def _keeps_a_matrix(work: Workspace) -> bool:
    """Only a folder of this machine can be mapped."""
    if work.writer is None or work.tables.files.local_path(work.writer.warehouse.root) is None:
        return False
    return work.engine_name == "memory" and work.done.ingest.facts["edges"] >= FEWEST_EDGES_KEPT


def _report(work: Workspace, place: Place) -> Mapping[str, object]:
    for name, content in report_of(work).files().items():
        work.tables.files.write(f"{place.folder}/{name}", content)
    return {}


def report_of(work: Workspace) -> stored.RunReport:
    done = work.done
    origin = page.Origin(
        campaign=work.job.options.campaign,
        finished=done.select.finished,
        inputs={name: [shown(each["uri"]) for each in stage.inputs if "uri" in each] for name, stage in done.items()},
        authors_per_keyword=done.opinions.facts.get("authors_per_keyword", {}),
        history=work.history,
        address=_address(work),
    )
    uris = {table: work.uri(name, table) for name, stage in done.items() for table in stage.tables}
    summary: Summary = {**migration.completed(done.summary()), "show_opinions": work.job.options.show_opinions}
    return stored.RunReport(work.tables, uris, summary, origin)


def _address(work: Workspace) -> editor.Address | None:
    if work.writer is None:
        return None
    options = work.job.options
    out = options.out if (options.out or "").startswith(TABLE_PREFIX) else work.writer.warehouse.root
    campaign = None if options.campaign == settings.default("campaign") else options.campaign
    named = {"out": out, "campaign": campaign, "catalog": options.catalog}
    return editor.Address(named, work.reported or work.writer.run)


def _seed(work: Workspace) -> int:
    return work.settings.options(settings.JobOptions).seed


STAGES = (
    Stage(
        "ingest",
        parent=None,
        build=_ingest,
        tables=("nodes", "edges", "papers", "rejects"),
        shared=_shared_by_ingest,
    ),
    Stage(
        "opinions",
        parent="ingest",
        build=_opinions,
        tables=("internal",),
        shared=_shared_by_opinions,
    ),
    Stage(
        "partition",
        parent="ingest",
        build=_partition,
        shared=lambda work: {"shards": work.shard_count},
        needed=lambda work: work.engine_name == "graphframes",
    ),
    Stage("matrix", parent="ingest", build=_matrix, needed=_keeps_a_matrix),
    Stage(
        "equilibrium",
        parent="opinions",
        build=engine_stages.equilibrium,
        tables=("expressed",),
        shared=lambda work: {"engine": work.engine_name},
    ),
    Stage(
        "select",
        parent="equilibrium",
        build=engine_stages.select,
        tables=("targets", "outcomes", "candidates"),
        shared=lambda work: {"seed": _seed(work), "engine": work.engine_name},
    ),
)
# Not among the others, because it is never reused: it shows the run that it belongs to.
REPORT = Stage("report", parent="select", build=_report)


def stages_of(work: Workspace) -> list[Stage]:
    """The job's, in their order. An estimate of opinions needs the engine, and so its stages come before it."""
    names = work.job.stages
    if "opinions" in names and work.settings.options(OpinionOptions).estimate_missing:
        names = list(dict.fromkeys(["ingest", *ENGINES_OWN, *names]))
    return [stage for name in names for stage in STAGES if stage.name == name]
