"""The pipeline on Spark, for notebooks and other jobs: DataFrames, files or objects in, DataFrames out."""

import copy
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union, cast

from pyspark.sql import DataFrame, SparkSession

from opinion_spark.backends.base import Backend, Tables
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.spark.frames import to_dataframe
from opinion_spark.errors import InputError
from opinion_spark.objects.arguments import (
    Network,
    Nodes,
    Values,
    Variations,
    plain_scenario,
    plain_settings,
    setting_names,
    variations,
    with_settings,
)
from opinion_spark.objects.calls import Call
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.published import check_stored
from opinion_spark.pipeline.runs import execute
from opinion_spark.settings import READING
from opinion_spark.summary import Summary

if TYPE_CHECKING:
    from graphframes import GraphFrame

SparkNetwork: TypeAlias = Union[Network, DataFrame, "GraphFrame"]
_Command: TypeAlias = Callable[[Backend, Job], Summary]

# The session says where the work runs.
_MODEL = setting_names("equilibrium", "opinions", "ingest", "partition", "job", without=("backend", "remote"))
_SELECTION = [*setting_names("select", without=("seed",)), *_MODEL]
_STORED = ["out", "campaign", "engine", "report", "show_opinions"]
_DEFAULTS = {"algorithms": ("greedy",), "report": None}
# Without a warehouse, a result keeps a graph of up to so many edges in memory, for `export`.
_MOST_KEPT_EDGES = 5_000_000


@dataclass(frozen=True)
class Result:
    """`summary` is what `--json` prints. `targets` and `opinions` are the tables `targets` and `outcomes`."""

    summary: dict[str, Any]
    targets: DataFrame
    opinions: DataFrame
    _source: "_Stored | _Copied | None" = field(default=None, repr=False, compare=False)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        max_nodes: int | None = None,
        show: str | Sequence[str] = (),
        split_by: str | None = None,
        overwrite: bool = False,
        show_opinions: bool = False,
    ) -> str:
        """Write the answer as `opinion-spark export` does, and return where the file is.

        Args:
            path: on the driver, or a Hadoop URI for a result that has `out`. It ends in .csv for the list, .xlsx for
                a workbook, or .gexf or .graphml for the graph.
            max_nodes: a graph with more (by default 10,000) is cut to the targets and their neighbours.
            show: node attributes, such as a roster's columns. With them or `split_by`, the list is one for field staff.
            split_by: an attribute. Each value gets a sheet or, if the file's name has {}, a file. Their folder is then
                returned.
            overwrite: replace a file that is not an unchanged export.
            show_opinions: include single people's given opinions.
        """
        from opinion_spark.pipeline import exports

        source, summary = self._source, cast(Summary, self.summary)
        show_opinions = show_opinions or "show_opinions" in summary
        to = exports.Destination(os.fspath(path), max_nodes, overwrite, show_opinions, show, split_by)
        if isinstance(source, _Stored):
            job = Job("export", given={"out": source.out, "campaign": summary["campaign"]})
            return exports.announced(exports.from_warehouse(source.backend, job, summary["run"], to))
        assert source is not None
        if "edges" not in source.uris and to.path.lower().endswith((".gexf", ".graphml")):
            raise InputError(f"A result keeps no graph of over {_MOST_KEPT_EDGES:,} edges. To export it, give out=.")
        return exports.announced(exports.write(copy.copy(source.tables), source.uris, summary, to))


class _Stored(NamedTuple):
    backend: Backend
    out: str


class _Copied(NamedTuple):
    """The tables that an export needs, in memory."""

    tables: Tables
    uris: dict[str, str]


@with_settings(_SELECTION, _DEFAULTS)
def select(
    spark: SparkSession,
    network: SparkNetwork,
    opinions: Values | DataFrame | None = None,
    *,
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """Choose k targets, with exact Greedy unless `algorithms` names others.

    With `out`, the result is stored in that warehouse and the DataFrames read from it. Without it, which a classic
    session allows only in local mode, nothing is left on disk. The session's settings and caches stay as they were.

    >>> edges = spark.createDataFrame([("Ann", "Bo"), ("Bo", "Cy"), ("Bo", "Di")], ["src", "dst"])
    >>> result = select(spark, edges, {"Ann": 0.9, "Bo": 0.2, "Cy": 0.1, "Di": 0.4}, k=1)
    >>> [row.name for row in result.targets.collect()]
    ['Bo']

    Args:
        spark: a classic session, or one of Spark Connect.
        network: a DataFrame of edges (src, dst and optionally weight) or of papers, a GraphFrame, or whatever
            `opinion_spark.local` takes.
        opinions: a DataFrame or a path of (node, value), "random", "attribute:NAME", or whatever `local` takes. So may
            be each setting about nodes. Papers need none, since their keywords give the opinions.
        weight: the column or edge attribute with the weights, or None for none.

    Raises:
        InputError: for bad input.
        ConvergenceError: if the tolerance is out of reach.
    """
    call = Call(network, weight, {"opinions": opinions, **settings}, on_spark=True)
    return _selection(spark, call.job("run"), settings)


@with_settings(_SELECTION, {"report": None})
def evaluate(
    spark: SparkSession,
    network: SparkNetwork,
    opinions: Values | DataFrame | None = None,
    *,
    targets: Nodes | DataFrame,
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """The lift of your own targets, as the algorithm "given", beside Greedy's for as many.

    >>> edges = spark.createDataFrame([("Ann", "Bo")], ["src", "dst"])
    >>> result = evaluate(spark, edges, {"Ann": 0, "Bo": 0}, targets=["Ann"])
    >>> round(result.summary["selections"]["given"]["lift"], 3)
    1.5

    Args:
        targets: a list, a DataFrame or a path of nodes. The other arguments are those of `select`.
    """
    call = Call(network, weight, {"opinions": opinions, "targets": targets, **settings}, on_spark=True)
    return _selection(spark, call.job("run"), settings)


@with_settings(_SELECTION, _DEFAULTS)
def check(
    spark: SparkSession,
    network: SparkNetwork | None = None,
    opinions: Values | DataFrame | None = None,
    *,
    targets: Nodes | DataFrame | None = None,
    vary: Variations | None = None,
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """Hold a list against other assumptions. The summary gains `scenarios`, `chosen_in_all` and `arrival`.

    It never changes a stored campaign. `check(spark, out=...)` takes that campaign's current list and settings.

    >>> edges = spark.createDataFrame([("Ann", "Bo"), ("Bo", "Cy")], ["src", "dst"])
    >>> result = check(spark, edges, {"Ann": 0, "Bo": 0, "Cy": 0}, targets=["Ann"], vary={"stubbornness": [10]})
    >>> round(result.summary["scenarios"][0]["share"], 2)
    0.92

    Args:
        targets: the list. Without it, the one that `select` makes of the other arguments.
        vary: for each setting of the graph, the opinions or the model, a list of values, of which each is a scenario.
            Without it: lower and higher stubbornness, a susceptibility, no weights, equal opinions and refusals.
    """
    if network is not None:
        call = Call(network, weight, {"opinions": opinions, "targets": targets, **settings}, on_spark=True)
        call.vary(vary)
        return _selection(spark, call.job("run"), settings)
    own = {"opinions": opinions, "targets": targets, **settings}
    own = {name: value for name, value in own.items() if value is not None and value is not _DEFAULTS.get(name)}
    if "out" not in own or own.keys() - {"out", "campaign", "engine", "report"}:
        raise InputError("Give the network too. Without it, check takes only out=, campaign=, engine= and report=.")
    asked = [plain_scenario(setting, value) for setting, value in variations(vary)]
    return _selection(
        spark, Job("check", given=plain_settings(own), scenarios=asked), settings, partial(check_stored, run=None)
    )


@with_settings([*_STORED, "groups", "seed"], {"report": None})
def trial(spark: SparkSession, *, retest: float | None = None, redraw: bool = False, **settings: Any) -> Result:
    """Draw the groups to approach for the list that is stored in `out`. The summary gains `trial`.

    The draw is stored, and from then on `export` writes the treated groups' targets alone.

    >>> import tempfile, networkx as nx
    >>> teams = nx.caveman_graph(6, 5)
    >>> opinions, groups = {node: node / 40 for node in teams}, {node: node // 5 for node in teams}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = select(spark, teams, opinions, groups=groups, min_per_group=1, k=6, out=out)
    ...     len(trial(spark, groups=groups, out=out).summary["trial"]["treated"])
    3

    Args:
        retest: how well a group's mean in one survey correlates with that in the next (by default 0.8).
        redraw: replace the campaign's trial.
    """
    from opinion_spark.pipeline import trials

    how = trials.Drawing(retest, redraw)
    return _selection(
        spark, _on_stored("trial", settings), settings, lambda backend, job: trials.draw(backend, job, how)
    )


@with_settings([*_STORED, "responses", *READING], {"report": None})
def learn(spark: SparkSession, after: Values | DataFrame, **settings: Any) -> Result:
    """Find the effect of the trial that is stored in `out`, and fit the stubbornness. The summary gains `learned`.

    >>> import tempfile, networkx as nx
    >>> teams = nx.caveman_graph(6, 5)
    >>> opinions, groups = {node: node / 40 for node in teams}, {node: node // 5 for node in teams}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = select(spark, teams, opinions, groups=groups, min_per_group=1, k=6, out=out)
    ...     treated = trial(spark, groups=groups, out=out).summary["trial"]["treated"]
    ...     later = {node: opinions[node] + 0.1 * (str(groups[node]) in treated) for node in teams}
    ...     round(learn(spark, later, out=out).summary["learned"]["effect"], 3)
    0.1

    Args:
        after: the second survey, in any form of `opinions`. It is read as the first was, and people may be missing.
    """
    from opinion_spark.pipeline import trials

    return _selection(spark, _on_stored("learn", {**settings, "opinions": after}), settings, trials.learn)


def _on_stored(command: str, settings: Mapping[str, Any]) -> Job:
    if settings.get("out") is None:
        raise InputError(f"{command} needs out=: the warehouse in which select has stored the list.")
    # A path stands in for the network, which is the stored one.
    job = Call(settings["out"], "weight", settings, on_spark=True).job(command)
    return replace(job, inputs=())


@with_settings(_MODEL, {"report": None})
def equilibrium(
    spark: SparkSession,
    network: SparkNetwork,
    opinions: Values | DataFrame | None = None,
    *,
    weight: str | None = "weight",
    **settings: Any,
) -> DataFrame:
    """Everyone's expressed opinion, as the table `expressed`. The arguments are those of `select`.

    >>> edges = spark.createDataFrame([("Ann", "Bo")], ["src", "dst"])
    >>> sorted(round(row.expressed, 3) for row in equilibrium(spark, edges, {"Ann": 0, "Bo": 1}).collect())
    [0.333, 0.667]
    """
    call = Call(network, weight, {"opinions": opinions, **settings}, on_spark=True)
    return _run(spark, call.job("equilibrium"), settings["report"], ["expressed"])[1][0]


def _selection(spark: SparkSession, job: Job, settings: Mapping[str, Any], command: _Command = execute) -> Result:
    summary, (targets, outcomes), tables = _run(spark, job, settings["report"], ["targets", "outcomes"], command)
    return Result(summary, targets.orderBy("algorithm", "rank"), outcomes, tables)


def _run(
    spark: SparkSession, job: Job, report: bool | None, wanted: list[str], command: _Command = execute
) -> tuple[dict[str, Any], list[DataFrame], _Stored | _Copied]:
    """The summary, the wanted tables, and where an export finds what it needs."""
    backend, given, is_stored = backend_for(spark), dict(job.given), "out" in job.given
    given["report"] = is_stored if report is None else report
    if backend.jvm:
        from opinion_spark.backends.spark import session

        if given.get("engine") == "graphframes":
            session.require_graphframes(spark)
        if not is_stored and ("catalog" in given or not session.is_local(spark)):
            raise InputError("On a cluster, and for catalog tables, give out=: a folder that executors reach.")
    if given["report"] and not is_stored:
        raise InputError("For a report, give out=: the folder to write it to.")
    with ExitStack() as stack:
        if not is_stored:
            given["out"] = "file:" + stack.enter_context(tempfile.TemporaryDirectory(prefix="opinion-spark-"))
        job = replace(job, given=given)
        summary: dict[str, Any] = dict(command(backend, job))
        stored = {name: f"file:{uri}" if uri.startswith("/") else uri for name, uri in summary["tables"].items()}
        uris = [stored[name] for name in wanted]
        if is_stored and backend.jvm:
            from opinion_spark.backends.spark.hadoop import read_parquet

            return summary, [read_parquet(spark, uri) for uri in uris], _Stored(backend, str(given["out"]))
        # A copy that needs neither the files nor a cache.
        copies = {name: backend.tables("").load(stored[name]) for name in wanted}
        frames = [to_dataframe(spark, table) for table in copies.values()]
        if is_stored:
            return summary, frames, _Stored(backend, str(given["out"]))
        from opinion_spark.backends.embedded import MemoryTables

        del summary["tables"]
        if "targets" in wanted:
            copies["nodes"] = backend.tables("").load(stored["nodes"])
        if "targets" in wanted and summary["edges"] <= _MOST_KEPT_EDGES:
            copies |= {name: backend.tables("").load(stored[name]) for name in ("expressed", "edges")}
        kept = MemoryTables()
        return summary, frames, _Copied(kept, {name: kept.add(name, table) for name, table in copies.items()})
