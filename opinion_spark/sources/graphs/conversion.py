"""The one converter from a whole graph or a matrix to a table of edges, for files and for Python's objects alike.

The table's cells are raw. The rules for any table of edges then give them their meaning.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from opinion_spark.errors import InputError, suggestion
from opinion_spark.sources import limits
from opinion_spark.sources.cells import EXACT
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Direction, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.table import ArrowTable

# An edge's ends, its attributes, and whether it is directed.
Link = tuple[Any, Any, dict[str, Any], bool]
_ENDS = {"source": "1", "target": "2"}
# Attributes of edges that only repeat their ends, or are about their drawing or their place in the file.
_LAYOUT = (
    *("source", "target", "from", "to", "src", "dst", "source_id", "target_id", "directed", "undirected"),
    *("id", "key", "index", "label", "start", "end", "x", "y", "z", "r", "g", "b", "selected", "hidden"),
)


@dataclass
class Graph:
    """`directed` is what the file says, or None. If it or any link is directed, the other links go both ways."""

    nodes: dict[Any, dict[str, Any]]
    links: list[Link]
    directed: bool | None = False
    node_default: dict[str, Any] = field(default_factory=dict)
    edge_default: dict[str, Any] = field(default_factory=dict)
    # False for a form that keeps each link's direction without saying whether direction matters.
    arcs_count: bool = True


def of_graph(name: str, form: str, graph: Graph, names: Sequence[Any], request: Request, **about: Any) -> ArrowTable:
    """`names` are those of the nodes, in their order. `about` has further fields of the table."""
    directed = graph.directed or (graph.arcs_count and any(is_arc for *_, is_arc in graph.links))
    is_stated = directed or graph.directed is not None
    keeps_order = directed or (not is_stated and request.directed)
    places = {node: place for place, node in enumerate(graph.nodes)}
    rows = []
    for source, target, own, is_arc in graph.links:
        one, other = places[source], places[target]
        # Two undirected links of one pair add up, whichever way round they are written.
        rows.append((one, other, own) if is_arc or keeps_order or one <= other else (other, one, own))
        if directed and not is_arc and one != other:
            rows.append((other, one, own))
    called = pa.array(names) if names else pa.array([], pa.string())
    columns = {end: called.take(pa.array([row[at] for row in rows], pa.int64())) for at, end in enumerate(_ENDS)}
    for key in dict.fromkeys([*graph.edge_default, *(key for *_, own in rows for key in own)]):
        if str(key).lower() not in _LAYOUT or key in request.columns.values():
            default = graph.edge_default.get(key)
            columns.setdefault(str(key), as_cells([own.get(key, default) for *_, own in rows]))
    _require_attributes(name, list(columns)[2:], request)
    attributes = [_as_json({**graph.node_default, **own}) for own in graph.nodes.values()]
    about["defined"] = _ENDS | about.get("defined", {})
    nodes = pa.table({"name": called, "attributes": pa.array(attributes, pa.string())})
    direction = Direction(bool(directed)) if is_stated else None
    return ArrowTable.of(name, form, pa.table(columns), nodes=nodes, direction=direction, **about)


def _require_attributes(source: str, used: list[str], request: Request) -> None:
    for role, wanted in request.columns.items():
        if wanted.lower() not in ("none", *_ENDS, *map(str.lower, used)):
            raise InputError(
                f"{source}: no edge has the attribute {brief(wanted)} for the {role}. "
                f"Found: {', '.join(used[:20]) or 'none'}.{suggestion(wanted, used)}"
            )


def as_cells(values: Sequence[Any]) -> pa.Array:
    """Python's values as a column: of numbers if all are, and else of text. True is 1, and NaN stays no number."""
    if all(isinstance(value, float | np.floating | bool | np.bool_ | None) or _is_small(value) for value in values):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _is_small(value: Any) -> bool:
    return isinstance(value, int | np.integer) and abs(int(value)) <= EXACT


def _as_json(attributes: Mapping[Any, Any]) -> str | None:
    flat = {str(key): str(value) for key, value in attributes.items() if not isinstance(value, dict | list | None)}
    return json.dumps(flat) if flat else None


def require_size(source: str, nodes: int, entries: int) -> None:
    if nodes > limits.LISTED_NODES or entries > limits.MATRIX_ENTRIES:
        raise InputError(
            f"{source}: the matrix is over the limit of {limits.LISTED_NODES:,} rows or {limits.MATRIX_ENTRIES:,} "
            "entries that are not 0. Save it as an edge list."
        )


def of_matrix(name: str, form: str, matrix: Any, names: Sequence[Any], request: Request, **about: Any) -> ArrowTable:
    """Entry (i, j) of a square matrix is the weight with which i listens to j. A symmetric one is undirected."""
    from scipy import sparse

    require_size(name, len(names), matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix)))
    # SciPy has no sparse matrices of half precision.
    weights = sparse.csr_array(matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix, dtype=np.float64)
    entries = weights.copy().tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    for at in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        ends = f"{brief(names[entries.row[at]])} to {brief(names[entries.col[at]])}"
        raise InputError(f"{name}: the entry from {ends} is {entries.data[at]}. Write 0 where there is no edge.")
    if request.drops("weight"):
        entries.data[:] = 1
    symmetric = not (entries != entries.T).nnz
    is_triangular = (entries.row <= entries.col).all() or (entries.row >= entries.col).all()
    if is_triangular and not symmetric and request.directed is None:
        choices = [Choice("half of an undirected graph", "--no-directed"), Choice("a directed graph", "--directed")]
        raise doubt(f"{name}: the matrix has entries on one side of its diagonal only.", choices, request)
    direction = Direction(not symmetric, "evidence", f"the matrix is {'' if symmetric else 'not '}symmetric")
    return of_entries(name, form, sparse.triu(entries) if symmetric else entries, names, direction=direction, **about)


def of_entries(
    name: str, form: str, entries: Any, names: Sequence[Any], weighted: bool = True, **about: Any
) -> ArrowTable:
    """An edge for each entry of a sparse matrix in coordinate form."""
    called = pa.array(np.arange(names.start, names.stop) if isinstance(names, range) else names)
    columns = {"source": called.take(entries.row), "target": called.take(entries.col)}
    if weighted:
        columns["weight"] = entries.data
    is_alone = np.ones(len(called), bool)
    is_alone[entries.row] = is_alone[entries.col] = False
    nodes = pa.table({"name": called, "attributes": pa.nulls(len(called), pa.string())}).filter(is_alone)
    return ArrowTable.of(name, form, pa.table(columns), nodes=nodes, defined=_ENDS, **about)
