"""The paper's two small experiments, a campaign between two camps, and a generated bibliography."""

import csv
import logging
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import networkx as nx

from opinion_spark import synthetic
from opinion_spark.backends.base import Backend
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.files import is_remote
from opinion_spark.backends.spark import installation
from opinion_spark.cli import dispatch, sessions
from opinion_spark.errors import OpinionSparkError
from opinion_spark.flags import Value
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.runs import execute
from opinion_spark.summary import Summary

log = logging.getLogger(__name__)

FOLDER = "opinion-spark-demo"
# On data this small, the JVM's optimizing compiler costs more than it gains.
_SPARK_SETTINGS = {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseParallelGC"}


def run(job: Job, spark_settings: dict[str, str]) -> dict[str, Summary]:
    """Each experiment's summary. Each has its own warehouse below --out. The last runs on Spark if there is Java."""
    out, wanted = job.options.out or FOLDER, job.options.backend
    all_on_spark = wanted == "spark" or (
        wanted == "auto"
        and (dispatch.reason_for_spark(job, spark_settings) or is_remote(out) or out.startswith("table:"))
    )
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:

        def on_spark() -> Backend:
            return stack.enter_context(sessions.opened(job, {**_SPARK_SETTINGS, **spark_settings}))

        backend = on_spark() if all_on_spark else backend_for()
        summaries = _small_graphs(backend, Path(folder), out)
        if not all_on_spark and wanted == "auto" and _has_java():
            backend = on_spark()
        summaries["bibliography"] = _bibliography(backend, Path(folder), f"{out}/bibliography")
    return summaries


def _has_java() -> bool:
    try:
        installation.require_pyspark()
        installation.check_java()
    except OpinionSparkError:
        log.info("With Java 17 and PySpark, the last experiment would run on Spark and GraphFrames, as on a cluster.")
        return False
    return True


def _small_graphs(backend: Backend, folder: Path, out: str) -> dict[str, Summary]:
    summaries = {}
    for name, graph in (("karate", nx.karate_club_graph()), ("les-miserables", nx.les_miserables_graph())):
        log.info("== %s: random opinions, as in the paper ==", name)
        edges = _table(folder / f"{name}.csv", ("source", "target"), graph.edges)
        given: dict[str, Value] = {"out": f"{out}/{name}", "campaign": name, "opinions": "random", "k": 10}
        summaries[name] = execute(backend, Job("run", [edges], given))
    log.info("== two-camps: the karate club's instructor against its president, with a budget ==")
    summaries["two-camps"] = execute(backend, _two_camps(folder, f"{out}/two-camps"))
    return summaries


def _bibliography(backend: Backend, folder: Path, out: str) -> Summary:
    log.info("== bibliography: keyword opinions%s ==", ", with the equilibrium on GraphFrames" if backend.jvm else "")
    synthetic.write_xml(synthetic.papers(600, seed=1), folder / "dblp.xml")
    given: dict[str, Value] = {"out": out, "campaign": "data-mining"}
    settling = {**given, "engine": "graphframes" if backend.jvm else "memory"}
    execute(backend, Job("equilibrium", [f"file:{folder}/dblp.xml"], settling, inherits=False))
    return execute(backend, Job("select", [], {**given, "engine": "memory", "k": 10}))


def _two_camps(folder: Path, out: str) -> Job:
    """The worked example of docs/campaigns.md."""
    graph = nx.karate_club_graph()
    camps = {node: "instructor" if club == "Mr. Hi" else "president" for node, club in graph.nodes(data="club")}
    opinions = {node: 0.8 if camp == "instructor" else 0.2 for node, camp in camps.items()}
    given: dict[str, Value] = {
        "out": out,
        "campaign": "two-camps",
        "opinions": _table(folder / "opinions.csv", ("node", "value"), opinions.items()),
        "groups": _table(folder / "camps.csv", ("node", "group"), camps.items()),
        "audience": tuple(str(node) for node, camp in camps.items() if camp == "president"),
        "won": ("0",),
        "lost": ("33",),
        "costs": "degree",
        "budget": 25.0,
        "strength": 5.0,
    }
    return Job("run", [_table(folder / "club.csv", ("source", "target"), graph.edges)], given)


def _table(path: Path, header: tuple[str, str], rows: Iterable[tuple[object, object]]) -> str:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return f"file:{path}"
