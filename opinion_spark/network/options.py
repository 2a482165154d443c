"""The settings of the ingest stage."""

import math
import re
from dataclasses import dataclass, replace

from opinion_spark.errors import InputError, suggestion
from opinion_spark.flags import option
from opinion_spark.network import timing
from opinion_spark.sources.bibliographies import tables as papers
from opinion_spark.sources.edges import columns as edges
from opinion_spark.sources.formats import CHOICES as FORMATS
from opinion_spark.sources.people import columns as people
from opinion_spark.sources.request import ABOUT_NODES, Request, column_mapping
from opinion_spark.sources.times import DATE_ORDERS

WEIGHTINGS = ("unit", "count", "papers", "fractional")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class IngestOptions:
    """How inputs are read, and how papers become a graph."""

    format: str = option("auto", "the inputs' format, where the content does not tell", choices=FORMATS)
    directed: bool | None = option(
        None, "an edge means that its source listens to its target (default: as the file says, else undirected)"
    )
    weighting: str = option(
        "unit",
        "count: a pair's weight is the number of its rows. For co-authors: 1, the number of shared papers, or the sum "
        "of 1 / (authors - 1) over them",
        choices=WEIGHTINGS,
    )
    years: str | None = option(None, "keep papers of these years: 1995-2005, 1995-, -2005 or 2005", metavar="FROM-TO")
    half_life: float | str | None = option(
        None, "a paper or an edge counts half for each such span of its age: years, or 30d or 4w", metavar="SPAN"
    )
    window: float | str | None = option(
        None, "keep only the edges or papers of this span up to --as-of: years, or 30d or 4w", metavar="SPAN"
    )
    as_of: str | None = option(
        None, "the last day that counts, in UTC (default: that of the newest edge or paper)", metavar="DATE"
    )
    max_authors: int = option(200, "a paper with more authors makes no edges", metavar="N")
    keep_bins: bool = option(False, "keep DBLP's disambiguation bins, each of which is many people")
    columns: tuple[str, ...] = option(
        (),
        "the column, by name or position, for source, target, weight, tie, relation, time, within, authors, "
        "author_ids, title, year, tags, key, paper or author; 'none' ignores one",
        metavar="ROLE=COLUMN,...",
    )
    relation: tuple[str, ...] = option(
        (), "keep only the edges of these relations; with weights, those of a pair add up", metavar="NAME[=WEIGHT],..."
    )
    delimiter: str | None = option(None, "between columns: one character, 'tab' or 'space'", metavar="CHARACTER")
    header: bool | None = option(None, "the first row of a table names its columns (default: as its values show)")
    sheet: str | None = option(None, "the sheet of a workbook, by name or position", metavar="NAME")
    author_separator: str | None = option(
        None, "between the authors in one cell: 'comma', 'semicolon' or any text", metavar="TEXT"
    )
    encoding: str | None = option(None, "of text without a byte-order mark, such as cp1252", metavar="NAME")
    people: str | None = option(
        None,
        "a roster file or table:NAME, whose columns any setting about people takes as attribute:COLUMN",
        metavar="SOURCE",
    )
    missing: tuple[str, ...] | None = option(
        None, "more values that mean nobody, or no answer, in any input; '' makes NA a name", metavar="WORD,..."
    )
    date_order: str | None = option(
        None, "of dates such as 04/05/2004, where a column proves none", choices=DATE_ORDERS
    )
    ignore_case: bool | None = option(None, "an edge list's names that differ only in letter case are one person")
    max_bad_share: float = option(
        0.0, "set bad records aside in the rejects table, up to this share of all records", metavar="SHARE"
    )

    def __post_init__(self) -> None:
        for flag, value, known in (("--format", self.format, FORMATS), ("--weighting", self.weighting, WEIGHTINGS)):
            if value not in known:
                raise InputError(f"{flag} is one of {', '.join(known)}, not {value!r}.{suggestion(value, known)}")
        if self.max_authors < 1:
            raise InputError(f"--max-authors must be at least 1, not {self.max_authors}.")
        if not 0 <= self.max_bad_share <= 1:
            raise InputError(f"--max-bad-share is a share from 0 to 1, such as 0.01, not {self.max_bad_share}.")
        require_encoding("--encoding", self.encoding)
        if self.half_life is not None:
            timing.days(self.half_life, "--half-life")
        if self.window is not None:
            timing.days(self.window, "--window")
        if self.as_of is not None:
            timing.last_day(self.as_of)
        self.year_range()
        self.request()

    @property
    def is_timed(self) -> bool:
        return any(setting is not None for setting in (self.window, self.as_of, self.half_life))

    def year_range(self) -> tuple[int, int] | None:
        """The first and last year to keep."""
        if self.years is None:
            return None
        found = re.fullmatch(r"(\d{4})?(-|–|:|\.\.)?(\d{4})?", str(self.years).replace(" ", ""))
        if found and (found[1] or found[3]) and (found[2] or not found[3]):
            first, last = int(found[1] or 0), int(found[3] or 9999) if found[2] else int(found[1])
            if first <= last:
                return first, last
        raise InputError(f"--years takes a range such as 1995-2005, 1995- or -2005, or one year, not {self.years!r}.")

    def relation_weights(self) -> dict[str, float]:
        """Empty unless a relation is given one. Then the others have 1."""
        found = list(map(_weighted_relation, self.relation))
        if len(dict(found)) < len(set(found)):
            raise InputError(f"--relation {','.join(self.relation)} gives one relation two weights. Keep one.")
        if all(weight is None for _, weight in found):
            return {}
        return {name: 1.0 if weight is None else weight for name, weight in found}

    def request(self) -> Request:
        """What these settings ask of the readers."""
        delimiter = self.delimiter and _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
        if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'):
            raise InputError(f"--delimiter is one ASCII character, 'tab' or 'space', not {self.delimiter!r}.")
        return Request(
            format=self.format,
            columns=column_mapping(self.columns, (*edges.ROLES, *papers.ROLES), "--columns"),
            encoding=self.encoding,
            delimiter=delimiter,
            header=self.header,
            sheet=self.sheet,
            directed=self.directed,
            relations=tuple(self.relation_weights() or self.relation),
            author_separator=self.author_separator,
            timed=self.is_timed,
            date_order=self.date_order,
            missing=self.missing,
            bad_share=self.max_bad_share,
        )


def _weighted_relation(entry: str) -> tuple[str, float | None]:
    """A relation's name may hold = too, unless a number follows."""
    name, _, text = entry.rpartition("=")
    try:
        weight = float(text) if name else None
    except ValueError:
        weight = None
    if weight is not None and not 0 <= weight < math.inf:
        raise InputError(f"--relation {entry}: a weight is finite and not negative, as in {name}=0.5.")
    return (entry, None) if weight is None else (name.strip(), weight)


def require_encoding(flag: str, name: str | None) -> None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(f"{flag} {name} is unknown. Try utf-8, cp1252 or utf-16.") from None


@dataclass(frozen=True)
class PeopleReading:
    """Those settings of the first two stages that say how every table and list about people is read."""

    missing: tuple[str, ...] | None = None
    date_order: str | None = None
    people_encoding: str | None = None
    people_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_encoding("--people-encoding", self.people_encoding)
        self._columns()

    def _columns(self) -> dict[str, str]:
        settings = [*ABOUT_NODES, "people"]
        roles = [f"{setting}.{role}" for setting in settings for role in people.ROLES]
        return column_mapping(
            self.people_columns, [*settings, *roles], "--people-columns", "costs, won, costs.node and so on"
        )

    def applied(self, request: Request) -> Request:
        """A setting's own name stands for its values' column, or for that of a list's names."""
        asked = ((*key.partition("."), column) for key, column in self._columns().items())
        own = {role or request.main_role: column for setting, _, role, column in asked if setting == request.setting}
        return replace(
            request,
            columns={**request.columns, **own},
            encoding=self.people_encoding,
            missing=self.missing,
            date_order=self.date_order,
        )
