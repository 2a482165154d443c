"""The usual names of columns, and what a header and the user's flags say about their roles."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from unicodedata import normalize

from opinion_spark.errors import InputError
from opinion_spark.sources.request import GRAPH, LABELS, NAMES, PAPERS, RESPONSE, VALUES, Request

_NODE = "node name nodename nodeid id vertex user userid username author person label"
# For each kind its roles, and for each role the usual names, best first.
_USUAL = {
    GRAPH: {
        "source": "source src from sourceid srcid fromid sourcenode fromnode fromnodeid sourcenodeid startid "
        "follower followerid listener",
        "target": "target dst to dest destination tgt trg targetid dstid toid targetnode tonode tonodeid "
        "targetnodeid endid followee followeeid followed",
        "weight": "weight weights edgeweight w value strength count",
        "type": "type",
        "tie": "",
        "relation": "",
        "time": "",
    },
    PAPERS: {
        "authors": "authorfullnames authorshipsauthordisplayname authors authorships authornames authorlist author "
        "authorshipsrawauthorname",
        "author_ids": "authorsid authorids authorsids authorshipsauthorid",
        "title": "title papertitle articletitle documenttitle itemtitle displayname",
        "year": "year publicationyear pubyear publicationdate date",
        "tags": "tags keywords authorkeywords tag keywordsdisplayname manualtags",
        "key": "key id paperid eid utuniquewosid pmid",
        "paper": "",
        "author": "",
    },
    VALUES: {"node": _NODE, "value": "", "time": ""},
    LABELS: {"node": _NODE, "value": "", "time": ""},
    NAMES: {"node": "name node nodename nodeid names nodes target targets id"},
}
# In a table with a row for each author of each paper.
_AUTHORSHIPS = {
    "paper": "paperid workid articleid publicationid pubid paperkey doi pmid eid paper work article publication",
    "author": "authorname authordisplayname author authorfullname authorid",
    "author_ids": "authorid",
    **{role: _USUAL[PAPERS][role] for role in ("title", "year", "tags")},
}
# Other two-mode data: people, and what they take part in.
_PEOPLE = "person people name user member actor attendee participant student employee director player contributor"
_OCCASIONS = "meeting event session movie film board company project committee course club group team repo paper"
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_RELATIONS = "relation relationship rel interaction edge link tie"
# These say something about a column that may have another role too.
SHARING = ("tie", "relation")
# Web of Science heads its columns with tags, which are too short to mean anything alone.
_TAGS = {"authors": "af au", "title": "ti", "year": "py", "tags": "de", "key": "ut"}
# What a value may be, each with the names that mean it and nothing else, and then with those that it shares.
_QUANTITIES = {
    "opinion": ("opinion internal internalopinion opinions", "value score s stance"),
    "stubbornness": ("stubbornness", "q value score weight s"),
    "susceptibility": ("susceptibility", "value score"),
    "acceptance": ("accept acceptance", "chance probability p value"),
    "cost": ("cost costs price", "value"),
    "weight": ("audience audienceweight weight weights importance", "value score"),
    "group": ("group groups community camp segment", "party cluster class category team label value"),
    RESPONSE: ("", "response responses answer reply rsvp accepted status outcome result won value"),
}
ROLES = {kind: tuple(roles) for kind, roles in _USUAL.items()}
NEEDED: dict[str, tuple[str, ...]] = {GRAPH: ("source", "target"), PAPERS: ("authors", "title"), NAMES: ("node",)}
NEEDED |= dict.fromkeys([VALUES, LABELS], ("node", "value"))
TABLES = {GRAPH: "edge list", PAPERS: "papers table", VALUES: "table of values", NAMES: "table of names"}
TABLES[LABELS] = "table of groups"
TIME_NAMES = frozenset(
    {"t", "ts", "time", "timestamp", "unixtime", "unixts", "date", "datetime", "year", "month", "day", "createdat"}
)
_STEMS = "node nodeid id user userid author vertex person name actor character item protein gene"
# These name an edge's two ends only together.
_PAIRS = [("u", "v"), ("i", "j"), ("head", "tail"), ("ego", "alter"), ("start", "end"), ("sender", "receiver")]
_PAIRS += [(stem + one, stem + other) for stem in _STEMS.split() for one, other in ("12", "ab")]
_PAIRS += [(f"{stem}1id", f"{stem}2id") for stem in _STEMS.split()]
_TELLING = {name for kind in (GRAPH, PAPERS) for names in _USUAL[kind].values() for name in names.split()} - {"w"}


@lru_cache(1024)
def plain(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", name).casefold())


def table_name(kind: str, request: Request) -> str:
    return "table of responses" if request.quantity == RESPONSE else TABLES[kind]


def is_column_name(cell: str) -> bool:
    return plain(cell) in _TELLING


def is_usual(name: str, kind: str, role: str) -> bool:
    return plain(name) in _USUAL[kind][role].split()


def is_id(name: str) -> bool:
    return plain(name) == "key" or re.search(r"(?:^|[\W_])(?i:id)\W*$|[a-z]I[dD]$", name) is not None


def is_relation(name: str) -> bool:
    words = plain(name)
    return (
        words in ("type", "kind", "layer")
        or words not in ("edge", "link", "tie")
        and (words.removesuffix("type") in _RELATIONS.split())
    )


def is_response(name: str | None) -> bool:
    return plain(name or "") in set(_QUANTITIES[RESPONSE][1].split()) - {"value"}


def two_modes(header: Sequence[str]) -> tuple[int, int] | None:
    """The places of the people and of what they take part in, if the header names both."""
    stems = [re.sub("(?<=.)(?:id|name)$", "", plain(name)) for name in header]
    people, occasions = (
        [at for at, stem in enumerate(stems) if stem in words.split()] for words in (_PEOPLE, _OCCASIONS)
    )
    return (people[0], occasions[0]) if len(people) == len(occasions) == 1 else None


def _in_digits(name: str) -> str:
    """The name with the number that it has in "second choice", "2nd choice" or "friend_b"."""
    name = re.sub(
        rf"(?ai)(?<![a-z])({'|'.join(_ORDINALS)})", lambda word: str(_ORDINALS.index(word[0].lower()) + 1), name
    )
    name = re.sub(r"(?<=\d)(?:st|nd|rd|th)(?![a-z])", "", name)
    return re.sub(r"(?<=[ _.])[a-jA-J]$|(?<=[a-z])[A-J]$", lambda letter: str(ord(letter[0].lower()) - 96), name)


def families(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns whose names differ only in a number that counts them, as friend1 and friend2 do, by their stem."""
    numbered: dict[str, dict[int, int]] = {}
    for place, name in enumerate(header):
        if found := re.fullmatch(r"(.*?)(?<!\d)(\d{1,3})(\D*)", _in_digits(name.strip())):
            numbered.setdefault(plain(found[1] + found[3]), {})[int(found[2])] = place
    return {
        stem: [places[number] for number in sorted(places)]
        for stem, places in numbered.items()
        if stem and len(places) > 1 and min(places) <= 1 and max(places) - min(places) == len(places) - 1
    }


def as_targets(places: Sequence[int]) -> dict[str, int]:
    return {f"target_{number}" if number > 1 else "target": place for number, place in enumerate(places, 1)}


def in_order(kind: str, places: dict[str, int]) -> dict[str, int]:
    return {role: places[role] for role in ROLES[kind] if role in places} | places


def is_unnamed(name: str | None) -> bool:
    """Whether it is what pandas, R and spreadsheets put above row labels."""
    return name is not None and re.fullmatch(r"|unnamed0|index|indexlevel0|rownames", plain(name)) is not None


def is_tagged(header: Sequence[str]) -> bool:
    names = set(map(plain, header))
    return "ti" in names and bool(names & {"au", "af"})


def quantity_of(name: str | None) -> str | None:
    """The one quantity that a column of this name holds."""
    return next((quantity for quantity, (own, _) in _QUANTITIES.items() if plain(name or "") in own.split()), None)


def place_of(wanted: str, header: Sequence[str]) -> int | None:
    """The column of that position or name."""
    exact, names = [name.strip() for name in header], [plain(name) for name in header]
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(header):
        return int(wanted) - 1
    if wanted in exact:
        return exact.index(wanted)
    return names.index(plain(wanted)) if plain(wanted) and plain(wanted) in names else None


def holder_of(wanted: str, header: Sequence[str]) -> int | None:
    """The column whose records have the field, as `user` has for user.id."""
    starts = (wanted[:at] for at in range(len(wanted) - 1, 0, -1) if wanted[at] == ".")
    return next((list(header).index(start) for start in starts if start in header), None)


def _several(wanted: str, header: Sequence[str]) -> list[int]:
    """The columns of "a+b", or those that "friend" and "friend*" stand for."""
    if "+" in wanted:
        places = [place_of(name.strip(), header) for name in wanted.split("+")]
        return [] if None in places else [place for place in places if place is not None]
    if "*" in wanted:
        return [at for at, name in enumerate(header) if fnmatchcase(name.strip().lower(), wanted.lower())]
    return families(header).get(plain(wanted), [])


def flagged(kind: str, header: Sequence[str], request: Request) -> dict[str, int] | None:
    """The columns that the user chose. None if one is not there, or has no role in this kind of table."""
    places = {}
    for role, wanted in request.columns.items():
        if role not in ROLES[kind]:
            return None
        if request.drops(role):
            continue
        place = None if "*" in wanted and wanted not in header else place_of(wanted, header)
        if place is not None or (place := holder_of(wanted, header)) is not None:
            places[role] = place
        elif role == "target" and (several := _several(wanted, header)):
            places |= as_targets(several)
        else:
            return None
    return places


def _usual(kind: str, header: Sequence[str], request: Request) -> dict[str, str]:
    usual, names = dict(_USUAL[kind]), set(map(plain, header))
    if kind == PAPERS:
        has_terms = names.intersection(f"{usual['title']} {usual['tags']}".split()) or request.columns
        has_authors = names.intersection(usual["authors"].split())
        is_long = all(names.intersection(_AUTHORSHIPS[role].split()) for role in ("paper", "author"))
        if request.is_two_mode or is_long and not (has_terms and has_authors) and "authors" not in request.columns:
            return _AUTHORSHIPS
        if is_tagged(header):
            return {role: f"{words} {_TAGS.get(role, '')}" for role, words in usual.items()}
    elif "value" in usual:
        usual["value"] = " ".join(
            _QUANTITIES["group" if kind == LABELS and request.quantity != RESPONSE else request.quantity]
        )
    return usual


def named(kind: str, header: Sequence[str], request: Request) -> dict[str, int] | None:
    """The columns that the user chose, and then those with a usual name."""
    if (places := flagged(kind, header, request)) is None:
        return None
    names = [plain(name) for name in header]
    for role, words in _usual(kind, header, request).items():
        taken = [place for other, place in places.items() if other not in SHARING]
        free = [name for name in words.split() if name in names and names.index(name) not in taken]
        if free and role not in request.columns:
            places[role] = names.index(free[0])
    ends = {"source", "target"}
    # A whole pair outranks a lone Source, which may be the app that sent a post.
    if kind == GRAPH and not ends <= places.keys() and not ends & request.columns.keys():
        taken = [place for role, place in places.items() if role not in ends]
        for pair in _PAIRS:
            if all(name in names and names.index(name) not in taken for name in pair):
                places |= {"source": names.index(pair[0]), "target": names.index(pair[1])}
                break
    return in_order(kind, places)


def declared(header: Sequence[str], request: Request) -> tuple[str, dict[str, int]] | None:
    """The first wanted kind for which the header and the flags give all columns that it needs."""
    found = []
    for kind in request.kinds:
        if (places := named(kind, header, request)) is not None:
            has_terms = kind == PAPERS and ("tags" in places or request.drops("title"))
            needed = ("paper", "author") if "author" in places else NEEDED[kind]
            if all(role in places or role == "title" and has_terms for role in needed):
                found.append((kind, places))
    # An edge list may note the paper and the author of each edge.
    return min(found, key=lambda each: "author" in each[1], default=None)


def missing(source: str, header: Sequence[str], request: Request) -> InputError:
    wanted = {"value": request.quantity} if request.columns_flag is None else {}
    needs = " ".join(
        f"{'An' if kind == GRAPH else 'A'} {table_name(kind, request)} needs "
        f"{' and '.join(wanted.get(role, role) for role in NEEDED[kind])}."
        for kind in request.kinds
    )
    if request.is_two_mode:
        needs = "A table with a row for each author of each paper needs paper and author."
    found = ", ".join(repr(name.strip()[:40]) for name in header[:20]) or "none"
    asked = ",".join(f"{role}={name}" for role, name in request.columns.items())
    example = ",".join(
        f"{role}=NAME" for role in (("paper", "author") if request.is_two_mode else NEEDED[request.kinds[-1]])
    )
    cure = f", or map them as in {request.columns_flag} {example}" if request.columns_flag and len(header) > 1 else ""
    return InputError(
        f"{source}: a column is missing{f' for {asked}' if asked else ''}. Found: {found}. {needs} "
        f"Rename the columns{cure}."
    )
