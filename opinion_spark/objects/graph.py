"""A graph as the caller gave it: their own node objects, and a table of its edges."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opinion_spark.errors import InputError, suggestion
from opinion_spark.sources.cells import EXACT, clean_name
from opinion_spark.sources.tables.table import Table

UNKNOWN = -1


def name_of(node: Any) -> str:
    """The text that stands for a node in a table."""
    node = node.item() if isinstance(node, np.number | np.bool_) else node
    # pandas turns a column of whole numbers into floats as soon as one is missing.
    is_whole = isinstance(node, float) and node.is_integer() and abs(node) <= EXACT
    return clean_name(
        node.decode(errors="replace") if isinstance(node, bytes) else str(int(node) if is_whole else node)
    )


@dataclass(frozen=True, eq=False)
class Graph:
    """`names` are the nodes as text, and break ties.

    `is_whole` is False for an edge table. Its nodes have no order, and the rules for its cells may drop or add some.
    """

    nodes: list[Any]
    names: list[str]
    edges: Table
    is_whole: bool = True
    attributes: Sequence[Mapping[Any, Any]] = ()

    @cached_property
    def _by_node(self) -> dict[Any, int]:
        return {node: place for place, node in enumerate(self.nodes)}

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def place(self, node: Any) -> int:
        """Where a node is, given as itself or by its name, or UNKNOWN."""
        try:
            return self._by_node[node]
        except KeyError:
            return self._by_name.get(name_of(node), UNKNOWN)
        except TypeError:  # A list cannot be a node.
            return UNKNOWN

    def places(self, nodes: Iterable[Any]) -> NDArray[np.intp]:
        return np.fromiter(map(self.place, nodes), np.intp)

    def named(self, names: Iterable[str]) -> list[Any]:
        """The caller's objects for these names. One that is not in the graph stays text."""
        return [self.nodes[self._by_name[name]] if name in self._by_name else name for name in names]

    def narrowed(self, names: Iterable[str]) -> "Graph":
        """With exactly the nodes of these names, in the same order."""
        kept = set(names)
        ordered = [name for name in self.names if name in kept] + sorted(kept.difference(self.names))
        return replace(self, nodes=self.named(ordered), names=ordered)

    def has_attribute(self, key: str) -> bool:
        return any(key in own for own in self.attributes)

    def attribute(self, key: str, argument: str) -> dict[Any, Any]:
        """The value of each node that has one."""
        if not self.has_attribute(key):
            known = sorted({str(each) for own in self.attributes for each in own})
            raise InputError(
                f"{argument}: no node has the attribute {key[:60]!r}. Found: {', '.join(known[:20]) or 'none'}."
                + (suggestion(key, known) or " Give a dict or a Series of the values.")
            )
        return {node: own[key] for node, own in zip(self.nodes, self.attributes, strict=True) if key in own}

    def array_order(self, length: int, argument: str) -> list[Any]:
        """The nodes to which the entries of an array belong."""
        if length != len(self.nodes):
            raise InputError(
                f"{argument} has {length:,} values for {len(self.nodes):,} nodes. Give one for each node, or a dict."
            )
        numbers = list(range(length))
        numbered = all(number in self._by_node for number in numbers)
        if self.is_whole and (not numbered or self.nodes == numbers):
            return self.nodes
        if numbered and not self.is_whole:
            return numbers
        if numbered:
            raise InputError(
                f"{argument} is an array, and the graph holds its nodes 0 to {length - 1} in another order. Say which "
                "is meant: dict(enumerate(values)) goes by number, and dict(zip(graph, values)) by the graph's order."
            )
        raise InputError(
            f"{argument} is an array, but an edge table gives its nodes no order. Give a dict or a Series."
        )
