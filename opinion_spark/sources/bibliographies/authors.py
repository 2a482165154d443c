"""The authors and the tags in a table's cell, as phrases of SQL: a list of names or of records, or a text of names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from opinion_spark.backends.base import Sql
from opinion_spark.sources import cells
from opinion_spark.sources.cells import Cells
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Basis, Decision, brief
from opinion_spark.sources.request import Request

# OpenAlex's ids for every author that it could not identify, and for those that it deleted.
NOBODYS_IDS = tuple(site + id for site in ("", "https://openalex.org/") for id in ("A9999999999", "A5317838346"))
# What citation styles and exports put among the authors. It would be the largest hub.
NOBODY = frozenset(
    {"others", "et al", "...", "…", ":", ";", ",", "&NA;", "&NA", "N/A", "[Anonymous]", *NOBODYS_IDS}
    | {"[No author name available]", "No authors listed", "[No authors listed]", *cells.NOBODY - {""}}
)
# In a text this is nobody too. DBLP has it as an author with a record, so an entry of a list stays.
_ET_AL = "et al."
LISTING = r"""\A\s*(?:\[\s*(?:["'{\[\]]|null)|\{\s*["'])"""

_NAME_KEYS = ("display_name", "name", "text", "full_name", "fullName", "literal", "raw_author_name", "keyword")
_PART_KEYS = (("given", "family"), ("first", "middle", "last"), ("first_name", "last_name"), ("firstName", "lastName"))
_ID_KEYS = ("id", "_id", "@pid", "pid", "authorId", "author_id")
_RECORD = r'\A\{\s*["}]'

_AND = r"(?:,? (?:and|AND|&) )"
_SUFFIX = r"(?:Jr|Sr|II|III|IV)\b"
_COMMA = re.compile(rf",(?! ?{_SUFFIX})")
_INITIALS = re.compile(r"(?:[^\Wa-z\d_]\.[ -]?)+")
# "Heart and Lung Group" is one author, and so is "Barnes and Noble".
_ORGANISATION = (
    r"(?i)\b(?:group|team|consortium|collabora\w+|committee|study|trial\w*|investigators|network|institut\w+"
    r"|cent(?:er|re)s?|society|association|council|department|ministry|administration|agency|universit\w+|research"
    r"|project|of|for|the)\b|\A ?\S+ (?:and|&) \S+\z"
)


@dataclass(frozen=True)
class Style:
    """How a text lists authors. `separator` is a pattern, whose group, if any, stays with the name before it."""

    separator: str
    decision: Decision
    # In "A; B & C" a conjunction parts the last two.
    final_and: bool = False
    # PubMed ends the list with a full stop, which is no part of the last name.
    final_stop: bool = False
    # A name with more commas than this has not been split as its writer meant.
    most_commas: int | None = None


def _decided(choice: str, basis: Basis, reason: str) -> Decision:
    return Decision("author separator", choice, basis, reason)


WEB_OF_SCIENCE = Style(";", _decided("';'", "declared", "the header is Web of Science's or Scopus's"))
PUBMED = Style("[;,]", _decided("commas", "declared", "the header is PubMed's"), final_stop=True)


def style_of(texts: Sequence[str], source: str, request: Request) -> Style:
    """From the first cells. Raises InputError unless they allow only one reading of their commas."""
    pieces = [piece for text in texts for piece in re.split(f"[;|]|{_AND}", text)]
    parts = [
        [part for part in map(str.strip, _COMMA.split(piece)) if in_text(part) not in ("", *NOBODY)] for piece in pieces
    ]
    with_commas = [each for each in parts if len(each) > 1]
    # "Ann Lee, Bo Chen" is two people and "Lee, Ann" is one: whole names have spaces in them.
    are_whole = [all(" " in part and not _INITIALS.fullmatch(part) for part in each) for each in with_commas]
    # Last names and first names would come in pairs.
    has_list = any(whole and len(each) % 2 for whole, each in zip(are_whole, with_commas, strict=True))
    mark = max(";|", key=lambda mark: sum(mark in text for text in texts))
    if given := request.author_separator:
        given = {"comma": ",", "semicolon": ";"}.get(given, given)
        pattern = f" {given.strip()} " if given.strip().isalpha() else re.escape(given.strip() or given)
        return Style(pattern, _decided(repr(given), "flag", "as asked"), final_and=True)
    if any(mark in text for text in texts) and not (has_list and all(are_whole)):
        return Style(re.escape(mark), _decided(repr(mark), "evidence", "it occurs between names"), final_and=True)
    if not with_commas:
        decision = _decided("';', '|' or 'and'", "default", "the first rows hold no comma")
        return Style(f"[;|]|{_AND}", decision, most_commas=0)
    if has_list or all(are_whole):
        return Style(f"{_AND}|[,;|]", _decided("commas", "evidence", "whole names lie between them"))
    if any(len(each) > 2 and _INITIALS.fullmatch(each[1]) for each in with_commas) or all(
        len(each) == 2 and _INITIALS.fullmatch(each[1]) for each in with_commas
    ):
        decision = _decided("commas after initials", "evidence", "last names and initials take turns")
        return Style(rf"(\.)(?:{_AND}|,)|{_AND}|;", decision, most_commas=1)
    has_pairs = any(re.fullmatch(rf"[^,]+,[^,]+{_AND}[^,]+,.+", text) for text in texts)
    if has_pairs and all(len(each) == 2 for each in with_commas):
        return Style(f"{_AND}|;", _decided("'and'", "evidence", "it stands between names with a comma"), most_commas=1)
    choices = [
        Choice("commas part people", "--author-separator comma"),
        Choice("commas are part of a name", "--author-separator semicolon"),
    ]
    example = brief(", ".join(with_commas[are_whole.index(False)]))
    raise doubt(
        f"{source}: the commas in the authors {example} may part people, or last names from first.", choices, request
    )


def ends_with_stop(texts: Sequence[str], style: Style) -> bool:
    """Whether every list ends with a full stop, and no other name does."""
    has_inner = any(re.search(rf"\. ?(?:{style.separator})", text) for text in texts) or style.most_commas == 1
    return bool(texts) and not has_inner and all(re.search(r"(?<!\.)\.$", text) for text in texts)


def run_together(texts: Sequence[str]) -> str | None:
    """A cell such as "Ann LeeBo Wu", if there are more of them than cells with a separator."""
    words = ((text, word) for text in texts for word in text.split()[1:-1])
    glued = {
        text
        for text, word in words
        if _has_inner_capital(re.sub(r"^(?:Ma?c|D[aeiu]l?|L[ae]|V[ao]n|Fitz)(?=[A-Z])", "", word))
    }
    parted = {text for text in texts if re.search(f"[;|,]|{_AND}", text)}
    return min(glued - parted) if len(glued - parted) > len(parted) else None


def _has_inner_capital(word: str) -> bool:
    return word[:1].isupper() and any(
        one.islower() and other.isupper() for one, other in zip(word, word[1:], strict=False)
    )


def in_text(name: str) -> str:
    """For the parsers in Python, a name from a text of authors."""
    return "..." if name == _ET_AL else name


def parted(sql: Cells, text: Sql, style: Style) -> Sql:
    """A clean text with a line feed between its names."""
    substitute = sql.tables.substitute
    text = substitute(text, r"([^.])\.\z", r"\1") if style.final_stop else text
    text = substitute(text, r"(\pL)\.?,? ?(?:\.\.\.|…)\z|([^\s,;|])(?:[,;|] ?| and | )et\.? al\.?\z", "\\1\\2\n...")
    text = substitute(text, style.separator, "\\1\n" if re.compile(style.separator).groups else "\n")
    return substitute(substitute(text, rf"\n ?({_SUFFIX}\.? ?(?:\n|\z))", r", \1"), r"[\n ]+\z", "")


def names_in(sql: Cells, lines: str, style: Style) -> Sql:
    """The list of the names in a column that `parted` has made."""
    if style.final_and:
        last = sql.part(lines, r"([^\n]*)\z")
        both = sql.tables.substitute(lines, rf"\n?{_AND}([^\n]*)\z", "\n\\1")
        are_two = f"{sql.matches(last, _AND)} AND NOT {sql.matches(last, _ORGANISATION)}"
        lines = f"CASE WHEN {are_two} THEN {both} ELSE {lines} END"
    return sql.tables.split(lines, " ?\n ?")


def unparted(sql: Cells, lines: str, style: Style) -> Sql:
    """The reason to refuse a text that the style does not fit, or null."""
    if style.most_commas is None:
        return "NULL"
    reason = sql.sentence(
        "The commas in the authors '{}' may part people, or last names from first names. "
        "Give --author-separator comma for the first and --author-separator semicolon for the second.",
        f"replace({lines}, chr(10), ';')",
    )
    too_many = "[^\n]*".join("," * (style.most_commas + 1))
    return f"CASE WHEN {sql.matches(sql.tables.substitute(lines, f', ?{_SUFFIX}', ''), too_many)} THEN {reason} END"


def entries(sql: Cells, text: Sql) -> Sql:
    """The entries of a JSON list as texts. A lone record is a list of one. Null for any other text."""
    tables = sql.tables
    inner = tables.json_field(text, ["author"])
    # As XML turns into JSON, in DBLP's replies.
    is_wrapped = sql.matches(text, r'\A\{\s*"author"\s*:\s*\[')
    return f"""CASE WHEN {is_wrapped} THEN {tables.json_list(inner)}
        WHEN {sql.matches(text, _RECORD)} THEN {tables.json_list(f"'[' || {text} || ']'")}
        WHEN {sql.matches(text, LISTING)} THEN {tables.json_list(text)} END"""


def _field(sql: Cells, entry: str, *path: str) -> Sql:
    """To look for the key's text first spares parsing the entry for each key that it might have."""
    has_key = f"contains({entry}, {sql.tables.text(f'{chr(34)}{path[-1]}{chr(34)}')})"
    found = sql.tables.json_field(entry, path)
    return f"CASE WHEN {has_key} THEN {found} END"


def _first(options: Sequence[Sql]) -> Sql:
    filled = (f"nullif(trim({option}), '')" for option in options)
    return f"coalesce({', '.join(filled)})"


def name_of(sql: Cells, entry: str, *, has_groups: bool = False) -> Sql:
    """Of a list's entry; null for a record without one. In a source that `has_groups`, people's come in parts."""
    whole = [_field(sql, entry, "author", key) for key in _NAME_KEYS[:2]] + [
        _field(sql, entry, key) for key in _NAME_KEYS
    ]
    in_parts = [f"concat_ws(' ', {', '.join(_field(sql, entry, key) for key in keys)})" for keys in _PART_KEYS]
    of_record = _first(in_parts if has_groups else [*whole, *in_parts, id_of(sql, entry)])
    # arXiv gives the last name, the first names, a suffix and then any affiliations.
    of_list = ", ".join(f"try_element_at({sql.tables.json_list(entry)}, {place})" for place in (2, 1, 3))
    return f"""CASE WHEN {sql.matches(entry, _RECORD)} THEN {of_record}
        WHEN startswith({entry}, '[') AND {sql.matches(entry, LISTING)} THEN concat_ws(' ', {of_list})
        ELSE coalesce({entry}, '') END"""


def id_of(sql: Cells, entry: str) -> Sql:
    # Crossref has written ORCIDs with http, with https and bare.
    orcid = sql.tables.substitute(_field(sql, entry, "ORCID"), r"\A.*/", "")
    found = _first([_field(sql, entry, "author", "id"), *(_field(sql, entry, key) for key in _ID_KEYS), orcid])
    return f"CASE WHEN startswith({entry}, '{{') THEN {found} END"


def is_nameless(sql: Cells, entry: str) -> Sql:
    """Whether a record has fields, and none that could hold a name."""
    keys = "|".join([*_NAME_KEYS, *_ID_KEYS, *(key for keys in _PART_KEYS for key in keys), "author", "sequence"])
    has_fields, has_key = sql.matches(entry, r'\A\{\s*"'), sql.matches(entry, f'"(?:{keys})"')
    return f"({has_fields} AND NOT {has_key})"
