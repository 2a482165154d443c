"""Arguments about nodes: a value for each of them, or a list of some.

`graph` is None where the network is not in memory. Then nothing can go by an attribute or by position.
"""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from opinion_spark.errors import InputError
from opinion_spark.objects.arguments import quoted, unusable
from opinion_spark.objects.graph import UNKNOWN, Graph
from opinion_spark.opinions.options import ATTRIBUTE_PREFIX

_NODE_COLUMNS = ("node", "name", "id")


def _is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float | np.floating) and value != value)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def names_attribute(value: Any, graph: Graph | None) -> bool:
    if graph is None or not isinstance(value, str):
        return False
    return value.startswith(ATTRIBUTE_PREFIX) or (graph.has_attribute(value) and graph.place(value) == UNKNOWN)


def values(given: Any, argument: str, graph: Graph | None) -> list[tuple[Any, Any]]:
    """(node, value) for each node that has a value. None and NaN are no value."""
    if isinstance(given, str) and graph:
        given = graph.attribute(given.removeprefix(ATTRIBUTE_PREFIX), argument)
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(given, Mapping | pd.Series):
        pairs = given.items()
    elif _is_array(given) and graph:
        pairs = zip(graph.array_order(len(given), argument), given, strict=True)
    else:
        also = ", an array in the order of the nodes, or the name of a node attribute" if graph else " or a file"
        raise unusable(argument, given, f"a dict or a Series by node, a table of nodes and values{also}")
    return [(node, value) for node, value in pairs if not _is_missing(value)]


def members(given: Any, argument: str, graph: Graph | None) -> list[Any]:
    """The nodes that are listed, in their order, or those that are marked True."""
    if isinstance(given, Mapping) or names_attribute(given, graph) or _is_mask(given):
        return _marked(values(given, argument, graph), argument)
    if _is_one_node(given, argument, graph):
        return [given]
    if isinstance(given, str):
        return [name for name in map(str.strip, given.split(",")) if name]
    if not isinstance(given, Iterable) or isinstance(given, bytes) or getattr(given, "ndim", 1) != 1:
        raise unusable(argument, given, "a list of nodes, or True and False for each node")
    if isinstance(given, pd.Series) and _may_be_by_node(given, graph):
        raise InputError(
            f"{argument} is a Series whose index may be the nodes. Say which part is meant: series.index or "
            "series.tolist() for a list of nodes, or series.to_dict() for a value for each."
        )
    nodes = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    if _may_be_values(nodes, graph):
        raise InputError(
            f"{argument} repeats whole numbers, so it may be a value for each node and no list of nodes. Give True "
            "and False for a mask, decimal numbers for weights, or each node once."
        )
    return nodes


def is_weighted(audience: Any, graph: Graph | None) -> bool:
    """Whether an audience is weights, for `values`, and not a list, for `members`."""
    if isinstance(audience, pd.Series) and pd.api.types.is_integer_dtype(audience):
        return not pd.api.types.is_integer_dtype(audience.index)
    if isinstance(audience, pd.Series) or _is_array(audience):
        return any(isinstance(each, float | np.floating) for each in audience)
    return isinstance(audience, Mapping) or names_attribute(audience, graph)


def _is_mask(given: Any) -> bool:
    if not (_is_array(given) or isinstance(given, pd.Series)):
        return False
    return len(given) > 0 and all(isinstance(each, bool | np.bool_) for each in given)


def _marked(pairs: list[tuple[Any, Any]], argument: str) -> list[Any]:
    for node, mark in pairs:
        if not isinstance(mark, Number | np.bool_) or mark not in (0, 1):
            raise InputError(
                f"{argument} has {quoted(mark)} for the node {quoted(node)}. Give True or False for each node, "
                "or a list of the nodes."
            )
    return [node for node, mark in pairs if mark]


def _is_one_node(given: Any, argument: str, graph: Graph | None) -> bool:
    if isinstance(given, bool):
        return False
    if isinstance(given, int | np.integer):
        return True
    is_container = isinstance(given, Iterable) and not isinstance(given, str | bytes | tuple | frozenset)
    if graph is None or is_container or graph.place(given) == UNKNOWN:
        return False
    if isinstance(given, tuple | frozenset) and given and UNKNOWN not in graph.places(given):
        raise InputError(f"{argument}: {quoted(given)} is a node, and so are its parts. Give a list of the nodes.")
    return True


def _may_be_by_node(series: pd.Series, graph: Graph | None) -> bool:
    """`degrees.nlargest(5)` has its nodes in the index, and `table["node"]` has them in its cells."""
    if str(series.name).lower() in _NODE_COLUMNS or not pd.api.types.is_numeric_dtype(series):
        return False
    if series.index.equals(pd.RangeIndex(len(series))):
        return graph is not None and len(series) == len(graph.nodes)
    return graph is None or UNKNOWN not in graph.places(series.index)


def _may_be_values(nodes: list[Any], graph: Graph | None) -> bool:
    if not all(isinstance(node, Number) for node in nodes) or len(set(nodes)) == len(nodes):
        return False
    return len(nodes) == len(graph.nodes) if graph else len(nodes) > 2 and set(nodes) <= {0, 1}
