"""The roles of an edge table's columns: from a flag, else from a known header, else from the only possible reading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from opinion_spark.errors import InputError
from opinion_spark.sources import times
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.edges import nominations
from opinion_spark.sources.report import Decision, Direction
from opinion_spark.sources.request import PAPERS, Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.columns import Header, Path, names_in, plain
from opinion_spark.sources.tables.table import Column, Table

# For each role its usual names, best first.
_USUAL = {
    "source": "source src from sourceid srcid fromid sourcenode fromnode fromnodeid sourcenodeid startid fromaddress "
    "fromemail fromuser follower followerid listener nominator",
    "target": "target dst to dest destination tgt trg targetid dstid toid targetnode tonode tonodeid targetnodeid "
    "endid toaddress toemail touser followee followeeid followed followedid following followingid follows nominee",
    "weight": "weight weights edgeweight w value strength count",
    "type": "type",
    "tie": "",
    "relation": "",
    "time": "",
    "within": "",
}
ROLES = tuple(_USUAL)
_STEMS = "node nodeid id user userid author vertex person name actor character item protein gene".split()  # noqa: SIM905
# These name an edge's two ends only together.
_PAIRS = [("u", "v"), ("i", "j"), ("ego", "alter"), ("egoid", "alterid"), ("start", "end"), ("sender", "receiver")]
_PAIRS += [("sender", "recipient"), ("sender", "recipients"), ("respondent", "nominee"), ("respondent", "alter")]
_PAIRS += [("user", "friend"), ("userid", "friendid"), ("id", "friend"), ("id", "friends")]
_PAIRS += [(stem + one, stem + other) for stem in _STEMS for one, other in ("12", "ab")]
_PAIRS += [(f"{stem}1id", f"{stem}2id") for stem in _STEMS]
_TELLING = {name for names in _USUAL.values() for name in names.split()} - {"w"} | {
    "title",
    "abstract",
    "author",
    "authors",
}
_LISTENS = re.compile("follow|listener|nomin|^alter|^respondent")
# Two-mode data has people, and what they take part in.
_PEOPLE = "person people name user member actor attendee participant student employee director player contributor"
_OCCASIONS = "meeting event session movie film board company project committee course club group team repo paper"
_SAME_NAMES = "the two columns draw on the same names"


@dataclass
class EdgeColumns:
    """`targets` has several columns for nominations. `others` has the remaining roles."""

    source: Column
    targets: list[Column]
    others: dict[str, Column] = field(default_factory=dict)
    # By role, for one that is a field of its column's records.
    paths: dict[str, Path] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)

    @property
    def ends(self) -> list[int]:
        return [column.place for column in (self.source, *self.targets)]

    @property
    def used(self) -> set[int]:
        return {*self.ends, *(column.place for column in self.others.values())}

    @property
    def are_nominations(self) -> bool:
        """Whether each row is one respondent's. A mail's To and Cc are several columns too."""
        return len(self.targets) > 1 and plain(self.targets[0].name) != "to" and "time" not in self.others

    def direction(self, *, has_lists: bool) -> Direction | None:
        """Follows and nominations go one way: whoever follows or names somebody listens to them."""
        names = [self.source.name or "", self.targets[0].name or ""]
        if self.are_nominations or names[1].endswith("?") or has_lists and nominations.asks_for_people(names[1]):
            return Direction(True, "declared", "each respondent listens to those whom they name")
        if any(_LISTENS.search(plain(name)) for name in names):
            return Direction(True, "declared", "the header says who listens to whom")
        return None


def is_column_name(cell: str | None) -> bool:
    return plain(cell) in _TELLING


def is_weight_name(name: str | None) -> bool:
    return plain(name) in _USUAL["weight"].split()


def has_ends(header: Header, request: Request) -> bool:
    """Whether the header and the flags give both ends."""
    places = _named(header, request)
    if "source" in places and "target" in request.columns:
        return "target" in places or bool(_several(request.columns["target"], header))
    return {"source", "target"} <= places.keys() or not request.columns and nominations.are_asked_for(header)


def has_pair(header: Header) -> bool:
    return {"source", "target"} <= _named(header, Request()).keys()


def is_mode_name(cell: str) -> bool:
    return re.sub("(?<=.)(?:id|name)$", "", plain(cell)) in _OCCASIONS.split()


def two_modes(header: Header) -> tuple[int, int] | None:
    """The places of the people and of what they take part in, if the header names both."""
    stems = [re.sub("(?<=.)(?:id|name)$", "", plain(name)) for name in header]
    people, occasions = (
        [at for at, stem in enumerate(stems) if stem in words.split()] for words in (_PEOPLE, _OCCASIONS)
    )
    return (people[0], occasions[0]) if len(people) == len(occasions) == 1 else None


def _named(header: Header, request: Request) -> dict[str, int]:
    places, names, ends = columns.named(header, _USUAL, request), list(map(plain, header)), {"source", "target"}
    if ends <= places.keys() or ends & request.columns.keys():
        return places
    # A whole pair outranks a lone Source, which may be the app that sent a post. Statnet's edges run from tail to
    # head, and a knowledge graph's from head to tail: in both the source comes first.
    taken = [place for role, place in places.items() if role not in ends]
    for pair in [*_PAIRS, sorted({"head", "tail"} & {*names}, key=names.index)]:
        has_more = len(pair) == 2 and any(f"{pair[0][:-1]}{number}" in names for number in "03")
        if len(pair) == 2 and not has_more and all(name in names and names.index(name) not in taken for name in pair):
            return places | {"source": names.index(pair[0]), "target": names.index(pair[1])}
    return places


def _several(wanted: str, header: Header) -> list[int]:
    """Also those that "friend" stands for."""
    return columns.several(wanted, header) or nominations.families(header).get(plain(wanted), [])


def decide(table: Table, asked: Request) -> EdgeColumns:
    """Raises InputError where there is no reading, or more than one."""
    defined = {
        role: name for role, name in table.defined.items() if not name.isdecimal() or int(name) <= len(table.header)
    }
    request = replace(asked, columns={**defined, **asked.columns})
    # A folder's name gives only what the file lacks.
    own = _named(table.own_header, request)
    places = _named(table.header, request) | own
    if not own.keys() & {"source", "target"} and not request.columns.keys() & {"source", "target"}:
        places = {role: place for role, place in places.items() if role not in ("source", "target")}
    if len(table.header) < 2:
        raise columns.missing(table, asked)
    wanted = request.columns.get("target", "")
    targets = [places["target"]] if "target" in places else _several(wanted, table.header) if wanted else []
    columns.require_flagged(table, places | ({"target": 0} if targets else {}), asked)
    if request.drops("source") or request.drops("target"):
        raise columns.missing(table, request)
    paths = {
        role: path
        for role, name in request.columns.items()
        if role in places and (path := columns.path_to(table, table.columns[places[role]], name))
    }
    if places.get("source", -1) in targets and not paths:
        raise columns.missing(table, request)

    known = {role: table.columns[place] for role, place in places.items()}
    decisions = [
        Decision(role, str(column), "declared", "the format defines it")
        if role in defined and role not in asked.columns
        else columns.decided(role, column, request)
        for role, column in known.items()
    ]
    decisions += [Decision(role, "none", "flag", "as asked") for role in asked.columns if asked.drops(role)]
    others = {role: column for role, column in known.items() if role not in ("source", "target")}
    if "source" in known and targets:
        found = EdgeColumns(known["source"], [table.columns[place] for place in targets], others, paths, decisions)
    elif not request.columns.keys() & {"source", "target"} and (wide := nominations.find(table, request)):
        reason = "numbered columns draw on the names in another"
        decisions = [Decision("source", str(wide[0]), "evidence", reason)]
        decisions.append(Decision("target", f"{wide[1][0]} and {len(wide[1]) - 1} more", "evidence", reason))
        flagged = {role: column for role, column in others.items() if role in request.columns}
        found = EdgeColumns(*wide, flagged, paths, decisions)
    else:
        found = _by_values(table, known, EdgeColumns(table.columns[0], [], others, paths, decisions), request)
    is_declared = table.has_header and "source" in known and bool(targets)
    if not (is_declared or len(found.targets) > 1 or "weight" in found.others or request.drops("weight")):
        _add_weight(table, found, request)
    _add_time(table, found, request)
    _refuse_records(table, found, request)
    if {"_id", "_labels", "_start", "_end"} <= set(table.header):  # Neo4j's APOC lists the nodes in rows of their own.
        found.others["node"] = table.columns[list(table.header).index("_id")]
    return found


def _add_time(table: Table, found: EdgeColumns, request: Request) -> None:
    """Times are read only where a setting needs them."""
    if not request.timed:
        found.others.pop("time", None)
    elif "time" not in found.others and table.nodes is None:
        if not (column := times.find(table, [each for each in table.columns if each.place not in found.used], request)):
            raise times.absent(table, "--window, --as-of and --half-life need", request)
        found.others["time"] = column
        found.decisions.append(Decision("time", str(column), "evidence", columns.why_time(column) or ""))


def _refuse_records(table: Table, found: EdgeColumns, request: Request) -> None:
    for role, column in (("source", found.source), ("target", found.targets[0])):
        if role not in found.paths and columns.holds_records(column):
            example = next(iter(columns.ids_within(column)), f"{column.name}.FIELD")
            advice = request.columns_advice({role: example})
            raise InputError(f"{table.name}: {column} holds records. Name the field for the {role}, as in {advice}.")


# Where the header does not name both ends.


def _shared(one: Column, other: Column) -> float:
    """The share of all their names that both columns have."""
    ones, others = (nominations.people_in(column) for column in (one, other))
    return len(ones & others) / max(1, len(ones | others))


def _are_alike(one: Column, other: Column) -> bool:
    return columns.holds_numbers(one) == columns.holds_numbers(other) or _shared(one, other) > 0


def _by_values(table: Table, known: dict[str, Column], found: EdgeColumns, request: Request) -> EdgeColumns:
    taken = {column.place for column in known.values()}
    free = [each for each in table.columns[: len(table.own_header)] if each.place not in taken]
    free = [each for each in free if any(each.texts) or not table.first_rows]
    if (
        len(free) > 2 - len(known.keys() & {"source", "target"})
        and columns.is_unnamed(free[0])
        and columns.holds_numbers(free[0])
    ):
        free = free[1:]
    if end := known.get("source") or known.get("target"):
        free = [each for each in free if not columns.why_time(each)] or free
        fitting = [each for each in free if _shared(each, end) and not columns.why_time(each)]
        if not (fitting := free if len(free) == 1 and not is_column_name(free[0].name) else fitting):
            raise columns.missing(table, request)
        pairs = [(end, each) if "source" in known else (each, end) for each in fitting]
    else:
        _refuse_other_tables(table, free, request)
        pairs = _possible_ends(free)
    if not pairs or any(is_column_name(end.name) and end.place not in taken for pair in pairs[:1] for end in pair):
        raise columns.missing(table, request)
    if len(pairs) > 1:
        choices = [choice for pair in pairs[:3] for choice in _readings(table, *pair, free)]
        raise doubt(
            f"{table.name}: no header says which columns are the ends of the edges. {table.found}", choices, request
        )
    ((source, target),) = pairs
    grounds = ("evidence", _SAME_NAMES) if _shared(source, target) else ("default", "no other columns can be the ends")
    for role, column in (("source", source), ("target", target)):
        if role not in known:
            found.decisions.append(Decision(role, str(column), *grounds))  # type: ignore[arg-type]
    return replace(found, source=source, targets=[target])


def _possible_ends(free: Sequence[Column]) -> list[tuple[Column, Column]]:
    """The first two columns that can hold names, and any pair that may be meant in their place."""
    named = [each for each in free if not columns.holds_fractions(each) and not columns.why_time(each)]
    if len(named) < 2:  # Ids can be as large as Unix times.
        named = [each for each in free if not columns.is_time_name(each.name)][:2]
    if len(named) <= 2:
        return [(named[0], named[1])] if len(named) == 2 else []
    alike = [pair for pair in combinations(named[:5], 2) if _are_alike(*pair)]
    sharing = [pair for pair in alike if _shared(*pair)]
    # Words are no weights, so the first two columns of words that share a name are the ends.
    if words := [pair for pair in sharing if not columns.holds_numbers(pair[0])]:
        return words[:1]
    usual = alike[0]
    if not columns.holds_numbers(usual[0]):
        return [pair for pair in alike if not columns.holds_numbers(pair[0])]
    # Numbers in front may be times or row numbers, as in a list of contacts.
    rivals = [
        (one, other)
        for one, other in alike[1:]
        if usual[0] not in (one, other)
        and not any(a == b for a, b in zip(one.texts, other.texts, strict=True))
        and _shared(one, other) > _shared(*usual)
        and (columns.rises(usual[0]) or not _shared(*usual) and len(names_in(usual[0])) > 1)
    ]
    return [usual, *rivals[:1]]


def _refuse_other_tables(table: Table, free: Sequence[Column], request: Request) -> None:
    """Any choice of columns would make a graph of these, and a wrong one."""
    if len(free) < 2:
        raise columns.missing(table, request)
    if fields := [name for column in free for name in columns.ids_within(column)]:
        raise InputError(
            f"{table.name}: no column names the ends of the edges, and some hold records. Name two fields, as in "
            f"{request.columns_advice({'source': 'FIELD', 'target': 'FIELD'})}. Found: {', '.join(fields[:10])}."
        )
    first, second, *rest = free
    if PAPERS in request.kinds and (modes := two_modes(table.header)) and {*modes} == {first.place, second.place}:
        people, occasions = (table.columns[place] for place in modes)
        roles = {"paper": occasions.called, "author": people.called}
        choice = Choice(f"people in {people} are tied if they share {occasions}", columns=roles)
        raise doubt(f"{table.name}: the rows pair people with something else.", [choice], request)
    if len(rest) > 1 and all("0" in names_in(each) <= {"0", "1"} for each in free[1:]):
        raise InputError(
            f"{table.name}: this looks like a matrix, but not like a square one with its labels in front. "
            "Save such a one as CSV, or a list of edges with the header source,target."
        )
    if any(_shared(*pair) for pair in combinations(free[:5], 2)):
        return
    if not rest and columns.holds_fractions(second) and not columns.holds_fractions(first):
        raise InputError(
            f"{table.name}: this looks like a value for each node, and no network. Give it with --opinions. "
            f"If it does list edges, give {request.columns_advice({'source': '1', 'target': '2'})}."
        )
    below = [replace(each, cells=each.cells[table.may_have_header :]) for each in free[:5]]
    is_alike = any(_forms(one) & _forms(other) for one, other in combinations(below, 2))
    has_many_words = table.has_header and sum(not columns.holds_numbers(each) for each in free) > 2
    if has_many_words or not is_alike and len(table.first_rows) > 2:
        raise InputError(
            f"{table.name}: no two columns share a name, as the ends of edges do. {table.found} If two of them say "
            f"who listens to whom, give {request.columns_advice({'source': 'NAME', 'target': 'NAME'})}. "
            "If each row has a person and a paper or a meeting, give "
            f"{request.columns_advice({'paper': 'NAME', 'author': 'NAME'})}."
        )


def _forms(column: Column) -> set[str]:
    """Its names, with "a" for each word and "0" for each number."""
    return {re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", name)) for name in names_in(column)}


def _amounts(free: Sequence[Column]) -> list[Column]:
    """The columns that could be weights. NetworkX ends a line with a dict."""
    return [
        column
        for column in free
        if (columns.holds_numbers(column) or all(text.startswith("{") for text in column.texts) and column.texts)
        and not columns.why_time(column)
    ]


def _readings(
    table: Table, source: Column, target: Column, free: Sequence[Column], *, flags_ends: bool = True
) -> list[Choice]:
    """The edges between these columns, without a weight and with each that they may have."""
    choices = []
    for weight in [
        None,
        *_amounts([each for each in free if each.place > max(source.place, target.place) or not flags_ends])[:3],
    ]:
        if weight and min(columns.numbers_in(weight), default=0) < 0:
            continue
        roles = {"source": source.called, "target": target.called} if flags_ends else {}
        rows = list(zip(source.texts, target.texts, weight.texts if weight else source.texts, strict=True))[:3]
        examples = [f"{one!r} -> {other!r}" + (f", weight {amount}" if weight else "") for one, other, amount in rows]
        meaning = f"edges from {source} to {target}, " + (f"weighted by {weight}" if weight else "without weights")
        choices.append(Choice(meaning, "", roles | {"weight": weight.called if weight else "none"}, examples))
    return choices


def _add_weight(table: Table, found: EdgeColumns, request: Request) -> None:
    """Without a known header, it is the one column of numbers after the ends that is no time."""
    free = [each for each in table.columns[: len(table.own_header)] if each.place not in found.used]
    labels = [
        each
        for each in free
        if each.place < found.source.place and (columns.is_unnamed(each) or columns.counts_rows(each))
    ]
    if not (amounts := _amounts([each for each in free if each not in labels])):
        return
    weight, numbers = amounts[0], columns.numbers_in(amounts[0])
    is_whole = bool(numbers) and not columns.holds_fractions(weight)
    if len(amounts) > 1:
        question = f"{len(amounts)} columns hold numbers, and no header says which is the weight"
    elif weight.place < found.source.place:
        question = f"{weight} may be a weight, a time or a number for the row"
    elif is_whole and all(1800 <= number <= 2100 for number in numbers):
        question = f"{weight} may hold weights or years"
    elif is_whole and (min(numbers) >= 1e8 or columns.rises(weight) and len(set(numbers)) > 4 and numbers[-1] >= 1000):
        question = f"{weight} may be a weight, but looks like a time"
    else:
        found.others["weight"] = weight
        found.decisions.append(
            Decision("weight", str(weight), "evidence", "it is the only column of numbers after the ends")
        )
        return
    choices = _readings(table, found.source, found.targets[0], amounts, flags_ends=False)
    raise doubt(f"{table.name}: {question}. {table.found}", choices, request)
