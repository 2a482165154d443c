"""From the cells of a table to papers, in SQL. The rules hold for text, JSON, Parquet and DataFrames alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.sources.bibliographies import authors
from opinion_spark.sources.bibliographies.records import SCHEMA, YEAR
from opinion_spark.sources.cells import NO_VALUE, NOBODY_OR_NAME, Cells, is_text
from opinion_spark.sources.report import Report, Seen
from opinion_spark.sources.tables.columns import Path
from opinion_spark.sources.tables.table import Table

_TAG = r"</?[A-Za-z][A-Za-z0-9:._-]*(?:\s[^<>]*=[^<>]*)?\s*/?>"
_ESCAPES = {"&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'", "&nbsp;": " "}
# Crossref has it within a record, beside the same as a list of numbers.
_MOMENT = r"([0-9]{4}-[0-9]{2}-[0-9]{2}[T 0-9:.]*)"
_ID_IN_BRACKETS = r" ?\(([0-9]+)\)\z"


@dataclass(frozen=True)
class Layout:
    """`places` has the column of each role, and `paths` leads to a field of its records."""

    places: Mapping[str, int]
    # How far a repeated key means a repeated paper.
    keys: Seen
    paths: Mapping[str, Path] = field(default_factory=dict)
    style: authors.Style = authors.WEB_OF_SCIENCE
    has_markup: bool = False
    has_groups: bool = False
    # Scopus writes "Lee, Ann (57190)".
    has_ids_in_brackets: bool = False


def papers(tables: Tables, table: Table, cells: Query, layout: Layout, report: Report) -> Query:
    """`cells` is as `Table.cells` gives it. One pass stores the papers and counts the bad rows."""
    rules = _Rules(tables, tables.schema(cells), layout)
    is_long = "author" in layout.places
    rows = rules.authorships(cells) if is_long else rules.papers(cells)
    place = tables.new_place()
    counts = tables.write(
        rows,
        place,
        SCHEMA.names,
        "reason IS NULL",
        records="1",
        bad="reason IS NOT NULL",
        keys="key IS NOT NULL",
        ids="author_ids IS NOT NULL",
        authorships_of_groups="groups",
        papers_whose_ids_do_not_fit="misfit",
    )
    table.refuse(tables, rows, sorted(set(layout.places.values())), counts.pop("records"), counts.pop("bad"), report)
    met = {Seen.AUTHORSHIP if is_long else layout.keys: counts.pop("keys"), Seen.IDS: counts.pop("ids")}
    report.seen.update(mark for mark, count in met.items() if count)
    report.counts.update(counts)
    return tables.composed(tables.read(place), "key", "title", "authors", "tags")


class _Rules:
    def __init__(self, tables: Tables, kinds: pa.Schema, layout: Layout) -> None:
        self.tables, self.sql, self.layout = tables, Cells(tables), layout
        self.kinds = {role: kinds.field(f"c{place}").type for role, place in layout.places.items()}

    def papers(self, cells: Query) -> Query:
        """The cells, SCHEMA's columns, a `reason` to refuse the row, and the counts `groups` and `misfit`."""
        sql, style, text = (
            self.sql,
            self.layout.style,
            "NULL" if self._is_plain_list("authors") else self._text("authors"),
        )
        if "short_names" in self.kinds:
            text = f"coalesce(nullif(trim({text}), ''), {self._text('short_names')})"
        rows = f"SELECT *, CAST({text} AS STRING) AS author_text, {self._text('author_ids')} AS id_text FROM ({cells})"
        is_empty = f"{sql.matches('author_text', authors.LISTING)} OR {sql.among('author_text', NOBODY_OR_NAME)}"
        rows = f"""
            SELECT *, {self._entries("authors", "author_text")} AS listed,
                CASE WHEN NOT ({is_empty}) THEN {authors.parted(sql, sql.clean("author_text"), style)} END AS lines
            FROM ({rows})"""
        rows = f"SELECT *, {self._names()} AS written, {self._own_ids()} AS own_ids, {self._ids()} AS ids FROM ({rows})"
        # A list of ids may end with its separator.
        fit = "(size(ids) = size(written) OR size(ids) = size(written) + 1 AND try_element_at(ids, -1) IS NULL)"
        name = sql.clean("name")
        if self.layout.has_ids_in_brackets:
            name = self.tables.substitute(name, _ID_IN_BRACKETS, "")
        groups = "size(written) - size(array_compact(written))" if self.layout.has_groups else "0"
        paper = self._columns(
            key=f"CASE WHEN NOT {sql.among(sql.word(self._text('key')), NO_VALUE)} THEN {self._id('key')} END",
            authors=self._each("written", "name", name),
            author_ids=f"CASE WHEN {_has_any('own_ids')} THEN own_ids WHEN {fit} AND {_has_any('ids')} THEN ids END",
            revised=f"nullif({sql.part(self._text('revised'), _MOMENT)}, '')",
        )
        return f"""
            SELECT *, {paper}, coalesce(fault, {self._bad_list()}, {authors.unparted(sql, "lines", style)}) AS reason,
                CASE WHEN written IS NULL THEN 0 ELSE {groups} END AS groups,
                {_has_any("ids")} AND NOT {_has_any("own_ids")} AND NOT {fit} AS misfit
            FROM ({rows})"""

    def authorships(self, cells: Query) -> Query:
        """The same for a row of one author."""
        sql = self.sql
        ids = {role: self._id(role) for role in ("paper", "author", "author_ids")}
        rows = f"SELECT *, {', '.join(f'{id} AS its_{role}' for role, id in ids.items())} FROM ({cells})"
        is_nobody, has_no_id = sql.among("its_author", NOBODY_OR_NAME), sql.among("lower(its_author_ids)", NO_VALUE)
        paper = self._columns(
            key="its_paper",
            authors=f"array_repeat(CASE WHEN {is_nobody} THEN '' ELSE its_author END, 1)",
            author_ids=f"CASE WHEN NOT {has_no_id} THEN array_repeat(its_author_ids, 1) END",
            person="'authorship'",
        )
        reasons = [sql.lost_digits(f"its_{role}", f"'the column for {role}'") for role in ids]
        is_missing = sql.among("its_paper", {"", *NOBODY_OR_NAME})
        reasons.append(f"CASE WHEN {is_missing} THEN 'The paper is empty. Fill it in, or remove the row.' END")
        reason = f"coalesce(fault, {', '.join(reasons)})"
        return f"SELECT *, {paper}, {reason} AS reason, 0 AS groups, FALSE AS misfit FROM ({rows})"

    def _columns(self, **own: Sql) -> Sql:
        found = {"title": self._title(), "year": self._year(), "tags": self._tags(), **own}
        return ", ".join(
            f"{self.tables.cast(found.get(each.name, 'NULL'), each.type)} AS {each.name}" for each in SCHEMA
        )

    def _cell(self, role: str) -> Sql:
        return f"c{self.layout.places[role]}"

    def _text(self, role: str) -> Sql:
        if role not in self.kinds:
            return "CAST(NULL AS STRING)"
        text, path = self.sql.text(self._cell(role), self.kinds[role]), self.layout.paths.get(role)
        return self.tables.json_field(text, path) if path else text

    def _id(self, role: str) -> Sql:
        return self.sql.clean(self._text(role))

    def _each(self, items: Sql, item: str, body: Sql) -> Sql:
        return f"transform({items}, {self.tables.function(item, body)})"

    def _is_plain_list(self, role: str) -> bool:
        """Such a column is much the quickest, since it needs no JSON."""
        kind = self.kinds.get(role, pa.null())
        return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind)) and is_text(kind.value_type)

    def _entries(self, role: str, text: Sql) -> Sql:
        return self._cell(role) if self._is_plain_list(role) else authors.entries(self.sql, text)

    def _names(self) -> Sql:
        if self._is_plain_list("authors"):
            return "listed"
        of_entries = self._each(
            "listed", "entry", authors.name_of(self.sql, "entry", has_groups=self.layout.has_groups)
        )
        return f"coalesce({of_entries}, {authors.names_in(self.sql, 'lines', self.layout.style)})"

    def _own_ids(self) -> Sql:
        """Those that stand with the names."""
        if self.layout.has_ids_in_brackets:
            return self._each(self._names(), "name", f"nullif({self.sql.part('name', _ID_IN_BRACKETS)}, '')")
        if self._is_plain_list("authors"):
            return self.tables.cast("NULL", SCHEMA.field("author_ids").type)
        return self._each("listed", "entry", authors.id_of(self.sql, "entry"))

    def _ids(self) -> Sql:
        """Those in a column of their own. Scopus writes "[No author id available]"."""
        listed = self.tables.json_list("id_text")
        ids = f"CASE WHEN startswith(id_text, '[') THEN {listed} ELSE {self.tables.split('id_text', '[;|,]')} END"
        return self._each(ids, "id", f"CASE WHEN NOT {self.sql.among('lower(trim(id))', NO_VALUE)} THEN trim(id) END")

    def _bad_list(self) -> Sql:
        if self._is_plain_list("authors"):
            return "NULL"
        sql = self.sql
        nameless = (
            f"try_element_at(filter(listed, {self.tables.function('entry', authors.is_nameless(sql, 'entry'))}), 1)"
        )
        malformed = "The list '{}' is malformed. Write it as JSON, or as names with ; between them."
        unnamed = "The entry '{}' has no name. Give it a field called name or display_name."
        return f"""CASE WHEN listed IS NULL AND lines IS NULL AND {sql.matches("author_text", authors.LISTING)}
                THEN {sql.sentence(malformed, "author_text")}
            WHEN size(written) > size(array_compact(written)) AND {nameless} IS NOT NULL
                THEN {sql.sentence(unnamed, nameless)} END"""

    def _title(self) -> Sql:
        """Crossref gives a list of titles. Of inline markup only the text stays."""
        tables, text = self.tables, self._text("title")
        title = (
            f"coalesce(CASE WHEN startswith({text}, '[') THEN array_join({tables.json_list(text)}, ' ') END, {text})"
        )
        title = f"nullif({title}, '[]')"
        if self.layout.has_markup:
            for escape, letter in _ESCAPES.items():
                title = f"replace({title}, {tables.text(escape)}, {tables.text(letter)})"
            title = tables.substitute(title, _TAG, "")
        return f"nullif({self.sql.clean(title)}, '')"

    def _year(self) -> Sql:
        """A moment's year is that in UTC."""
        kind = self.kinds.get("year", pa.null())
        if pa.types.is_timestamp(kind):
            days = f"CAST(floor({self.tables.seconds(self._cell('year'), kind)} / 86400) AS INT)"
            return f"year(date_add(DATE '1970-01-01', {days}))"
        if pa.types.is_integer(kind):
            return f"CASE WHEN {self._cell('year')} BETWEEN 1 AND 9999 THEN {self._cell('year')} END"
        return f"try_cast({self.sql.part(self._text('year'), YEAR)} AS INT)"

    def _tags(self) -> Sql:
        if "tags" not in self.kinds:
            return "NULL"
        sql, text = self.sql, self._text("tags")
        listed = f"coalesce({self._entries('tags', text)}, {self.tables.split(text, '[,;|]')})"
        tags = self._each(listed, "entry", sql.clean(authors.name_of(sql, "entry")))
        return f"filter({tags}, {self.tables.function('tag', 'length(tag) > 0')})"


def _has_any(items: str) -> Sql:
    return f"coalesce(size(array_compact({items})) > 0, FALSE)"
