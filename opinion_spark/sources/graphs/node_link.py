"""Graphs in JSON: the node-link form of NetworkX, D3, Cytoscape, graphology and VOSviewer, and adjacency forms.

NetworkX's reader is not used: it takes D3's positions for ids, merges repeated edges, and makes up missing nodes.
"""

import json
import re
from contextlib import suppress
from typing import Any

from opinion_spark.sources.cells import EXACT
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs.conversion import Link, WholeGraph
from opinion_spark.sources.report import BadRecord, brief

_ID_KEYS = ("id", "key", "name", "label")
_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"), ("source_id", "target_id"))


def is_graph(file: InputFile) -> bool:
    """Whether the file is one object, with lists of nodes and links or with each node's neighbours."""
    # An object that starts a line after another is a further record, and a search's reply is no graph.
    is_other = re.search(r'\}[ \t]*\n\s*[^\s,\]}]|"(?:authorships|message-type|date-parts)"', file.opening)
    if re.match(r'\s*\{\s*"', file.opening) and not is_other:
        with suppress(ValueError, RecursionError):  # The other readers of JSON name its faults.
            value = json.loads(file.text())
            return _lists(value) is not None or _is_adjacency(value)
    return False


def _lists(value: dict[str, Any]) -> tuple[list[Any], list[Any]] | None:
    """The nodes and the links."""
    if isinstance(network := value.get("network"), dict) and isinstance(network.get("items"), list):  # VOSviewer's
        listed = map(_record, network["links"] if isinstance(network.get("links"), list) else [])
        return network["items"], [{"weight": link.pop("strength", 1), **link} for link in listed]
    inner = _record(next((value[key] for key in ("elements", "graph") if "nodes" in _record(value.get(key))), value))
    nodes = inner.get("nodes", [])
    if isinstance(nodes, dict):
        nodes = [{**_record(data), "id": key} for key, data in nodes.items()]
    links = next((inner[key] for key in ("links", "edges") if isinstance(inner.get(key), list)), None)
    if isinstance(nodes, list) and isinstance(inner.get("adjacency"), list):
        pairs = zip(nodes, inner["adjacency"], strict=False)
        links = [
            {**_record(end), "source": _record(node).get("id"), "target": _record(end).get("id")}
            for node, ends in pairs
            for end in (ends if isinstance(ends, list) else [ends])
        ]
    return (nodes, links) if isinstance(nodes, list) and links is not None else None


def _is_adjacency(value: dict[str, Any]) -> bool:
    """Whether the keys draw on the same names as what is listed under them."""
    if not all(isinstance(ends, list | dict) for ends in value.values()):
        return False
    # So do the numbers of a table's columns and rows. But there every column has every row.
    is_frame = len({tuple(ends) if isinstance(ends, dict) else key for key, ends in value.items()}) == 1
    if is_frame and not all(
        isinstance(ends, dict) and ends.get(key) == 0 and len(ends) == len(value) for key, ends in value.items()
    ):
        return False
    listed = [end for ends in value.values() for end in ends]
    return all(isinstance(end, str | int) for end in listed) and any(str(end) in value for end in listed)


def _record(entry: Any) -> dict[str, Any]:
    """An entry's fields by their names in lower case, with those that some libraries keep one level down."""
    if not isinstance(entry, dict):
        return {}
    inner = (entry[key] for key in ("data", "attributes", "metadata") if isinstance(entry.get(key), dict))
    return {key.lower(): each for key, each in {**next(inner, {}), **entry}.items()}


def _name(value: Any) -> str:
    # JSON has no tuples, so NetworkX writes such a node as a list.
    if isinstance(value, dict):
        value = next((value[key] for key in _ID_KEYS if key in value), None)
    if isinstance(value, float) and value.is_integer() and abs(value) <= EXACT:
        value = int(value)
    return "" if value is None else str(tuple(value) if isinstance(value, list) else value)


def load(text: str) -> WholeGraph:
    value = json.loads(text)
    if not (lists := _lists(value)):
        return _from_adjacency(value)
    records = [_record(node) if isinstance(node, dict) else {"id": node} for node in lists[0]]
    ids = [_name(record) or str(place) for place, record in enumerate(records)]
    if len(set(ids)) < len(ids) and not any("id" in record for record in records):
        ids = [str(place) for place in range(len(ids))]
    nodes = dict(zip(ids, records, strict=True))
    if len(nodes) < len(ids):
        raise BadRecord("Some nodes have the same id. Give each node an id of its own.")
    if isinstance(value.get("adjacency"), list) and len(value["adjacency"]) != len(records):
        raise BadRecord('"adjacency" must have one list for each of the "nodes". Export the graph again.')
    settings = {**_record(value.get("graph")), **_record(value.get("options")), **value}
    said = settings.get(
        "directed", {"directed": True, "mixed": True, "undirected": False}.get(str(settings.get("type")))
    )
    links = [_link(entry, bool(said)) for entry in lists[1]]
    ends = [end for link in links for end in link[:2]]
    # In D3, links give their ends by position unless the nodes have ids.
    is_placed = all(type(end) is int and 0 <= end < len(ids) for end in ends) and not (
        any("id" in record for record in records) and nodes.keys() >= set(map(str, ends))
    )
    name = ids.__getitem__ if is_placed else _name
    links = [(name(source), name(target), data, is_arc) for source, target, data, is_arc in links]
    if unknown := next((end for link in links for end in link[:2] if nodes and end not in nodes), None):
        raise BadRecord(f"A link has the end {brief(unknown)}, which is not among the nodes. Add or correct it.")
    if "adjacency" in value and not said:
        links = [link for link in links if link[0] <= link[1]]
    return WholeGraph(nodes, links, None if said is None else bool(said))


def _link(entry: Any, directed: bool) -> Link:
    if isinstance(entry, list) and len(entry) in (2, 3):
        rest = entry[2] if entry[2:] else {}
        return entry[0], entry[1], rest if isinstance(rest, dict) else {"weight": rest}, directed
    data = _record(entry)
    for source, target in _END_KEYS:
        if data.get(source) is not None and data.get(target) is not None:
            return data[source], data[target], data, bool(data.get("directed", directed and not data.get("undirected")))
    raise BadRecord(f"The link {brief(entry)} has no source and target. Correct or remove it.")


def _from_adjacency(value: dict[str, Any]) -> WholeGraph:
    """Each entry is kept in its direction, since the form does not say whether direction matters."""
    is_full = all(isinstance(row, dict) and row.keys() == value.keys() for row in value.values())
    if is_full and any(value[one][other] != value[other][one] for one in value for other in value):
        raise BadRecord(
            "This matrix is not symmetric, and JSON does not say whether it goes by row or, as pandas writes it, "
            "by column. Save it as CSV."
        )
    links: list[Link] = []
    for node, ends in value.items():
        for end in ends:
            data = ends[end] if isinstance(ends, dict) else {}
            if data not in (0, None):
                links.append((node, _name(end), data if isinstance(data, dict) else {"weight": data}, True))
    return WholeGraph({node: {} for node in value}, links, None, arcs_count=False)
