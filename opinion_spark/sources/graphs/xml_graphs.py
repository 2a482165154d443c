"""GraphML and GEXF, an element at a time.

NetworkX's readers are not used: they hold the whole tree, refuse a mix of directed and undirected edges, and stop at
GEXF 1.3's types and times and at the `type` that NetworkX itself writes for an attribute of that name.
"""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from opinion_spark.sources import xml_text
from opinion_spark.sources.graphs.conversion import Graph, Link
from opinion_spark.sources.report import BadRecord

_WHOLE = ("int", "integer", "long", "short", "byte", "biginteger")
_FRACTIONAL = ("float", "double", "bigdecimal")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def _elements(text: str, *names: str) -> Iterator[tuple[str, Any]]:
    """The elements of these names as each ends. Nodes and edges are then freed."""
    from lxml import etree

    data = text.encode()
    prolog = xml_text.prolog(data)
    body = io.BytesIO(b"\n" * prolog.count(b"\n") + xml_text.resolve(data[len(prolog) :], {}, "utf-8"))
    del data
    for _, element in etree.iterparse(
        body, tag=[f"{{*}}{name}" for name in names], resolve_entities="internal", no_network=True
    ):
        name = element.tag.rpartition("}")[2]
        yield name, element
        if name in ("node", "edge"):
            element.clear()
            while element.getprevious() is not None:
                del element.getparent()[0]


def _required(element: Any, name: str) -> str:
    if (value := element.get(name)) is None:
        raise BadRecord(
            f"An element lacks its attribute {name}. Correct it, or export the file again.", element.sourceline
        )
    return str(value)


def _link(edge: Any, data: dict[str, Any], is_arc: bool) -> Link:
    return _required(edge, "source"), _required(edge, "target"), data, is_arc


def _declared(keys: dict[str, tuple[str, str]], element: Any, attribute: str) -> tuple[str, str]:
    """The name and the type of the attribute that an element gives a value of."""
    if (key := _required(element, attribute)) not in keys:
        raise BadRecord(f"The attribute {key[:40]!r} is not declared. Export the file again.", element.sourceline)
    return keys[key]


def _typed(text: str, type: str) -> Any:
    """A value that is not of its type stays text, which is an error only where it is used as a number."""
    with suppress(ValueError):
        if type in _WHOLE or type in _FRACTIONAL:
            return int(text) if type in _WHOLE else float(text)
    return _TRUTH.get(text.strip().lower(), text) if type == "boolean" else text


def _graphml_data(element: Any, keys: dict[str, tuple[str, str]]) -> dict[str, Any]:
    found = {}
    for data in element.iterchildren("{*}data"):
        name, type = _declared(keys, data, "key")
        if not len(data):
            found[name] = _typed(data.text or "", type)
        elif (label := next(data.iter("{*}NodeLabel"), None)) is not None:  # yEd keeps it with the drawing.
            found["label"] = label.text
    return found


def load_graphml(text: str) -> Graph:
    graph = Graph({}, [])
    keys: dict[str, tuple[str, str]] = {}
    graphs: list[str | None] = []
    for name, element in _elements(text, "key", "graph", "node", "edge", "hyperedge"):
        if name == "edge":
            way = element.get("directed", element.getparent().get("edgedefault", "")).lower()
            graph.links.append(_link(element, _graphml_data(element, keys), way in ("true", "1", "directed")))
        elif name == "node":
            graph.nodes.setdefault(_required(element, "id"), {}).update(_graphml_data(element, keys))
        elif name == "key":
            key = _required(element, "id")
            title, type = keys[key] = element.get("attr.name", key), element.get("attr.type", "string")
            defaults = {"node": graph.node_default, "edge": graph.edge_default}.get(element.get("for"), {})
            if default := element.findtext("{*}default"):
                defaults[title] = _typed(default, type)
        elif name == "hyperedge" or graphs:
            raise BadRecord(
                "The file holds several graphs, nested ones or hyperedges. Save one flat graph.", element.sourceline
            )
        else:
            graphs.append(element.get("edgedefault"))
    if not graphs:
        raise BadRecord("The file has no <graph>. Export it again.", 1)
    graph.directed = graphs == ["directed"] and not graph.links
    return graph


def _gexf_data(element: Any, keys: dict[str, tuple[str, str]]) -> dict[str, Any]:
    """An attribute that changes over time gives the list of its values."""
    values: dict[str, list[Any]] = {}
    for value in element.iterfind("{*}attvalues/{*}attvalue"):
        name, type = _declared(keys, value, "for" if "for" in value.attrib else "id")
        values.setdefault(name, []).append(_typed(_required(value, "value"), type))
    found = {name: each[0] if len(each) == 1 else each for name, each in values.items()}
    return found | {
        name: element.get(name) for name in ("pid", "start", "end", "kind", "weight") if name in element.attrib
    }


def load_gexf(text: str) -> Graph:
    graph, default, has_mutual = Graph({}, []), None, False
    keys: dict[str, dict[str, tuple[str, str]]] = {"node": {}, "edge": {"weight": ("weight", "double")}}
    for name, element in _elements(text, "attribute", "graph", "node", "edge"):
        if default is None:
            holder = element if name == "graph" else next(element.iterancestors("{*}graph"))
            default = holder.get("defaultedgetype", "undirected")
        if name == "edge":
            data, way = _gexf_data(element, keys["edge"]), element.get("type", default)
            if way.lower() not in ("directed", "undirected", "mutual"):
                data["type"], way = way, default
            has_mutual |= way.lower() == "mutual"
            graph.links.append(_link(element, data, way.lower() == "directed"))
        elif name == "node":
            data = _gexf_data(element, keys["node"]) | {"label": element.get("label")}
            graph.nodes.setdefault(_required(element, "id"), {}).update(data)
        elif name == "attribute":
            key, of = _required(element, "id"), element.getparent().get("class")
            title, type = keys.get(of, {})[key] = element.get("title", key), element.get("type", "string")
            if stated := element.findtext("{*}default"):
                (graph.edge_default if of == "edge" else graph.node_default)[title] = _typed(stated, type)
    if default is None:
        raise BadRecord("The file has no <graph>. Export it again.", 1)
    graph.directed = default == "directed" and (has_mutual or not graph.links)
    return graph
