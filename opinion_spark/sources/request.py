"""What a caller asks of the readers."""

import math
import shlex
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from opinion_spark.errors import InputError, suggestion

# The kinds of record: edges, papers, (node, value) rows, (node, label) rows and names.
GRAPH, PAPERS, VALUES, LABELS, NAMES = "graph", "papers", "values", "labels", "names"
# A table whose every column is an attribute of its people.
ROSTER = "roster"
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
    # Whether the names are taken as they stand, since the nodes are given beside the edges.
    exact_names: bool = False
    # The kinds of edge to keep. Empty for all.
    relations: tuple[str, ...] = ()
    # Whether to read each row's time.
    timed: bool = False
    # "dmy" or "mdy", for dates that prove neither.
    date_order: str | None = None
    # More cells that mean nobody or no answer. Once it is given, a word such as NA that it lacks is a name.
    missing: tuple[str, ...] | None = None
    bad_share: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    # What the values are, which picks their column from a table that has several.
    quantity: str = "opinion"
    # For a setting about nodes. They are checked once the names are matched to the graph.
    allowed: Allowed = NOT_NEGATIVE
    # The number that each word stands for. None where the caller has no such flag.
    labels: Mapping[str, float] | None = None
    # The questions whose scale runs the other way.
    reversed: tuple[str, ...] = ()
    # The flag or the keyword that maps columns, for messages.
    columns_flag: str = "--columns"
    # For a table about people that --people-columns maps, its setting.
    setting: str = ""

    @property
    def is_network(self) -> bool:
        return GRAPH in self.kinds or PAPERS in self.kinds

    @property
    def is_two_mode(self) -> bool:
        """Whether the flags ask for a row for each author of each paper."""
        return "paper" in self.columns or "author" in self.columns

    @property
    def encoding_flag(self) -> str:
        return "--encoding" if self.is_network else "--people-encoding"

    @property
    def main_role(self) -> str:
        """Of a table about people, the one that its setting's name stands for in --people-columns."""
        return "node" if self.kinds in ((NAMES,), (ROSTER,)) else "value"

    def columns_advice(self, columns: Mapping[str, str]) -> str:
        """How the caller would ask for these columns."""
        roles = {
            role: self.setting if role == self.main_role else f"{self.setting}.{role}"
            for role in columns
            if self.setting
        }
        pairs = ",".join(f"{roles.get(role, role)}={column}" for role, column in columns.items())
        is_flag = self.columns_flag.startswith("-")
        return f"{self.columns_flag} {shlex.quote(pairs)}" if is_flag else f"{self.columns_flag}={pairs!r}"

    def drops(self, role: str) -> bool:
        return self.columns.get(role, "").lower() == "none"


def _about(kinds: tuple[str, ...], quantity: str, allowed: Allowed = NOT_NEGATIVE) -> Request:
    return Request(kinds=kinds, quantity=quantity, allowed=allowed, timed=quantity == RESPONSE)


# What each setting that may name such a table asks of it.
_ASKED = {
    "stubbornness": _about((VALUES,), "stubbornness", _POSITIVE),
    "susceptibility": _about((VALUES,), "susceptibility", _PROPER_SHARE),
    "accept": _about((VALUES,), "acceptance", _CHANCE),
    "costs": _about((VALUES,), "cost"),
    "audience": _about(VALUES_OR_NAMES, "weight"),
    "groups": _about((LABELS,), "group"),
    "responses": _about((LABELS,), RESPONSE),
    **dict.fromkeys(("won", "targets", "include", "only", "previous", "forget"), _about((NAMES,), "node")),
    **dict.fromkeys(("lost", "exclude"), _about((NAMES,), BARRED)),
}
ABOUT_NODES = {name: replace(each, setting=name, columns_flag="--people-columns") for name, each in _ASKED.items()}
PEOPLE = Request(kinds=(ROSTER,), quantity="node", setting="people", columns_flag="--people-columns")
# For any of those settings, and for the opinions, this names a node attribute in place of a file.
ATTRIBUTE_PREFIX = "attribute:"


def column_mapping(pairs: Iterable[str], roles: Iterable[str], flag: str, shown: str = "") -> dict[str, str]:
    """Parse ("source=from", "weight=3")."""
    known = list(roles)
    mapping: dict[str, str] = {}
    for pair in pairs:
        role, _, column = (part.strip() for part in pair.partition("="))
        role = role.lower()
        if role not in known or not column or role in mapping:
            raise InputError(
                f"{flag} takes ROLE=COLUMN once for each role, not {pair!r}. The roles are {shown or ', '.join(known)}."
                + ("" if role in known else suggestion(role, known))
            )
        mapping[role] = column
    return mapping
