"""The benchmark's units. Each does the plain thing with a standard tool, and returns its seconds."""

import tempfile
import time
from html.entities import name2codepoint
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from graphframes import GraphFrame
from graphframes.lib import Pregel
from lxml import etree
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from opinion_spark.engines.base import Array

PLAIN_SUPERSTEPS = 20


def weights_and_opinions(tables: dict[str, str]) -> tuple[sparse.csr_array, Array]:
    """An undirected graph's stored tables, with the nodes in the order of their names."""
    nodes = pd.read_parquet(tables["nodes"], columns=["id", "name"]).sort_values("name")
    edges, internal = pd.read_parquet(tables["edges"]), pd.read_parquet(tables["internal"]).set_index("id")
    ends = tuple(pd.Index(nodes["id"]).get_indexer(edges[end]).astype(np.int32) for end in ("src", "dst"))
    half = sparse.csr_array((edges["weight"].to_numpy(), ends), shape=(len(nodes),) * 2)
    return (half + half.T).tocsr(), internal.loc[nodes["id"], "internal"].to_numpy()


def scipy_solve(weights: sparse.csr_array, internal: Array) -> float:
    """Conjugate gradients with the diagonal preconditioner, to a largest residual of 1e-6.

    SciPy's own `cg` can only stop on the Euclidean norm, which would take more steps and flatter us.
    """
    diagonal = 1 + weights.sum(axis=1)
    system = (sparse.diags_array(diagonal) - weights).tocsr()
    started = time.perf_counter()
    x, residual = np.zeros_like(internal), internal.copy()
    search = residual / diagonal
    norm = residual @ search
    while np.abs(residual).max() > 1e-6:
        image = system @ search
        step = norm / (search @ image)
        x += step * search
        residual -= step * image
        preconditioned = residual / diagonal
        earlier, norm = norm, residual @ preconditioned
        search = preconditioned + norm / earlier * search
    return time.perf_counter() - started


def scipy_directed_solve(weights: sparse.csr_array, internal: Array) -> float:
    """SciPy's BiCGSTAB with the diagonal preconditioner, to a residual whose root mean square is 1e-6."""
    diagonal = 1 + weights.sum(axis=1)
    system = (sparse.diags_array(diagonal) - weights).tocsr()
    started = time.perf_counter()
    bicgstab(system, internal, rtol=0, atol=1e-6 * len(internal) ** 0.5, M=sparse.diags_array(1 / diagonal))
    return time.perf_counter() - started


def ndlib_sweep(weights: sparse.csr_array, internal: Array) -> float | None:
    """One sweep of NDlib's Friedkin-Johnsen model, or None without NDlib and scikit-learn, which it imports."""
    try:
        from ndlib.models.ModelConfig import Configuration
        from ndlib.models.opinions import FJModel
    except ImportError:
        return None
    model, configuration = FJModel(nx.from_scipy_sparse_array(weights)), Configuration()
    for node, degree in enumerate(weights.sum(axis=1)):
        configuration.add_node_configuration("stubbornness", node, 1 / (1 + degree))
    model.set_initial_status(configuration)
    model.status = dict(enumerate(internal.tolist()))
    model.initial_status = dict(model.status)
    model.iteration(node_status=False)  # The first call only reports the initial state.
    started = time.perf_counter()
    model.iteration(node_status=False)
    return time.perf_counter() - started


class _Entities(etree.Resolver):  # type: ignore[misc]
    """Stands in for dblp.dtd."""

    def resolve(self, url: str, public: str, context: Any) -> Any:
        letters = (f'<!ENTITY {name} "&#{code};">' for name, code in name2codepoint.items() if code > 127)
        return self.resolve_string("".join(letters), context)


def lxml_pass(path: Path) -> float:
    """Read the authors and titles of a DBLP file, and keep nothing."""
    started = time.perf_counter()
    records = etree.iterparse(str(path), tag=("article", "inproceedings"), load_dtd=True, resolve_entities=True)
    records.resolvers.add(_Entities())
    for _, record in records:
        _ = [author.text for author in record.iterfind("author")], record.findtext("title")
        record.clear()
        while record.getprevious() is not None:
            del record.getparent()[0]
    return time.perf_counter() - started


def plain_superstep(edges: DataFrame, internal: DataFrame) -> float:
    """Weighted averaging in Pregel with its default settings: the mean of 20 supersteps in one run."""
    spark = edges.sparkSession
    arcs = edges.unionByName(edges.select(F.col("dst").alias("src"), F.col("src").alias("dst"), "weight"))
    degrees = arcs.groupBy(F.col("dst").alias("id")).agg(F.sum("weight").alias("degree"))
    with tempfile.TemporaryDirectory() as folder:
        spark.sparkContext.setCheckpointDir(folder)
        vertices = internal.select("id", "internal").join(degrees, "id", how="left").fillna(0).checkpoint()
        average = (F.col("internal") + F.coalesce(Pregel.msg(), F.lit(0.0))) / (1 + F.col("degree"))
        pregel = GraphFrame(vertices, arcs).pregel.withVertexColumn("z", F.col("internal"), average)
        pregel.sendMsgToDst(Pregel.edge("weight") * Pregel.src("z")).aggMsgs(F.sum(Pregel.msg()))
        if hasattr(pregel, "required_edge_columns"):  # From 0.12 on, the other edge columns are dropped.
            pregel.required_edge_columns("weight")
        started = time.perf_counter()
        result = pregel.setMaxIter(PLAIN_SUPERSTEPS).run()
        result.count()
        seconds = time.perf_counter() - started
        result.unpersist()
        return seconds / PLAIN_SUPERSTEPS
