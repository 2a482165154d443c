"""The typed description of how an input is read. It is decided once, on the driver, and the parsers follow it.

Every decision goes by one rule. A flag wins. Then comes what the file declares, checked against its rows, then
evidence from the values, and last the format's convention. Where two readings stay plausible, see `ambiguity`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from opinion_spark.sources.reading.names import NOBODY
from opinion_spark.sources.reading.tally import Seen

Basis = Literal["flag", "declared", "evidence", "default"]


@dataclass(frozen=True)
class Decision:
    """One thing that was settled, as `inspect` shows it."""

    topic: str
    choice: str
    basis: Basis
    reason: str


@dataclass(frozen=True)
class AuthorStyle:
    """How one cell lists authors. `separator` is a regular expression, or None if the first rows need none."""

    separator: str | None = None
    # PubMed ends the list with a full stop, which is no part of the last name.
    final_stop: bool = False
    # Scopus writes "Lee, Ann (57190)".
    ids_in_brackets: bool = False
    # In "A; B & C" a conjunction parts the last two.
    final_and: bool = False


@dataclass(frozen=True)
class TimeStyle:
    """What a column's first times prove: the order in 04/05/2004, if any, and what its numbers count."""

    day_first: bool | None = None
    numbers: Literal["unix", "excel", "years"] = "unix"


@dataclass(frozen=True)
class TableReading:
    """What a table of any format holds. `places` has the index in `header` of each role's column."""

    kind: str
    header: tuple[str, ...]
    places: Mapping[str, int]
    decisions: tuple[Decision, ...] = ()
    decimal_mark: str | None = None
    authors: AuthorStyle = AuthorStyle()
    bounds: tuple[float, float] = (-math.inf, math.inf)
    # The number that each word stands for, or None where words cannot stand for values.
    labels: Mapping[str, float] | None = None
    warnings: tuple[str, ...] = ()
    # Warnings that many files may share, and so without a file's name.
    cautions: tuple[str, ...] = ()
    # For a role that is a field of its column's records, the keys that lead to it.
    paths: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The cells that name no node, and whether 7.0 is 7. See `names`.
    nobody: frozenset[str] = NOBODY
    pointed_ids: bool = False
    # The mark between the names in a cell that lists several targets.
    between_targets: str | None = None
    # For each role `unused_N`, the warning that a zero or a negative value in its column gives.
    watched: Mapping[str, str] = field(default_factory=dict)
    # The relations in the first rows, and those that were asked for.
    relations: frozenset[str] = frozenset()
    wanted_relations: tuple[str, ...] = ()
    # How far a repeated key can be trusted to mean a repeated paper, where the table's origin shows it.
    key_kind: Seen | None = None
    time_style: TimeStyle = TimeStyle()
    # Whether the labels are answers of yes or no. For a list, the one that each cell of the role `answer` must give.
    has_answers: bool = False
    only_answer: str | None = None
    # Whether a list is of those who must not be chosen.
    bars: bool = False

    def narrowed(self) -> "TableReading":
        """The same for rows that hold only the columns with a role, in the order of `places`."""
        header = tuple(self.header[place] for place in self.places.values())
        return replace(self, header=header, places={role: place for place, role in enumerate(self.places)})

    @property
    def summary(self) -> str:
        names = [name.strip() or f"column {place + 1}" for place, name in enumerate(self.header)]
        places = {role: place for role, place in self.places.items() if role not in self.watched}
        columns: dict[str, list[str]] = {}
        for role, place in places.items():
            column = ".".join([names[place], *self.paths.get(role, ())])
            columns.setdefault(role.partition("_")[0] if role.startswith(("target", "refusal")) else role, []).append(
                column
            )
        used = ", ".join(f"{role}={'+'.join(each)}" for role, each in columns.items())
        unused = [name for place, name in enumerate(names) if place not in places.values()]
        if "source" in self.places and "weight" not in self.places and unused:
            return f"{used}, no weight (not used: {', '.join(unused[:5])})"
        return used
