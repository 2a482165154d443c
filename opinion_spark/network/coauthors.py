"""From papers to the co-author graph."""

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.flags import flag
from opinion_spark.network import edge_lists, nodes, people, timing
from opinion_spark.network.nodes import Nodes
from opinion_spark.network.options import IngestOptions
from opinion_spark.sources.bibliographies.authors import NOBODY
from opinion_spark.sources.cells import Cells
from opinion_spark.sources.loading import Loaded
from opinion_spark.sources.report import Seen

_COLUMNS = ("key", "title", "year", "authors", "tags")
_RECORD = "key, title, year, authors, tags, author_ids"


def _once_by_key(tables: Tables, papers: Query, loaded: Loaded, warnings: list[str]) -> tuple[Query, dict[str, int]]:
    """One paper for each key, and the counts of those that were dropped."""
    # Keys hardly ever repeat, and their hashes show that without shuffling any text.
    hashes = f"SELECT {tables.quick_hash('key')} AS suspect FROM ({papers}) WHERE key IS NOT NULL"
    place = tables.new_place()
    repeated = f"SELECT suspect FROM ({hashes}) GROUP BY suspect HAVING count(*) > 1"
    if not tables.write(repeated, place, ["suspect"], suspects="1")["suspects"]:
        return f"SELECT {_RECORD} FROM ({papers}) WHERE person IS NULL", {}
    suspects, others = (
        f"""SELECT p.* FROM ({papers}) AS p {how} JOIN ({tables.read(place)}) AS s
        ON CASE WHEN key IS NOT NULL THEN {tables.quick_hash("key")} END = suspect"""
        for how in ("SEMI", "ANTI")
    )
    newest, counts = _newest(tables, suspects)
    single, counts["repeated_keys"] = _one_copy(tables, newest, loaded, warnings)
    return f"SELECT {_RECORD} FROM ({others}) WHERE person IS NULL UNION ALL {single}", counts


def _newest(tables: Tables, copies: Query) -> tuple[Query, dict[str, int]]:
    """The copies that their source has neither revised nor deleted since. Copies that state no order all stay."""
    is_paper, latest, place = "(person IS NULL)", "edition DESC NULLS LAST", tables.new_place()
    ranked = f"""
        SELECT *, first_value(person) OVER (PARTITION BY key ORDER BY {latest}) IS NOT NULL AS is_deleted,
            rank() OVER (PARTITION BY key ORDER BY {is_paper} DESC, revised DESC NULLS LAST, {latest}) AS age
        FROM ({copies})"""
    counts = tables.write(
        ranked,
        place,
        _RECORD.split(", "),
        "age = 1 AND NOT is_deleted",
        outdated_papers=f"{is_paper} AND age > 1",
        deleted_papers=f"{is_paper} AND age = 1 AND is_deleted",
    )
    return tables.read(place), counts


def _one_copy(tables: Tables, suspects: Query, loaded: Loaded, warnings: list[str]) -> tuple[Query, int]:
    """With the number dropped. Exports give one BibTeX key to different papers."""
    seen = loaded.report.seen
    title = "lcase(title)" if Seen.LABELS in seen else "title"
    content = f"coalesce({title}, '') || chr(10) || array_join(authors, chr(10))"
    same = "key, content" if Seen.LABELS in seen else "key"
    versions = f"SELECT *, {content} AS content FROM ({suspects})"
    groups = f"SELECT key, count(*) AS copies, min(content) <> max(content) AS differ FROM ({versions}) GROUP BY {same}"
    ((dropped, differing),) = tables.fetch(
        f"SELECT sum(copies - 1), min(CASE WHEN differ THEN key END) FROM ({groups})"
    )
    if differing is not None:
        doubt = f"{loaded.report.names[0]}: records with different titles or authors share the key {differing!r}."
        if Seen.GUESSED_KEYS in seen:
            raise InputError(
                f"{doubt} Give one row a paper, with all its authors. If the column is no key, give --columns key=none."
            )
        warnings.append(f"{doubt} The one with the most authors is kept.")
    best_first = ", ".join(f"{each} DESC NULLS LAST" for each in ("size(authors)", *_RECORD.split(", ")[1:]))
    ranked = f"SELECT *, row_number() OVER (PARTITION BY {same} ORDER BY {best_first}) AS copy FROM ({versions})"
    return f"SELECT {_RECORD} FROM ({ranked}) WHERE copy = 1", int(dropped or 0)


def _of_authorships(tables: Tables, loaded: Loaded, warnings: list[str]) -> tuple[Query, int]:
    """The papers that rows of one author each make up, and the number of rows that repeat an author."""
    rows = f"""
        SELECT key, title, year, tags, try_element_at(authors, 1) AS name, try_element_at(author_ids, 1) AS person_id,
            {tables.row_number} AS place
        FROM ({loaded.rows}) WHERE person = 'authorship'"""
    once = f"""
        SELECT key, name, person_id, min(place) AS place, count(*) AS copies, min(title) AS title,
            max(title) AS last_title, min(year) AS year, max(year) AS last_year
        FROM ({rows}) GROUP BY key, name, person_id"""
    teams = f"""
        SELECT key, min(title) AS title, min(year) AS year, {tables.ordered_list("name", "place", "TRUE")} AS authors,
            CASE WHEN count(person_id) > 0 THEN {tables.ordered_list("person_id", "place", "TRUE")} END AS author_ids,
            CAST(sum(copies - 1) AS BIGINT) AS repeats,
            min(title) <> max(last_title) OR min(year) <> max(last_year) AS differ
        FROM ({once}) GROUP BY key"""
    # A join with a table of keywords gives each row one of them.
    each_tag = f"SELECT DISTINCT key, tag FROM (SELECT key, explode(tags) AS tag FROM ({rows}))"
    tags = f"SELECT key, {tables.ordered_list('tag', 'tag', 'TRUE')} AS tags FROM ({each_tag}) GROUP BY key"
    papers, place = f"SELECT * FROM ({teams}) AS p LEFT JOIN ({tags}) AS t USING (key)", tables.new_place()
    found = tables.write(papers, place, _RECORD.split(", "), repeats="repeats", differing="differ")
    if found["differing"]:
        warnings.append(
            f"{loaded.report.names[0]}: the rows of {found['differing']:,} of the papers differ in title or year, and "
            "the earliest year and one title are kept. Check that the column for paper tells papers apart."
        )
    return tables.read(place), found["repeats"]


def _with_teams(tables: Tables, papers: Query) -> Query:
    """Of the names as `written`, those that are somebody are `named`, and `authors` has each of these `team` once."""
    others = ", ".join(name for name in tables.schema(papers).names if name != "authors")
    is_somebody = tables.function("name", f"NOT {Cells(tables).among('name', {'', *NOBODY})}")
    named = f"SELECT {others}, authors AS written, filter(authors, {is_somebody}) AS named FROM ({papers})"
    once = f"SELECT *, array_distinct(named) AS authors FROM ({named})"
    return f"SELECT *, CAST(greatest(size(authors), 0) AS BIGINT) AS team FROM ({once})"


def write_papers(
    tables: Tables, loaded: Loaded, options: IngestOptions, folder: str, warnings: list[str]
) -> dict[str, int]:
    """Returns the counts of what was kept and dropped, and adds to `warnings`."""
    seen, counts = loaded.report.seen, {}
    papers = f"SELECT * FROM ({loaded.rows}) WHERE person IS NULL OR person = 'deleted'"
    merged: dict[str, int] = {}
    if seen & {Seen.KEYS, Seen.GUESSED_KEYS, Seen.LABELS}:
        papers, merged = _once_by_key(tables, papers, loaded, warnings)
    if Seen.AUTHORSHIP in seen:
        gathered, merged["repeated_authorships"] = _of_authorships(tables, loaded, warnings)
        papers = f"SELECT {_RECORD} FROM ({papers}) UNION ALL SELECT {_RECORD} FROM ({gathered})"
    in_years, has_no_author = "TRUE", "team = 0"
    years = options.year_range()
    if options.is_timed:
        low, high = years or (0, 9999)
        dated = f"SELECT year FROM ({_with_teams(tables, papers)}) WHERE team > 0 AND year BETWEEN {low} AND {high}"
        first, last = timing.paper_years(tables, dated, options.window, options.as_of)
        years = max(low, first), min(high, last)
    if years:
        in_years = f"coalesce(year BETWEEN {years[0]} AND {years[1]}, FALSE)"
        counts["papers_without_year"] = "team > 0 AND year IS NULL"
        counts["papers_outside_years"] = f"team > 0 AND year IS NOT NULL AND NOT {in_years}"
    if seen & {Seen.PERSON, Seen.BIN, Seen.IDS}:
        records = f"SELECT * FROM ({loaded.rows}) WHERE person IN ('person', 'bin')"
        persons = records if seen & {Seen.PERSON, Seen.BIN} else None
        papers = people.resolve(tables, papers, persons, has_ids=Seen.IDS in seen, keep_bins=options.keep_bins)
        counts["authorships_renamed"] = f"CASE WHEN {in_years} THEN renamed END"
        counts["authorships_of_bins"] = f"CASE WHEN {in_years} THEN binned END"
        counts["papers_of_bins_only"] = f"{in_years} AND team = 0 AND binned > 0"
        has_no_author += " AND binned = 0"
    is_nobody = tables.function("name", Cells(tables).among("name", NOBODY))
    keep, is_over = f"{in_years} AND team > 0", f"{in_years} AND team > {options.max_authors}"
    found = tables.write(
        _with_teams(tables, papers),
        f"{folder}/papers",
        _COLUMNS,
        keep,
        **counts,
        papers=keep,
        papers_without_authors=has_no_author,
        authorships_of_nobody=f"CASE WHEN size(named) < size(written) THEN size(filter(written, {is_nobody})) END",
        repeated_authors="CASE WHEN team > 0 THEN size(named) - team END",
        authorships=f"CASE WHEN {keep} THEN team END",
        papers_over_max_authors=is_over,
        pairs_over_max_authors=f"CASE WHEN {is_over} THEN CAST(team * (team - 1) / 2 AS BIGINT) END",
    )
    if options.is_timed and (undated := found["papers_without_year"]):
        asked = "--half-life" if options.half_life else "--window" if options.window else "--as-of"
        if not found["papers"] and not found["papers_outside_years"]:
            raise InputError(
                f"{loaded.report.names[0]}: no paper has a year, so none has an age for {asked}. "
                f"Name the column with --columns year=NAME, or drop {asked}."
            )
        warnings.append(f"{undated:,} papers have no year, and so no age for {asked}. They are left out.")
    if not found["papers"]:
        limits = [name for name in ("years", "window", "as_of") if getattr(options, name)]
        within = f" in the years {options.years}" if limits == ["years"] else " in those years" if limits else ""
        raise InputError(
            f"{loaded.report.names[0]}: there is no paper with an author{within}, so the graph is empty. "
            f"Check {''.join(f'{flag(name)} and ' for name in limits)}the input."
        )
    if over := found["papers_over_max_authors"]:
        warnings.append(
            f"{over} papers have more than {options.max_authors} authors and make no edges "
            f"({found['pairs_over_max_authors']} pairs). --max-authors raises the limit."
        )
    return merged | found


def write_nodes(tables: Tables, loaded: Loaded, declared: list[Query], folder: str) -> Nodes:
    authors = nodes.described(
        tables, f"SELECT explode(authors) AS name FROM ({tables.read(f'{folder}/papers')})", declared
    )
    doubtful = people.doubtful_names(tables, loaded.rows, loaded.report.seen)
    flagged = f"""
        SELECT /*+ BROADCAST(d) */ a.*, d.name IS NOT NULL AS ambiguous
        FROM ({authors}) AS a LEFT JOIN ({doubtful}) AS d ON a.name = d.name"""
    return nodes.write(tables, flagged, folder)


def newest_year(tables: Tables, folder: str) -> int:
    return int(tables.fetch(f"SELECT max(year) FROM ({tables.read(f'{folder}/papers')})")[0][0])


def write_edges(graph: Nodes, options: IngestOptions, newest: int | None, folder: str) -> int:
    """Returns their number."""
    tables = graph.tables
    teams = f"""
        SELECT authors, size(authors) AS team, {timing.faded(options.half_life, newest)} AS counts
        FROM ({tables.read(f"{folder}/papers")})
        WHERE size(authors) BETWEEN 2 AND {options.max_authors}"""
    part = "counts / (team - 1)" if options.weighting == "fractional" else "counts"
    with_ids = tables.hashed_lists(f"SELECT authors, {part} AS part FROM ({teams})", graph.salt, "authors", "part")
    firsts = f"SELECT part, hashes, explode(hashes) AS src FROM ({with_ids})"
    pairs = f"SELECT * FROM (SELECT part, src, explode(hashes) AS dst FROM ({firsts})) WHERE src < dst"
    weight = "max(part)" if options.weighting == "unit" else "sum(part)"
    edges = f"SELECT src, dst, {weight} AS weight FROM ({pairs}) GROUP BY src, dst"
    return tables.write(edges, f"{folder}/edges", edge_lists.COLUMNS, "weight > 0", edges="weight > 0")["edges"]
