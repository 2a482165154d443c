"""What a piece of input held besides its rows."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum


class Seen(StrEnum):
    """What a reader met. Later steps skip the work for whatever none did."""

    # Rows that declare a node.
    NODES = "nodes"
    # Edges that state their direction.
    DIRECTED = "directed"
    UNDIRECTED = "undirected"
    # Keys of papers: those that identify one, those that different papers may share, and a column that may be no key.
    KEYS = "keys"
    LABELS = "labels"
    GUESSED_KEYS = "guessed keys"
    # Authors' ids, and names with DBLP's number for a homonym.
    IDS = "ids"
    NUMBERED = "numbered"
    # Records that are no paper: one person's names, a disambiguation bin, and one author of a paper.
    PERSON = "person"
    BIN = "bin"
    AUTHORSHIP = "authorship"
    # The bracket that ends a JSON array.
    CLOSED = "closed"


DIRECTIONS = {"directed": Seen.DIRECTED, "undirected": Seen.UNDIRECTED, "mutual": Seen.UNDIRECTED}
MOST_RELATIONS = 20


@dataclass(frozen=True)
class Fault:
    """`line` counts from 0 at the start of the piece. Tables and some libraries give none.

    `is_placed` says that the reason is a whole message, with its file.
    """

    line: int | None
    reason: str
    fatal: bool = False
    is_placed: bool = False


@dataclass
class Tally:
    """`counts` and `warnings` are shown to the user. A warning is given without its file's name."""

    lines: int = 0
    records: int = 0
    bad: int = 0
    fault: Fault | None = None
    counts: Counter[str] = field(default_factory=Counter)
    seen: set[Seen] = field(default_factory=set)
    warnings: set[str] = field(default_factory=set)
    # The first few kinds of edge that the piece names, such as "likes".
    relations: set[str] = field(default_factory=set)
    # A sum of hashes, in which an edge and its reverse cancel out. See `Reader.undirected_if_mutual`.
    imbalance: int = 0

    def add(self, other: "Tally") -> None:
        """Take in what other records of the same table held."""
        self.bad, self.fault = self.bad + other.bad, self.fault or other.fault
        self.records += other.records
        self.counts.update(other.counts)
        self.seen |= other.seen
        self.warnings |= other.warnings
        self.relations |= other.relations

    def keeps(self, relation: str, wanted: tuple[str, ...]) -> bool:
        """Note an edge's relation, and say whether the edge is wanted."""
        is_kept = not wanted or relation in wanted
        if relation and (relation in wanted or len(self.relations) < MOST_RELATIONS):
            self.relations.add(relation)
        if not is_kept:
            self.counts["edges_of_other_relations"] += 1
        return is_kept
