"""What a bibliography says about its authors and a topic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import pyarrow as pa

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.opinions import keywords
from opinion_spark.opinions.facts import KeywordFacts

_SHOWN_TERMS = 5
_SHOWN_TITLES = 2
RECORD_COLUMNS = {"topic_papers": pa.int64(), "last_year": pa.int32(), "titles": pa.list_(pa.string())}


class Record(TypedDict):
    """An author's columns in the table `targets`."""

    topic_papers: int | None
    last_year: int | None
    titles: list[str]


@dataclass(frozen=True)
class Matches:
    """The papers in which any of some phrases occurs. `rows` has authors, year, text, and `hit_N` for phrase N."""

    tables: Tables
    wanted: Sequence[str]
    rows: Query
    papers: list[int]
    where: str

    @staticmethod
    def find(tables: Tables, papers: str, wanted: Sequence[str], in_tags: bool) -> "Matches":
        """In one pass over the stored `papers`."""
        hits = {f"hit_{place}": keywords.occurs(tables, [phrase]) for place, phrase in enumerate(wanted)}
        columns = ", ".join(f"{test} AS {name}" for name, test in hits.items())
        marked, place = (
            f"SELECT authors, year, text, {columns} FROM ({keywords.texts(tables.read(papers), in_tags)})",
            tables.new_place(),
        )
        counts = tables.write(
            marked,
            place,
            ["authors", "year", "text", *hits],
            " OR ".join(hits),
            texts="text IS NOT NULL",
            **{name: name for name in hits},
        )
        if not counts["texts"]:
            raise InputError(
                f"No paper has {'tags' if in_tags else 'a title'} to find keywords in. {'Drop' if in_tags else 'Give'} "
                f"--tags, or name the column at ingest with --columns {'tags' if in_tags else 'title'}=NAME."
            )
        return Matches(
            tables, wanted, tables.read(place), [counts[name] for name in hits], "tags" if in_tags else "titles"
        )

    @property
    def hits(self) -> list[str]:
        return [f"hit_{place}" for place in range(len(self.wanted))]

    def by_author(self) -> Query:
        """(name, hit_N): whether the author uses each phrase, for those who use any."""
        mentions = f"SELECT explode(authors) AS name, {', '.join(self.hits)} FROM ({self.rows})"
        return (
            f"SELECT name, {', '.join(f'bool_or({hit}) AS {hit}' for hit in self.hits)} FROM ({mentions}) GROUP BY name"
        )

    def facts(self) -> dict[str, KeywordFacts]:
        return {
            phrase: KeywordFacts(papers=papers, terms=self._terms(phrase, hit) if "*" in phrase and papers else {})
            for phrase, hit, papers in zip(self.wanted, self.hits, self.papers, strict=True)
        }

    def _terms(self, phrase: str, hit: str) -> dict[str, int]:
        """What a star matched most often, with the number of papers."""
        found = f"array_distinct(regexp_extract_all(text, {self.tables.text(keywords.pattern(phrase))}, 1))"
        terms = f"SELECT explode({found}) AS term FROM ({self.rows}) WHERE {hit}"
        counted = f"SELECT term, count(*) AS papers FROM ({terms}) GROUP BY term"
        return dict(self.tables.fetch(f"{counted} ORDER BY papers DESC, term LIMIT {_SHOWN_TERMS}"))

    def unused(self) -> str:
        """The phrases that occur nowhere, for a message."""
        return " or ".join(repr(phrase) for phrase, papers in zip(self.wanted, self.papers, strict=True) if not papers)

    def audience(self, counts: Sql) -> Query:
        """(name, value): 1 - 2^-m, where m adds up what the author's papers among these count."""
        mentions = f"SELECT explode(authors) AS name, {counts} AS counts FROM ({self.rows})"
        return f"SELECT name, 1 - pow(2e0, -sum(counts)) AS value FROM ({mentions}) GROUP BY name"


def active_since(tables: Tables, papers: str, year: int) -> Query:
    """(name, value): 1 for the authors of a paper of that year or a later one."""
    mentions = f"SELECT explode(authors) AS name FROM ({tables.read(papers)}) WHERE year >= {year}"
    return f"SELECT DISTINCT name, 1e0 AS value FROM ({mentions})"


def records(
    tables: Tables, papers: str, names: Sequence[str], topic: Sequence[str], audience: Sequence[str], in_tags: bool
) -> dict[str, Record]:
    """What these authors have written. The titles are the newest on the topic, then on the audience's, then on any."""
    mentions = f"SELECT explode(authors) AS name, title, year, tags FROM ({tables.read(papers)})"
    chosen = tables.of(pa.table({"name": pa.array(names, pa.string())}))
    own = f"SELECT * FROM ({mentions}) AS m SEMI JOIN ({chosen}) AS c USING (name)"
    on_topic, near = (keywords.occurs(tables, phrases) if phrases else "FALSE" for phrases in (topic, audience))
    marked = f"SELECT name, title, year, {on_topic} AS on_topic, {near} AS near FROM ({keywords.texts(own, in_tags)})"
    order = "title IS NULL, on_topic DESC, near DESC, year DESC NULLS LAST, title"
    placed = f"SELECT *, row_number() OVER (PARTITION BY name ORDER BY {order}) AS place FROM ({marked})"
    titles = tables.ordered_list("title", "place", f"place <= {_SHOWN_TITLES} AND title IS NOT NULL")
    found = tables.fetch(
        f"SELECT name, count(CASE WHEN on_topic THEN 1 END), max(year), {titles} FROM ({placed}) GROUP BY name"
    )
    return {
        name: Record(topic_papers=count if topic else None, last_year=year, titles=titles)
        for name, count, year, titles in found
    }
