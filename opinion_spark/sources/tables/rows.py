"""Check one row of any table, be it CSV, JSON, Parquet or a DataFrame, and hand it to the sink."""

import re
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from opinion_spark.sources.reading import answers, authors, nested, times
from opinion_spark.sources.reading.cells import (
    BadRecord,
    as_number,
    as_text,
    as_year,
    brief,
    denies_tie,
    is_missing,
    is_tie,
    label_key,
    looks_numeric,
)
from opinion_spark.sources.reading.description import TableReading
from opinion_spark.sources.reading.names import NO_VALUE, Quoted, as_id
from opinion_spark.sources.reading.records import Sink, Stop
from opinion_spark.sources.reading.tally import DIRECTIONS, Seen
from opinion_spark.sources.reading.vocabulary import plain
from opinion_spark.sources.request import GRAPH, LABELS, PAPERS, VALUES

_TOTAL = re.compile(r"(?i)(?:grand |sub)?total:?|sum")
_DICT_WEIGHT = re.compile(r"""["']weight["']:\s*(?:np\.\w+\()?([^,})]+)""")


def edge_weight(value: Any, mark: str | None = None, column: str = "weight") -> float:
    weight = as_number(value, "weight", mark)
    if weight < 0:
        raise BadRecord(
            f"The weight {brief(value)} is negative, and the model has no negative influence. Leave such edges out "
            f"with --columns {shlex.quote(f'tie={column},weight={column}')}, or ignore all weights with "
            "--columns weight=none."
        )
    return weight


def dict_weight(cell: str) -> str:
    """The weight in the dict with which NetworkX ends a line."""
    if not cell.endswith("}"):
        raise BadRecord(f"The attributes {brief(cell)} are cut short. Complete or remove the row.")
    return found[1] if (found := _DICT_WEIGHT.search(cell)) else "1"


def node_name(value: Any, role: str, column: str | None = None) -> str:
    if name := as_id(value, column or f"the column of the {role}s"):
        return name
    raise BadRecord(f"The {role} is empty. Fill it in, or remove the row.")


def _unguarded(name: str) -> str:
    """Without the quote that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?='*[=+\-@])", "", name)


def _entries(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else [cell]


@dataclass
class Rows:
    """Converts the rows of one table, as `reading` describes them."""

    reading: TableReading

    def add_all(self, rows: Iterable[Sequence[Any]], sink: Sink) -> None:
        """For a typed table, which has no lines."""
        with suppress(Stop):
            for cells in rows:
                try:
                    self.add(cells, sink)
                except BadRecord as error:
                    sink.reject(None, f"In the row {brief(tuple(cells), 100)}: {error}", str(cells))

    def add(self, cells: Sequence[Any], sink: Sink) -> None:
        """Raises BadRecord."""
        kind, places = self.reading.kind, self.reading.places
        if self.reading.paths:
            # Two roles may be fields of one column, so each gets a cell of its own.
            cells = [nested.at(cells[place], self.reading.paths.get(role, ())) for role, place in places.items()]
            self._flat.add(cells, sink)
        elif kind == GRAPH:
            self._add_edges(cells, sink)
        elif "author" in places:
            self._add_authorship({role: cells[place] for role, place in places.items()}, sink)
        elif kind == PAPERS:
            self._add_paper({role: cells[place] for role, place in places.items()}, sink)
        elif kind == VALUES:
            name = node_name(cells[places["node"]], "node", self._columns["node"])
            if (value := self._value(cells[places["value"]], name)) is None:
                sink.tally.counts["missing_values"] += 1
            else:
                sink.rows.append((name, value, self._time(cells)))
        elif kind == LABELS:
            name, cell = node_name(cells[places["node"]], "node", self._columns["node"]), cells[places["value"]]
            if self.reading.has_answers:  # They are often written next to the names of an exported list.
                name, cell = _unguarded(name), answers.response(cells, self.reading, name)
            time = None if "time" in places and is_missing(cells[places["time"]]) else self._time(cells)
            sink.rows.append((name, as_text(cell), *sink.piece, sink.tally.records + len(sink.rows), time))
        elif answers.is_listed(cells, self.reading):
            name = _unguarded(node_name(cells[places["node"]], "name"))
            algorithm = as_text(cells[places["algorithm"]]) if "algorithm" in places else None
            sink.rows.append((name, *sink.piece, sink.tally.records + len(sink.rows), algorithm))

    def _time(self, cells: Sequence[Any]) -> float | None:
        place = self.reading.places.get("time")
        return None if place is None else times.seconds(cells[place], self.reading.time_style)

    @cached_property
    def _flat(self) -> "Rows":
        reading = self.reading.narrowed()
        header = [
            ".".join([name, *reading.paths.get(role, ())])
            for role, name in zip(reading.places, reading.header, strict=True)
        ]
        return Rows(replace(reading, header=tuple(header), paths={}))

    @cached_property
    def _columns(self) -> dict[str, str]:
        """Each role's column, as a message calls it."""
        return {role: f"column {self.reading.header[at].strip()!r}" for role, at in self.reading.places.items()}

    @cached_property
    def _targets(self) -> list[str]:
        return [role for role in self.reading.places if role.startswith("target")]

    @cached_property
    def _has_more_roles(self) -> bool:
        return bool(self.reading.places.keys() - {"source", "weight", "time", *self._targets})

    def _name(self, cell: Any, role: str, sink: Sink) -> str:
        """Empty for nobody."""
        if isinstance(cell, dict):
            field = next((key for key in ("id", "name") if key in cell), next(iter(cell), "FIELD"))
            column = self.reading.header[self.reading.places[role]]
            raise BadRecord(
                f"The {role} {brief(cell)} is a record. Name its field, as in --columns {role}={column}.{field}."
            )
        name = as_id(cell, self._columns[role], self.reading.pointed_ids)
        if name in self.reading.nobody and not isinstance(cell, Quoted):
            return ""
        if name in NO_VALUE and not isinstance(cell, Quoted):
            sink.tally.warnings.add(f"{name!r} is read as somebody's name. If it means nobody, leave such cells empty.")
        return name

    def _add_edges(self, cells: Sequence[Any], sink: Sink) -> None:
        """A row has one edge, or one for each of several targets. Whoever it names is a node, also without an edge."""
        places, tally = self.reading.places, sink.tally
        source, listed = self._name(cells[places["source"]], "source", sink), cells[places["target"]]
        if self.reading.between_targets and isinstance(listed, str):
            listed = listed.split(self.reading.between_targets)
            cells = [listed if place == places["target"] else cell for place, cell in enumerate(cells)]
        if len(self._targets) > 1 or isinstance(listed, list):
            named = [(role, cell) for role in self._targets for cell in _entries(cells[places[role]])]
            targets = [name for role, cell in named if (name := self._name(cell, role, sink))]
            tally.counts["empty_nominations"] += len(named) - len(targets)
            is_whole = bool(source) or not targets
            if _TOTAL.fullmatch(source) and all(map(looks_numeric, targets)):
                raise BadRecord(f"{brief(source)} starts a row of totals, and is no respondent. Remove the row.")
        else:
            target = self._name(listed, "target", sink)
            targets, is_whole = [target] if target else [], bool(source and target)
        if source and targets:
            if self._has_more_roles and not self._is_wanted(cells, sink):
                return
            if "tie" not in places or is_tie(cells[places["tie"]]):
                weight = None
                if (at := places.get("weight")) is not None:
                    weight = edge_weight(cells[at], self.reading.decimal_mark, self.reading.header[at])
                end = (weight, None, self._time(cells)) if "time" in places else (weight,)
                for target in targets:
                    sink.rows.append((source, target, *end))
                return
            tally.counts["pairs_without_tie"] += 1
        elif "node" in places and (lone := as_text(cells[places["node"]])):
            source = lone
        elif not is_whole:
            if _TOTAL.fullmatch(source or "".join(targets)):
                raise BadRecord(
                    f"The {'target' if source else 'source'} is empty, as in a row of totals. Remove the row."
                )
            tally.counts["edges_to_nobody"] += 1
        tally.seen.add(Seen.NODES)
        time = None if "time" in places and is_missing(cells[places["time"]]) else self._time(cells)
        sink.rows += [(name, None, None, None, time) for name in (source, *targets) if name]

    def _is_wanted(self, cells: Sequence[Any], sink: Sink) -> bool:
        """Note what the row's other roles say."""
        places, tally = self.reading.places, sink.tally
        if "relation" in places:
            relation = as_text(cells[places["relation"]])
            if not tally.keeps("" if relation.lower() in DIRECTIONS else relation, self.reading.wanted_relations):
                return False
        if "empty" in places and not is_missing(cells[places["empty"]]):
            raise BadRecord(
                "This row has a weight, and the first rows have none. Fill them in, or give --columns weight=none."
            )
        if "type" in places and (said := DIRECTIONS.get(str(cells[places["type"]]).strip().lower())):
            tally.seen.add(said)
        for role, warning in self.reading.watched.items():
            if denies_tie(cells[places[role]]):
                tally.warnings.add(warning)
        return True

    def _add_authorship(self, cells: dict[str, Any], sink: Sink) -> None:
        paper, name = (self._name(cells[role], role, sink) for role in ("paper", "author"))
        person = as_id(cells.get("author_ids"), self._columns.get("author_ids", ""), pointed=True)
        person = "" if is_missing(person) else person
        if not paper:
            sink.tally.counts["authorships_without_paper"] += 1
        elif (name or person) in authors.NOBODY or authors.is_placeholder(name) or authors.is_placeholder(person):
            sink.tally.counts["authorships_of_nobody"] += 1
        else:
            sink.tally.seen.add(Seen.AUTHORSHIP)
            title, year, tags = (
                as_text(cells.get("title")),
                as_year(cells.get("year")),
                authors.read_tags(cells.get("tags")),
            )
            sink.rows.append(
                (paper, title or None, year, [name or person], tags, [person] if person else None, "authorship")
            )

    def _add_paper(self, cells: dict[str, Any], sink: Sink) -> None:
        listed = cells["authors"] or cells.get("short_names") if "short_names" in cells else cells["authors"]
        if isinstance(listed, str) and listed in self.reading.nobody and not isinstance(listed, Quoted):
            listed = ""
        names, ids = authors.read_authors(listed, self.reading.authors, cells.get("author_ids"), sink.tally.counts)
        if not ids and names and cells.get("author_ids"):
            sink.tally.counts["papers_whose_ids_do_not_fit"] += 1
        title = cells.get("title")
        if isinstance(title, list):
            title = " ".join(map(as_text, title))
        key = as_text(cells.get("key")) or None
        if key:
            sink.tally.seen.add(self.key_kind)
        tags = authors.read_tags(cells.get("tags"))
        sink.rows.append((key, as_text(title) or None, as_year(cells.get("year")), names, tags, ids, None))

    @cached_property
    def key_kind(self) -> Seen:
        """How far a repeated key can be trusted to mean a repeated paper."""
        if self.reading.key_kind:
            return self.reading.key_kind
        name = plain(self.reading.header[self.reading.places["key"]])
        # An export's own id may be filled with NA, so the papers must be the same too.
        if name in ("eid", "ut", "utuniquewosid", "pmid"):
            return Seen.LABELS
        return Seen.KEYS if name == "key" else Seen.GUESSED_KEYS

    def _value(self, cell: Any, name: str) -> float | None:
        labels, (low, high) = self.reading.labels, self.reading.bounds
        if labels and (labelled := labels.get(label_key(cell))) is not None:
            return labelled
        if is_missing(cell):
            return None
        if labels is not None and isinstance(cell, str) and not looks_numeric(cell) and cell.strip()[0].isalpha():
            raise BadRecord(
                f"The value of {brief(name)}, {brief(cell)}, is not a finite number. Write it like 0.5, or give each "
                "word its number, as in --opinion-labels for=1,against=0."
            )
        number = as_number(cell, f"value of {brief(name)}", self.reading.decimal_mark)
        if not low <= number <= high:
            raise BadRecord(
                f"The opinion {number:g} of {brief(name)} is outside [{low:g}, {high:g}]. "
                "Correct it, or give the scale as in --opinion-scale=-1,1."
            )
        return number
