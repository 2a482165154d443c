"""What a read tells besides its rows: how each input was read, and what was left out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from opinion_spark.errors import InputError
from opinion_spark.sources.request import GRAPH, Request

Basis = Literal["flag", "declared", "evidence", "default"]


@dataclass(frozen=True)
class Decision:
    """One thing that was settled, as `inspect` shows it."""

    topic: str
    choice: str
    basis: Basis
    reason: str


class Seen(StrEnum):
    """What a reader met. Later steps skip the work for whatever none did."""

    # Rows that declare a node.
    NODES = "nodes"
    # A whole graph, whose nodes are told apart already.
    EXACT_NAMES = "exact names"
    # Keys of papers: those that identify one, those that different papers may share, and a column that may be no key.
    KEYS = "keys"
    LABELS = "labels"
    GUESSED_KEYS = "guessed keys"
    # Authors' ids.
    IDS = "ids"
    # Records that are no paper: one person's names, a disambiguation bin, and one author of a paper.
    PERSON = "person"
    BIN = "bin"
    AUTHORSHIP = "authorship"


class Reject(NamedTuple):
    """A bad record. `reason` gives the cause and the cure. A typed table has no lines."""

    file: str
    line: int | None
    reason: str
    record: str

    def __str__(self) -> str:
        return f"{self.file}{'' if self.line is None else f', line {self.line}'}: {self.reason}"


class BadRecord(Exception):
    """From a parser in Python. It gives the cause and the cure, and the line within what that parser was given."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Direction(NamedTuple):
    """What an input says about its edges, and how it does."""

    directed: bool
    basis: Basis = "declared"
    reason: str = "the file says so"


@dataclass
class Report:
    """`names` and `descriptions` have an entry for each file or table. `records` counts the bad ones too."""

    request: Request
    kind: str = ""
    names: list[str] = field(default_factory=list)
    descriptions: list[str] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    directions: list[Direction] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    seen: set[Seen] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    records: int = 0
    rejects: list[Reject] = field(default_factory=list)

    def enter(self, name: str, kind: str, description: str, decisions: Iterable[Decision] = ()) -> None:
        """Add an input."""
        if self.names and kind != self.kind:
            graph, papers = (name, self.names[0]) if kind == GRAPH else (self.names[0], name)
            raise InputError(f"{papers} is a bibliography and {graph} is a graph. Give inputs of one kind.")
        self.kind = kind
        self.names.append(name)
        self.descriptions.append(description)
        self.decisions += [each for each in decisions if each not in self.decisions]

    def add_records(self, count: int, bad: int = 0, rejects: Iterable[Reject] = ()) -> None:
        """`rejects` are those of the `bad` ones that were looked up. Without --max-bad-share, the first is raised."""
        self.records += count
        self.counts["bad_records"] += bad
        for reject in rejects:
            if not self.request.bad_share:
                is_exception = self.request.is_network and count - bad >= max(1, 4 * (bad - 1))
                raise InputError(f"{reject}{' --max-bad-share sets bad records aside.' if is_exception else ''}")
            self.rejects.append(reject)

    def require_few_bad(self) -> None:
        bad, share = self.counts["bad_records"], self.request.bad_share
        if bad > share * self.records * (1 + 1e-12):
            raise InputError(
                f"{bad:,} of {self.records:,} records are bad, which is more than --max-bad-share {share:g} allows. "
                f"The first is in {self.rejects[0]}"
            )

    @property
    def description(self) -> str:
        ways = Counter(self.descriptions)
        shown = [way if len(self.names) == 1 else f"{count} × {way}" for way, count in ways.most_common(3)]
        if len(ways) > 3:
            shown.append(f"{len(ways) - 3} more forms")
        return "; ".join(shown)

    def stated_direction(self, asked: bool | None) -> bool | None:
        """Whether the inputs say that they are directed; None if they do not say, or disagree and the user chose."""
        said = {each.directed for each in self.directions}
        if len(said) > 1 and asked is None:
            raise InputError(
                f"{', '.join(self.names[:3])}: some edges are marked directed and some undirected. Choose with "
                "--directed or --no-directed, and for --directed list each undirected edge both ways."
            )
        return said.pop() if len(said) == 1 else None

    def direction(self, asked: bool | None) -> tuple[bool, Decision]:
        """Whether the graph is directed, and why."""
        if asked is not None:
            found = Direction(asked, "flag", "as asked")
        elif self.stated_direction(asked) is None:
            found = Direction(False, "default", "the file does not say; --directed changes it")
        else:
            found = self.directions[0]
        choice = "directed" if found.directed else "undirected"
        return found.directed, Decision("direction", choice, found.basis, found.reason)


def brief(value: Any, length: int = 60) -> str:
    """A value as a message quotes it."""
    text = str(value).strip()
    return ascii(text[:length]) if not text[:length].isprintable() else repr(text[:length] + "…" * (len(text) > length))
