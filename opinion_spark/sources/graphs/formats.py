"""The formats that hold a whole graph or a matrix, and the choice among them."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa

from opinion_spark.backends.embedded import MemoryTables
from opinion_spark.errors import InputError
from opinion_spark.sources import xml_text
from opinion_spark.sources.cells import Cells, clean_name
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs import (
    adjacency_lists,
    gdf,
    gml,
    matrix_files,
    node_link,
    pajek,
    text_matrices,
    xml_graphs,
)
from opinion_spark.sources.graphs.conversion import Graph, of_graph
from opinion_spark.sources.report import BadRecord, Decision, Reject
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.grid import Grid
from opinion_spark.sources.tables.table import Table

# By its value of --format, each whole graph's title, the sign at its start, and its reader.
_WHOLE: dict[str, tuple[str, Callable[[InputFile], Any], Callable[[str], Graph]]] = {
    "graphml": ("GraphML", lambda file: xml_text.root(file) == "graphml", xml_graphs.load_graphml),
    "gexf": ("GEXF", lambda file: xml_text.root(file) == "gexf", xml_graphs.load_gexf),
    "node-link": ("node-link JSON", node_link.is_graph, node_link.load),
    "pajek": ("Pajek", lambda file: re.match(pajek.SIGN, file.start), pajek.load),
    "gml": ("GML", lambda file: re.match(gml.SIGN, file.start), gml.load),
    "gdf": ("GDF", lambda file: re.match(gdf.SIGN, file.start), gdf.load),
}
NAMES = (*_WHOLE, "mtx", "adjlist", "matrix")


def open_graph(file: InputFile, request: Request) -> Table | None:
    """If the file has the signature of one of these formats, or --format names one."""
    if table := matrix_files.open_matrix(file, request):
        return table
    for name, (title, sign, load) in _WHOLE.items():
        if request.format == name or (request.format == "auto" and sign(file)):
            if name == "pajek":
                pajek.require_one_mode(file, request)
            return _open_whole(xml_text.as_declared(file), title, load, request, _format(name, request))
    return None


def open_grid(grids: Sequence[Grid], request: Request) -> Table | None:
    """If these cells are an adjacency matrix or adjacency lists."""
    is_declared = adjacency_lists.is_declared(grids[0], request)
    if not is_declared and (shape := text_matrices.find_shape(grids, request)):
        return text_matrices.open_matrix(shape, request, _format("matrix", request, "its cells form a square"))
    if is_declared or adjacency_lists.is_evident(grids[0], request):
        reason = "its name or header says so" if is_declared else "each row starts with another node, and lists nodes"
        return adjacency_lists.open_lists(grids[0], request, _format("adjlist", request, reason))
    return None


def _format(name: str, request: Request, evidence: str | None = None) -> Decision:
    if request.format == name:
        return Decision("format", name, "flag", "as asked")
    return Decision("format", name, "evidence" if evidence else "declared", evidence or "it starts as this format does")


def _open_whole(file: InputFile, title: str, load: Callable[[str], Graph], request: Request, format: Decision) -> Table:
    text = file.text()
    naming = Decision("names", "labels, or else ids", "default", "a label is what people know a node by")
    about = {"decisions": [format, *file.decisions, naming], "storage": file.description}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = load(text)
        for source, target, _, _ in graph.links:
            graph.nodes.setdefault(source, {})
            graph.nodes.setdefault(target, {})
        graph.nodes = {node: {"id": node, **own} for node, own in graph.nodes.items()}
        return of_graph(file.name, title, graph, _node_names(graph), request, **about)
    except InputError:
        raise
    except BadRecord as error:
        line, reason = error.line, str(error)
    except Exception as error:  # The libraries let KeyError, TypeError and more out for a malformed file.
        cause = "nested too deeply" if isinstance(error, RecursionError) else str(getattr(error, "msg", error))[:200]
        line = getattr(error, "lineno", None)
        reason = f"The {title} is malformed or cut short ({cause}). Export or download it again."
    raise InputError(str(Reject(file.name, line, reason, "")))


def _node_names(graph: Graph) -> list[str]:
    """A node is called by its label, with its id where labels repeat, or else by its id."""
    labels = _as_ids([own.get("label", own.get("name")) for own in graph.nodes.values()], "the labels")
    ids = _as_ids(list(graph.nodes), "the nodes' ids")
    uses = Counter(label or id for label, id in zip(labels, ids, strict=True))
    names = [
        f"{label} ({id})" if label and uses[label] > 1 else label or id for label, id in zip(labels, ids, strict=True)
    ]
    for name, count in Counter(names).items():
        if count > 1 or not name:
            raise BadRecord(f"{count} of the nodes have the name {name!r}. Give each node a name of its own.")
    return names


def _as_ids(values: list[Any], where: str) -> list[str]:
    """By the rule for a table's cells, so that R's 1e+05 is 100000 here too."""
    texts = pa.array(["" if value is None else clean_name(str(value)) for value in values], pa.string())
    are_floats = pa.array([isinstance(value, float) for value in values], pa.bool_())
    cells = Cells(tables := MemoryTables())
    rule = f"{cells.id('name', 'is_float')}, {cells.lost_digits('name', tables.text(where), 'is_float')}"
    try:
        found = tables.fetch(f"SELECT {rule} FROM ({tables.of(pa.table({'name': texts, 'is_float': are_floats}))})")
    finally:
        tables.clear()
    if reason := next((reason for _, reason in found if reason), None):
        raise BadRecord(reason)
    return [name for name, _ in found]
