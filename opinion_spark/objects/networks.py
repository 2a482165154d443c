"""A NetworkX graph, a matrix or a pandas edge table as a `Graph`."""

import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from opinion_spark.errors import InputError
from opinion_spark.objects import pandas_tables
from opinion_spark.objects.arguments import examples, quoted, unusable
from opinion_spark.objects.graph import Graph
from opinion_spark.sources import formats
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.graphs import conversion
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.table import Table

KINDS = "a NetworkX graph, a square SciPy or NumPy matrix, a table of edges or papers, or paths"
_NAME = "The network"


def _is_networkx(network: object) -> bool:
    # Whoever holds such a graph has imported NetworkX, and nobody else need wait for it.
    return "networkx" in sys.modules and isinstance(network, sys.modules["networkx"].Graph)


def is_in_memory(network: object) -> bool:
    return _is_networkx(network) or sparse.issparse(network) or isinstance(network, np.ndarray | pd.DataFrame)


def with_weight(columns: Mapping[str, str], weight: object) -> dict[str, str]:
    """Add the argument `weight` to the roles that `columns` names. Its default leaves the choice to the reader."""
    if not isinstance(weight, str | None):
        raise unusable("weight", weight, "the name of an edge attribute or a column, or None for no weights")
    if weight == "weight":
        return dict(columns)
    if "weight" in columns:
        raise InputError("weight and columns both name the weight. Give it once.")
    return {**columns, "weight": "none" if weight is None else weight}


def read(network: Any, request: Request) -> Graph | Table:
    """A table of papers has no nodes of the caller's, and stays a table."""
    if isinstance(network, pd.DataFrame) and not _is_adjacency(network):
        table = pandas_tables.as_table(network, "The table")
        return table if formats.holds_papers(table.header, request) else pandas_tables.as_graph(network, table, request)
    if request.columns.keys() - {"weight", "tie", "relation"}:
        raise InputError("columns names the columns of an edge table, and the network is none. Leave it out.")
    return _from_networkx(network, request) if _is_networkx(network) else _from_matrix(network, request)


def _names(nodes: list[Any]) -> tuple[list[str], list[Any]]:
    """As text, and for the table of edges. There whole numbers stay numbers, which are quicker to work with."""
    names = [clean_name(str(node)) for node in nodes]
    for name, count in Counter(names).items():
        if count > 1 or not name:
            alike = [node for node, own in zip(nodes, names, strict=True) if own == name]
            raise InputError(f"The nodes {examples(alike)} have the name {quoted(name)}. Give each one of its own.")
    return names, nodes if all(type(node) is int and abs(node) < 2**63 for node in nodes) else names


def _from_networkx(network: Any, request: Request) -> Graph:
    nodes, directed, default = list(network), network.is_directed(), network.graph.get("edge_default")
    graph = conversion.Graph(
        {node: network.nodes[node] for node in nodes},
        [(*edge, directed) for edge in network.edges(data=True)],
        directed,
        edge_default=default if isinstance(default, dict) else {},
    )
    names, ends = _names(nodes)
    table = conversion.of_graph(_NAME, "NetworkX graph", graph, ends, request)
    # As in NetworkX, no attribute but `weight` is taken for it unasked.
    weight = request.columns.get("weight") or next(
        (key for key in table.rows.column_names if key.lower() == "weight"), "none"
    )
    form = f"NetworkX graph, {'no weight' if weight == 'none' else f'weight={weight}'}"
    table = replace(table, form=form, defined={**table.defined, "weight": weight})
    return Graph(nodes, names, table, attributes=[network.nodes[node] for node in nodes])


def _is_adjacency(table: pd.DataFrame) -> bool:
    """Whether rows and columns are the same nodes. A short edge table without a header only looks like that."""
    unlabelled = len(table) <= 3 and pd.api.types.is_integer_dtype(table.columns)
    return len(table) == table.shape[1] and set(table.index) == set(table.columns) and not unlabelled


def _from_matrix(matrix: Any, request: Request) -> Graph:
    labels = None
    if isinstance(matrix, pd.DataFrame):
        labels, matrix = matrix.index.tolist(), matrix[matrix.index].to_numpy()
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The network is an array of {matrix.dtype} with the shape {matrix.shape}, and no square matrix of "
            "weights. If its rows are edges, give pandas.DataFrame(rows, columns=['source', 'target'])."
        )
    if (weight := request.columns.get("weight", "none")).lower() not in ("none", "weight"):
        raise InputError(f"A matrix has no attribute {quoted(weight)}: its entries are the weights. Leave out weight.")
    nodes = list(range(matrix.shape[0])) if labels is None else labels
    names, ends = _names(nodes)
    return Graph(nodes, names, conversion.of_matrix(_NAME, "adjacency matrix", matrix, ends, request))
