"""What a caller asks of the readers."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from opinion_spark.errors import InputError, suggestion

# The kinds of record: edges, papers, (node, value) rows, (node, label) rows and names.
GRAPH, PAPERS, VALUES, LABELS, NAMES = "graph", "papers", "values", "labels", "names"
# A table of weights or a plain list, whichever the input turns out to be.
VALUES_OR_NAMES = (VALUES, NAMES)
# Two quantities that the readers know: an answer of yes or no, and the nodes of a list of those not to choose.
RESPONSE, BARRED = "response", "barred node"


@dataclass(frozen=True)
class Allowed:
    """The numbers from `low` to `high`, both included. In a message, another is the `fault` and these are `wanted`."""

    low: float
    high: float
    fault: str
    wanted: str


NOT_NEGATIVE = Allowed(0.0, sys.float_info.max, "negative", "that is not negative")
_POSITIVE = Allowed(sys.float_info.min, sys.float_info.max, "not above 0", "above 0")
_CHANCE = Allowed(0.0, 1.0, "not a chance", "from 0 to 1, such as 0.4 for 40%")
_PROPER_SHARE = Allowed(sys.float_info.min, math.nextafter(1, 0), "not between 0 and 1", "above 0 and below 1")


@dataclass(frozen=True)
class Request:
    """`columns` maps a role to a column's name, its position from 1, or "none"."""

    kinds: tuple[str, ...] = (PAPERS, GRAPH)
    format: str = "auto"
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    sheet: str | None = None
    author_separator: str | None = None
    directed: bool | None = None
    # The kinds of edge to keep. Empty for all.
    relations: tuple[str, ...] = ()
    # Whether to read each row's time.
    timed: bool = False
    bad_share: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    # What the values are, which picks their column from a table that has several.
    quantity: str = "opinion"
    # For a setting about nodes. They are checked once the names are matched to the graph.
    allowed: Allowed = NOT_NEGATIVE
    # The number that each word stands for. None where the caller has no such flag.
    labels: Mapping[str, float] | None = None
    # The flag that maps columns, for messages. None where the caller has no such flag.
    columns_flag: str | None = "--columns"

    @property
    def is_network(self) -> bool:
        return GRAPH in self.kinds or PAPERS in self.kinds

    @property
    def is_two_mode(self) -> bool:
        """Whether the flags ask for a row for each author of each paper."""
        return "paper" in self.columns or "author" in self.columns

    def drops(self, role: str) -> bool:
        return self.columns.get(role, "").lower() == "none"


def about_nodes(kinds: tuple[str, ...], quantity: str, allowed: Allowed = NOT_NEGATIVE) -> Request:
    """For a table about nodes that no flag maps the columns of."""
    return Request(kinds=kinds, quantity=quantity, allowed=allowed, columns_flag=None)


# What each setting that may name such a table asks of it.
ABOUT_NODES = {
    "stubbornness": about_nodes((VALUES,), "stubbornness", _POSITIVE),
    "susceptibility": about_nodes((VALUES,), "susceptibility", _PROPER_SHARE),
    "accept": about_nodes((VALUES,), "acceptance", _CHANCE),
    "costs": about_nodes((VALUES,), "cost"),
    "audience": about_nodes(VALUES_OR_NAMES, "weight"),
    "groups": about_nodes((LABELS,), "group"),
    "responses": Request(kinds=(LABELS,), quantity=RESPONSE, timed=True, columns_flag=None),
    **dict.fromkeys(("won", "targets", "include", "only", "previous", "forget"), about_nodes((NAMES,), "node")),
    **dict.fromkeys(("lost", "exclude"), about_nodes((NAMES,), BARRED)),
}


def column_mapping(pairs: Iterable[str], roles: Iterable[str], flag: str) -> dict[str, str]:
    """Parse ("source=from", "weight=3")."""
    known = list(roles)
    mapping: dict[str, str] = {}
    for pair in pairs:
        role, _, column = (part.strip() for part in pair.partition("="))
        role = role.lower()
        if role not in known or not column or role in mapping:
            raise InputError(
                f"{flag} takes ROLE=COLUMN once for each role, not {pair!r}. The roles are {', '.join(known)}."
                + ("" if role in known else suggestion(role, known))
            )
        mapping[role] = column
    return mapping
