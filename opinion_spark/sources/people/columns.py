"""The roles of the columns in a table about people. The key is the column whose cells are the graph's names."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations

from opinion_spark.errors import InputError
from opinion_spark.sources import times
from opinion_spark.sources.cells import label_key
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.people import answers
from opinion_spark.sources.report import Decision
from opinion_spark.sources.request import NAMES, RESPONSE, ROSTER, VALUES, Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.columns import Header, filled, plain
from opinion_spark.sources.tables.table import Column, Table

ROLES = ("node", "value", "time", "within")
# Gives those of some texts that may name a node.
Known = Callable[[Iterable[str]], set[str]]

_KEYS = (
    "node name nodename nodeid id vertex user userid username author person label email emailaddress mail "
    "recipientemail fullname names nodes target targets"
)
# These describe a person, and are never what a setting asks for.
_DETAILS = "firstname lastname surname givenname familyname phone address note notes comment comments responseid"
# What a value may be, each with the names that mean it and nothing else, and then with those that it shares.
_QUANTITIES = {
    "opinion": ("opinion internal internalopinion opinions", "value score s stance"),
    "stubbornness": ("stubbornness", "q value score weight s"),
    "susceptibility": ("susceptibility", "value score"),
    "acceptance": ("accept acceptance", "chance probability p value"),
    "cost": ("cost costs price", "value"),
    "weight": ("audience audienceweight weight weights importance", "value score"),
    "group": ("group groups community camp segment", "party cluster class category team value label"),
    RESPONSE: ("", "response responses answer reply rsvp accepted status outcome result won value"),
}


@dataclass
class PeopleColumns:
    """`roles` has `node` and perhaps the others of ROLES. `refusals` are columns such as opted_out.

    `stray_header` says that the first row is still among the cells, though the graph has shown it to be a header.
    """

    table: Table
    kind: str
    roles: dict[str, Column]
    refusals: list[Column] = field(default_factory=list)
    # With several columns of values, those after the first.
    more_values: list[Column] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    stray_header: bool = False


def is_key_name(name: str | None) -> bool:
    return plain(name) in _KEYS.split()


def is_column_name(cell: str | None) -> bool:
    usual = {word for names in _QUANTITIES.values() for word in " ".join(names).split() if len(word) > 1}
    return is_key_name(cell) or plain(cell) in usual and not answers.is_answer(cell or "")


def is_response_name(name: str | None) -> bool:
    return plain(name) in _QUANTITIES[RESPONSE][1].split() and plain(name) != "value"


def quantity_of(name: str | None) -> str | None:
    """The one quantity that a column of this name holds."""
    return next((quantity for quantity, (own, _) in _QUANTITIES.items() if plain(name) in own.split()), None)


def has_columns(header: Header, request: Request) -> bool:
    """Whether the header and the flags give all the columns needed."""
    places = columns.named(header, {"node": _KEYS, "value": _value_names(request)}, request)
    has_refusals = request.quantity == RESPONSE and any(map(answers.is_refusal_name, header))
    has_values = "value" in places or bool(columns.several(request.columns.get("value", ""), header))
    return "node" in places and (NAMES in request.kinds or ROSTER in request.kinds or has_values or has_refusals)


def _value_names(request: Request) -> str:
    return " ".join(_QUANTITIES.get(request.quantity, ()))


def decide(table: Table, request: Request, known: Known | None) -> PeopleColumns:
    """Without a graph to ask, the key goes by its header or comes first. Raises InputError for a doubt."""
    table = _best_reading(table, request, known)
    if known and _has_stray_header(table, request, known):
        top, *rows = table.first_rows
        headed = replace(table, header=[cell.strip() for cell in top], first_rows=rows, may_have_header=False)
        return replace(_decide(headed, request, known), stray_header=True)
    return _decide(table, request, known)


def _decide(table: Table, request: Request, known: Known | None) -> PeopleColumns:
    usual = {"node": "", "value": _value_names(request), "time": "", "within": ""}
    if not any(is_key_name(name) and plain(name) != "label" for name in table.header):
        usual["value"] = usual["value"].removesuffix(" label")
    described = columns.shown_places(table.header)
    if {"rank", "name"} <= set(table.header):  # A list of this package's, whose other numbers may be ids by chance.
        usual["node"] = "name"
    places = columns.named(table.header, usual, request)
    questions = columns.several(request.columns.get("value", ""), table.header) if request.kinds == (VALUES,) else []
    if "value" not in places and questions:
        places["value"] = questions[0]
    columns.require_flagged(table, places, request)
    found = PeopleColumns(table, request.kinds[0], {role: table.columns[place] for role, place in places.items()})
    found.decisions = [columns.decided(role, column, request) for role, column in found.roles.items()]
    found.more_values = [table.columns[place] for place in questions if place != places["value"]]
    if "node" not in found.roles:
        _add_key(found, request, known)
    if found.kind == ROSTER:
        return found

    if VALUES not in request.kinds or NAMES in request.kinds:
        found.refusals = [
            each for each in _free(found) if answers.is_refusal_name(each.name) and request.quantity != "group"
        ]
    if request.timed and "time" not in found.roles and not request.drops("time"):
        if column := times.find(table, [each for each in _free(found) if each.place not in described], request):
            found.roles["time"] = column
        elif found.kind == VALUES:
            raise times.absent(table, "--latest-opinions needs", request)
    elif not request.timed:
        found.roles.pop("time", None)
    amounts = [each for each in _possible_values(found) if columns.holds_numbers(each)]
    if (
        NAMES in request.kinds
        and "value" not in found.roles
        and (request.kinds == (NAMES,) or request.drops("value") or not amounts)
    ):
        found.kind = NAMES
    elif "value" not in found.roles and not found.refusals:
        _add_value(found, request)
    if found.roles["node"] is found.roles.get("value"):
        raise columns.missing(table, request)
    return found


def _free(found: PeopleColumns) -> list[Column]:
    taken = {column.place for column in (*found.roles.values(), *found.refusals, *found.more_values)}
    return [column for column in found.table.columns if column.place not in taken]


def _matches(cells: Sequence[Sequence[str]], known: Known) -> list[int]:
    """For each column, how many different nodes it names."""
    names = known(text for texts in cells for text in texts if text)
    return [len(names.intersection(texts)) for texts in cells]


def _best_reading(table: Table, request: Request, known: Known | None) -> Table:
    """A list has a name on each line, commas and all, unless more nodes show once its lines are split."""
    for other in table.other_readings():
        if known is None:
            keys = other.columns[0].texts
            has_values = (
                VALUES in request.kinds and columns.holds_numbers(other.columns[-1]) and len({*keys}) == len(keys)
            )
            return other if other.has_header or request.columns or has_values else table
        whole, *split = _matches([column.texts for column in (*table.columns, *other.columns)], known)
        if max(split) > whole or request.columns:
            return other
    return table


def _add_key(found: PeopleColumns, request: Request, known: Known | None) -> None:
    table = found.table
    free = [each for each in _free(found) if not quantity_of(each.name) and not columns.holds_records(each)]
    free = [each for each in free if any(each.texts) or is_key_name(each.name) or not table.first_rows]
    if not free:
        raise columns.missing(table, request)
    # pandas and R put row numbers in front, which may look like ids.
    needed = 1 if NAMES in request.kinds or found.kind == ROSTER or "value" in found.roles else 2
    if len(free) > needed and columns.is_unnamed(free[0]) and columns.counts_rows(free[0]):
        free.append(free.pop(0))
    by_name = sorted(
        (each for each in free if is_key_name(each.name)), key=lambda each: _KEYS.split().index(plain(each.name))
    )
    key, decision = (
        (by_name[0], ("declared", "the header names it")) if by_name else (free[0], ("default", "it comes first"))
    )
    possible = [each for each in free if not columns.holds_fractions(each) or each is key]
    if known and len(possible) > 1 and (fitting := _fitting_keys(found, possible, by_name, known)):
        if len(fitting) > 1:
            choices = [
                Choice(f"{each} names the people", columns={"node": each.called}, examples=each.texts[:3])
                for each in fitting
            ]
            raise doubt(
                f"{table.name}: {len(fitting)} columns hold names of the graph. {table.found}", choices, request
            )
        key, decision = fitting[0], ("evidence", "it holds the graph's names")
    found.roles = {"node": key, **found.roles}
    found.decisions.insert(0, Decision("node", str(key), *decision))  # type: ignore[arg-type]


def _fitting_keys(found: PeopleColumns, free: list[Column], by_name: Sequence[Column], known: Known) -> list[Column]:
    """The columns that may be the key. If the graph's ids start again in each village, it finds `within` too."""

    def names(column: Column, within: Column | None) -> list[str]:
        return list(map("/".join, zip(within.texts, column.texts, strict=True))) if within else column.texts

    counts = _matches([names(column, found.roles.get("within")) for column in free], known)
    if not any(counts) and "within" not in found.roles:
        pairs = list(permutations(free[:6], 2))
        counts = _matches([names(*pair) for pair in pairs], known)
        if not any(counts):
            return []
        key, found.roles["within"] = pairs[counts.index(max(counts))]
        return [key]
    matched = {column.place: count for column, count in zip(free, counts, strict=True) if count}
    fitting = [each for each in free if each.place in matched]
    if len(fitting) > 1 and fitting[-1].place < fitting[0].place:  # The row numbers.
        fitting.pop()
    if found.kind == NAMES and not (found.table.has_header or "value" in found.roles):
        _require_one_name_a_line(found.table, fitting)
    most = max(matched.values(), default=0)
    best = [each for each in fitting if matched[each.place] == most] or fitting
    named = sorted((each for each in by_name if each in fitting), key=lambda each: -matched[each.place])
    usual = named or [each for each in best if not columns.holds_numbers(each)] or fitting
    # Ages and ranks may be among the ids by chance. So a column of numbers never outranks the usual key: that
    # is called one, or comes first. It is a rival if each of its cells names another node, and it is no worse a key.
    rivals = [
        each
        for each in best
        if columns.holds_numbers(each) and most == len(each.texts) and each.texts != usual[0].texts
        if each in named or len(set(usual[0].texts)) > matched[usual[0].place] and plain(each.name) != "rank"
    ]
    return [*usual[:1], *rivals]


def _require_one_name_a_line(table: Table, fitting: Sequence[Column]) -> None:
    """Below other rows, a number may be an id by chance."""
    named = [each for each in fitting if len(table.first_rows) == 1 or not columns.holds_numbers(each)]
    if len(named) > 1:
        raise InputError(
            f"{table.name}: a line has several names of the graph. Put each on a line of its own, or else add a "
            "header that calls the column which is meant name."
        )


def _possible_values(found: PeopleColumns) -> list[Column]:
    """Whether its cells can be read never decides this, since the column that is meant may be the one with a slip."""
    key, table = found.roles["node"], found.table
    free = [
        each
        for each in _free(found)
        if (any(each.texts) or len(table.header) == 2)
        and not (
            columns.is_unnamed(each)
            and each.place == 0
            or is_key_name(each.name)
            or plain(each.name) in _DETAILS.split()
        )
        and not (each.name is None and each.place < key.place and columns.counts_rows(each))
    ]
    # A column that counts up while the people come again and again numbers the rounds of a panel.
    is_panel = not table.has_header and len(set(key.texts)) < len(key.texts)
    lasting = [
        each
        for each in free
        if not columns.why_time(each) and not (is_panel and columns.rises(each) and not columns.holds_fractions(each))
    ]
    return lasting or (free if len(table.header) == 2 else [])


def _add_value(found: PeopleColumns, request: Request) -> None:
    table, possible, reason = found.table, _possible_values(found), "it is the only other column"
    # A column that is named for another setting belongs to that setting.
    fitting = [
        each
        for each in possible
        if not quantity_of(each.name) or len(table.header) == 2 and quantity_of(each.name) in ("weight", "group")
    ]
    # The agreement words were not asked for, so they do not outrank a column of numbers.
    words = set(request.labels or ()) - (
        answers.AGREEMENT.keys() if any(map(columns.holds_numbers, fitting)) else set()
    )
    if labelled := [
        each
        for each in fitting
        if any(label_key(text) in words and not columns.is_number(text) for text in filled(each))
    ]:
        fitting, reason = labelled, "it holds words that stand for opinions"
    if not fitting:
        raise columns.missing(table, request)
    if len(fitting) > 1:
        choices = [
            Choice(
                f"the {request.quantity} is {each}",
                columns={"value": each.called},
                examples=[", ".join(each.texts[:3])],
            )
            for each in sorted(fitting, key=lambda each: columns.holds_numbers(each) != (found.kind == VALUES))
        ]
        raise doubt(
            f"{table.name}: no header says which column holds the {request.quantity}. {table.found}", choices, request
        )
    found.roles["value"] = fitting[0]
    found.decisions.append(Decision("value", str(fitting[0]), "evidence", reason))


def _has_stray_header(table: Table, request: Request, known: Known) -> bool:
    """Above words, a header shows in that it names nobody of the graph, and no other row has its words."""
    if not table.may_have_header or len(table.header) < 2 or len(table.first_rows) < 2 or request.kinds == (VALUES,):
        return False
    top = [column.texts[0] for column in table.columns]
    if any(columns.is_number(cell) or "@" in cell for cell in top) or known(top):
        return False
    if any(column.texts[0] in column.texts[1:] for column in table.columns):
        return False
    said = [cell for cell in top if answers.is_answer(cell)]
    if any(map(answers.is_refusal_name, said)):
        raise InputError(
            f"{table.name}: the first row, {', '.join(map(repr, top))}, may be a header or the answer of somebody who "
            "is not in the graph. Add a header such as name,response, or call the column of people name."
        )
    return not said
