"""Decide who is who: aliases, disambiguation bins and the ids that a source gives to people."""

from opinion_spark.backends.base import Query, Tables
from opinion_spark.sources.bibliographies.authors import NOBODY, NOBODYS_IDS
from opinion_spark.sources.cells import Cells
from opinion_spark.sources.report import Seen

_PAPER = ("key", "title", "year", "tags")
# DBLP's number for a homonym, as in "Wei Wang 0001".
_NUMBERED = " [01][0-9]{3}$"


def _mentions(tables: Tables, papers: Query) -> Query:
    """A row for each author of each paper, with its `place`, the name as `written` and the source's `person_id`."""
    places = f"SELECT *, explode(sequence(1, greatest(size(authors), 1))) AS place FROM ({papers})"
    # Only the first mention carries the paper's fields through the shuffle.
    fields = ", ".join(f"CASE WHEN place = 1 THEN {field} END AS {field}" for field in _PAPER)
    name, id, sql = "try_element_at(authors, place)", "try_element_at(author_ids, place)", Cells(tables)
    is_unknown, is_nobody = sql.among(id, NOBODYS_IDS), sql.among(name, {"", *NOBODY})
    return f"""
        SELECT paper, {fields}, place, CASE WHEN {is_unknown} THEN {id} ELSE {name} END AS written,
            CASE WHEN NOT ({is_unknown} OR {is_nobody}) THEN {id} END AS person_id
        FROM ({places})"""


def _aliases(persons: Query) -> Query:
    """(written, main, is_bin): the names in one person record are one person, called by the first."""
    names = f"""
        SELECT explode(authors) AS written, try_element_at(authors, 1) AS main, person = 'bin' AS is_bin
        FROM ({persons})"""
    # A name that two records claim stays with the one that it heads.
    claim = "row_number() OVER (PARTITION BY written ORDER BY written <> main, main, is_bin)"
    claims = f"SELECT *, {claim} AS claim FROM ({names})"
    return f"SELECT written, main, is_bin FROM ({claims}) WHERE claim = 1 AND (written <> main OR is_bin)"


def _with_main_names(mentions: Query, persons: Query | None) -> Query:
    """Adds `name` and `is_bin`."""
    if persons is None:
        return f"SELECT *, written AS name, FALSE AS is_bin FROM ({mentions})"
    return f"""
        SELECT m.*, coalesce(a.main, m.written) AS name, coalesce(a.is_bin, FALSE) AS is_bin
        FROM ({mentions}) AS m LEFT JOIN ({_aliases(persons)}) AS a ON m.written = a.written"""


def _display_names(mentions: Query) -> Query:
    """(name, person_id, display): one name for each id, and different names for different ids."""
    uses = f"""
        SELECT person_id, name, count(*) AS uses FROM ({mentions})
        WHERE person_id IS NOT NULL GROUP BY person_id, name"""
    usual = f"SELECT *, first_value(name) OVER (PARTITION BY person_id ORDER BY uses DESC, name) AS usual FROM ({uses})"
    has_namesake = "min(person_id) OVER (PARTITION BY usual) <> max(person_id) OVER (PARTITION BY usual)"
    with_ids = f"""
        SELECT name, person_id,
            CASE WHEN {has_namesake} THEN usual || ' (' || person_id || ')' ELSE usual END AS display
        FROM ({usual})"""
    # A mention without an id is the one person known by that name. If there are several, it stays apart.
    without_ids = f"""
        SELECT name, '', CASE
            WHEN count(*) = 1 THEN min(display) WHEN bool_or(name = display) THEN name || ' (no id)' ELSE name END
        FROM ({with_ids}) GROUP BY name"""
    return f"{with_ids} UNION ALL {without_ids}"


def resolve(tables: Tables, papers: Query, persons: Query | None, *, has_ids: bool, keep_bins: bool) -> Query:
    """The papers with each author by one name, and with counts of `renamed` and `binned` mentions."""
    mentions = _with_main_names(_mentions(tables, f"SELECT *, {tables.row_number} AS paper FROM ({papers})"), persons)
    if has_ids:
        mentions = f"""
            SELECT paper, {", ".join(_PAPER)}, place, written, is_bin, coalesce(d.display, m.name) AS name
            FROM ({mentions}) AS m LEFT JOIN ({_display_names(mentions)}) AS d
            ON m.name = d.name AND coalesce(m.person_id, '') = d.person_id"""
    is_kept = "TRUE" if keep_bins else "NOT is_bin"
    fields = ", ".join(f"any_value({field}) FILTER (WHERE place = 1) AS {field}" for field in _PAPER)
    return f"""
        SELECT {fields}, {tables.ordered_list("name", "place", is_kept)} AS authors,
            count(CASE WHEN {is_kept} AND name <> written THEN 1 END) AS renamed,
            count(CASE WHEN NOT ({is_kept}) THEN 1 END) AS binned
        FROM ({mentions}) GROUP BY paper"""


def doubtful_names(tables: Tables, records: Query, seen: set[Seen]) -> Query:
    """The names that may stand for several people. Where the source marks its bins, only they are in doubt."""
    if Seen.BIN in seen:
        return f"SELECT DISTINCT try_element_at(authors, 1) AS name FROM ({records}) WHERE person = 'bin'"
    # "Wei Wang" for "Wei Wang 0001". The cheap test spares nearly all names the regular expression.
    return f"""
        SELECT DISTINCT substr(name, 1, length(name) - 5) AS name
        FROM (SELECT explode(authors) AS name FROM ({records}))
        WHERE (contains(name, ' 0') OR contains(name, ' 1')) AND regexp_like(name, {tables.text(_NUMBERED)})"""
