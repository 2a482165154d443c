"""A graph as GEXF 1.2 or GraphML, each as its schema wants it. NetworkX's writers break both."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lxml import etree
from lxml.builder import ElementMaker

_TYPES = {bool: "boolean", int: "long", float: "double"}


class ExportedGraph(NamedTuple):
    """Each node's attributes by its name, and the edges as (name, name, weight)."""

    nodes: Mapping[str, Mapping[str, Any]]
    edges: Sequence[tuple[str, str, float]]
    directed: bool

    @property
    def types(self) -> dict[str, str]:
        return {key: _TYPES[type(value)] for key, value in next(iter(self.nodes.values()), {}).items()}

    @property
    def kind(self) -> str:
        return "directed" if self.directed else "undirected"


def _maker(namespace: str) -> Any:
    return ElementMaker(namespace=namespace, nsmap={None: namespace})


def _document(root: Any) -> bytes:
    return bytes(etree.tostring(root, xml_declaration=True, encoding="utf-8", pretty_print=True))


def gexf(graph: ExportedGraph) -> bytes:
    tag = _maker("http://www.gexf.net/1.2draft")
    declared = (tag.attribute(id=key, title=key, type=kind) for key, kind in graph.types.items())
    nodes = (
        tag.node(
            tag.attvalues(*(tag.attvalue({"for": key}, value=str(value).lower()) for key, value in own.items())),
            id=name,
            label=name,
        )
        for name, own in graph.nodes.items()
    )
    edges = (
        tag.edge(id=str(number), source=src, target=dst, weight=str(weight))
        for number, (src, dst, weight) in enumerate(graph.edges)
    )
    parts = tag.attributes({"class": "node"}, *declared), tag.nodes(*nodes), tag.edges(*edges)
    return _document(tag.gexf(tag.graph(*parts, defaultedgetype=graph.kind, mode="static"), version="1.2"))


def graphml(graph: ExportedGraph) -> bytes:
    """An id there is one word. Unless all the names are, the ids are numbers, and only `label` has the name."""
    tag = _maker("http://graphml.graphdrawing.org/xmlns")
    are_words = all(re.fullmatch(r"[\w.:-]+", name, re.ASCII) for name in graph.nodes)
    ids = {name: name if are_words else f"n{number}" for number, name in enumerate(graph.nodes)}
    declared = [
        ("node", "label", "string"),
        *(("node", *each) for each in graph.types.items()),
        ("edge", "weight", "double"),
    ]
    keys = (tag.key({"for": owner, "attr.name": key, "attr.type": kind}, id=key) for owner, key, kind in declared)
    nodes = (
        tag.node(
            tag.data(name, key="label"),
            *(tag.data(str(value).lower(), key=key) for key, value in own.items()),
            id=ids[name],
        )
        for name, own in graph.nodes.items()
    )
    edges = (
        tag.edge(tag.data(str(weight), key="weight"), source=ids[src], target=ids[dst])
        for src, dst, weight in graph.edges
    )
    return _document(tag.graphml(*keys, tag.graph(*nodes, *edges, edgedefault=graph.kind)))
