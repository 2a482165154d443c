"""The columns of an edge table that have no role. One that may say which rows are ties, or whose, stops the run."""

import re
from collections.abc import Sequence
from itertools import combinations

from opinion_spark.backends.base import Query, Sql
from opinion_spark.errors import InputError
from opinion_spark.sources.cells import NO_VALUE, TRUTH, Cells
from opinion_spark.sources.doubt import Choice, doubt, typed
from opinion_spark.sources.edges.columns import EdgeColumns, is_weight_name
from opinion_spark.sources.report import Decision, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.columns import filled, plain
from opinion_spark.sources.tables.table import Column, Table

DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
MOST_RELATIONS = 20
# What says that a pair is no tie. The short ones do so only among their like.
_DENIALS = {
    *("no", "false", "negative", "neg", "neutral", "never", "enemy", "foe", "dislike", "dislikes", "distrust"),
    *("blocked", "declined", "rejected", "refused", "denied", "removed", "deleted", "unfollowed", "unfriended"),
}
# Ways of reaching somebody. However many of them a log has, they are one relation.
_CONTACTS = {
    "to",
    "cc",
    "bcc",
    "email",
    "mail",
    "call",
    "sms",
    "message",
    "chat",
    "reply",
    "mention",
    "quote",
    "retweet",
}
_CONTACTS |= {"replies to", "mentions", "repost", "comment"}
_SIGNS = {*TRUTH, "+", "-", "positive", "pos", *_DENIALS}
_RELATION = re.compile(
    r"type|kind|layer|network|question|(?:relation|relationship|rel|interaction)(?:type)?|(?:edge|link|tie)type"
)
# These count something, describe a person or hold free text, so a zero or a no there denies no tie.
_HARMLESS = re.compile(
    r"(?i)(?:^|[\W_])(?:id|key|n|num|lat|lon|lng|latitude|longitude|x|y|z|age|sex|gender|female|male|hour|weekday)(?:$|[\W_])"
    r"|count|size|length|duration|seconds|minutes|attachment|retweets|replies|comment|subject|note|text|body|(?-i:[a-z]I[dD]$)"
)
_PLACES = re.compile(r"(?:village|school|class|classroom|site|cohort|community|household)(?:id|no|number|name)?")
# Answers on a scale go up to here, and their 0 means "not at all".
_SCALE = 10
# Among fewer people, all may well know each other.
_ROSTER_PEOPLE = 5


def denies(rules: Cells, text: Sql) -> Sql:
    """Whether a cell is empty, zero, negative or a no. Any other answer marks a tie."""
    is_word = rules.among(f"lower(trim(coalesce({text}, '')))", {*NO_VALUE, *_DENIALS, "n", "-"})
    return f"coalesce({_number(text)} <= 0 OR {is_word}, {is_word})"


def _number(text: Sql) -> Sql:
    return f"try_cast(replace({text}, ',', '.') AS DOUBLE)"


def _free(table: Table, found: EdgeColumns) -> list[Column]:
    """Times and row numbers say nothing about a tie. Nor do the other answers of a respondent."""
    if len(found.targets) > 1:
        return []
    free = (each for each in table.columns if each.place not in found.used and not columns.holds_records(each))
    return [
        each
        for each in free
        if not any(text.startswith("{") for text in each.texts)
        if not (columns.is_unnamed(each) or columns.why_time(each) or len(each.cells) > 2 and columns.counts_rows(each))
    ]


def _kinds(column: Column) -> set[str]:
    return {text for text in filled(column) if text.lower() not in DIRECTIONS}


def add_relation(table: Table, found: EdgeColumns, request: Request) -> None:
    """The column that names the kind of each edge: by its header, or else as the one column of words that repeat."""
    if "relation" in request.columns:
        return
    free = _free(table, found)
    named = [each for each in [found.others.get("type"), *free] if each and _RELATION.fullmatch(plain(each.name))]
    if not table.has_header and len(free) == 1 and not columns.holds_numbers(free[0]) and not _are_signs(free[0]):
        named = [each for each in free if len(_kinds(each)) < len(filled(each))]
    if fitting := [each for each in named if len(_kinds(each)) <= MOST_RELATIONS]:
        found.others["relation"] = column = max(fitting, key=lambda each: len(_kinds(each)))
        if _kinds(column):
            found.decisions.append(Decision("relation", str(column), "evidence", "it names the kind of each edge"))


def require_one_relation(name: str, relations: Sequence[str], request: Request) -> None:
    listed = ", ".join(map(brief, relations[:10])) + (", …" if len(relations) > 10 else "")
    if absent := [wanted for wanted in request.relations if wanted not in relations]:
        cure = f"Found: {listed}." if relations else f"Name its column: {request.columns_advice({'relation': 'NAME'})}."
        raise InputError(f"{name}: no edge has the relation {absent[0]!r}. {cure}")
    if len(relations) > 1 and not request.relations and not {each.lower() for each in relations} <= _CONTACTS:
        choices = [Choice(f"only {each!r}", typed("--relation", each)) for each in relations[:4]]
        choices.append(Choice("all of them as one network", columns={"relation": "none"}))
        raise doubt(f"{name}: the edges are of several relations ({listed}).", choices, request)


def _are_signs(column: Column) -> bool:
    return all(text.lower() in _SIGNS for text in filled(column))


def watched(table: Table, found: EdgeColumns, request: Request) -> list[Column]:
    """The columns in which the whole table is searched for signs and noes. Raises InputError for a roster."""
    if "tie" in request.columns:
        return []
    free = _free(table, found)
    if "weight" not in found.others and not request.relations:
        _refuse_roster(table, found, free, request)
    return [
        column
        for column in free
        if not _HARMLESS.search(column.name or "")
        and not (request.drops("weight") and (column.name is None or is_weight_name(column.name)))
        and not (request.drops("relation") and (column.name is None or _RELATION.fullmatch(plain(column.name))))
        and (columns.holds_numbers(column) or len(_kinds(column)) <= MOST_RELATIONS)
    ]


def require_no_signs(
    rules: Cells, table: Table, rows: Query, texts: Sequence[tuple[Column, Sql]], request: Request
) -> None:
    """`texts` has each watched column with its cell in `rows`."""
    measures = []
    for column, text in texts:
        words = _DENIALS | (
            {"n", "-"} if _are_signs(column) and {"y", "+"} & {each.lower() for each in column.texts} else set()
        )
        is_no = rules.among(f"lower(trim({text}))", words)
        measures += [
            f"min(CASE WHEN {is_no} THEN {text} END)",
            f"min({_number(text)})",
            f"max(nanvl({_number(text)}, 0e0))",
        ]
    found = rules.tables.fetch(f"SELECT {', '.join(measures)} FROM ({rows})")[0] if measures else ()
    for at, (column, _) in enumerate(texts):
        word, lowest, highest = found[3 * at : 3 * at + 3]
        if word is not None or lowest is not None and (lowest < 0 or lowest == 0 < highest <= _SCALE):
            choices = [
                Choice("rows with a zero, a negative number or a no there are no ties", columns={"tie": column.called}),
                Choice("every row is a tie", columns={"tie": "none"}),
            ]
            value = brief(word) if word is not None else f"{lowest:g}"
            raise doubt(f"{table.name}: {column} is not used, and has {value}.", choices, request)


def _refuse_roster(table: Table, found: EdgeColumns, free: Sequence[Column], request: Request) -> None:
    """A roster asks everybody about everybody else in their class or village."""
    ends = found.source, found.targets[0]
    # A person's age or class goes with one end alone.
    answers = [
        column
        for column in [*free, *filter(None, [found.others.get("relation")])]
        if not _HARMLESS.search(column.name or "")
        and all(len(set(zip(end.texts, column.texts, strict=True))) > len(set(end.texts)) for end in ends)
    ]
    if not answers or not _lists_every_pair(*ends):
        return
    choices = []
    for column in answers:
        if columns.holds_numbers(column) and len({each for each in columns.numbers_in(column) if each > 0} | {1}) > 1:
            roles = {"tie": column.called, "weight": column.called}
            choices.append(Choice(f"{column} has the strength of each tie", columns=roles))
        elif columns.holds_numbers(column) or _are_signs(column) or len(_kinds(column)) == 1:
            choices.append(Choice(f"{column} marks the ties", columns={"tie": column.called}))
        elif len(_kinds(column)) <= MOST_RELATIONS and 2 * len(_kinds(column)) <= len(column.cells):
            choices += [
                Choice(f"the ties have {kind!r} in {column}", typed("--relation", kind), {"relation": column.called})
                for kind in sorted(_kinds(column))
            ]
    if choices:
        choices = [*choices[:4], Choice("every row is a tie", columns={"tie": "none"})]
        raise doubt(
            f"{table.name}: the table lists every pair, as a roster does, so a column must say who is tied.",
            choices,
            request,
        )


def _lists_every_pair(source: Column, target: Column) -> bool:
    """Whether the first source's row has come with several others, and all of them that are sources with each other."""
    rows = [(one, other) for one, other in zip(source.texts, target.texts, strict=True) if one != other]
    pairs, sources = set(map(frozenset, rows)), [one for one, _ in rows]
    group = {name for pair in rows if sources[0] in pair for name in pair}
    asked = group.intersection(sources) - {sources[-1]} if rows else set()  # The last source's rows may go on.
    is_once = len(set(rows)) == len(rows) or len(rows) % len(set(rows)) == 0
    is_whole = all(frozenset(pair) in pairs for pair in combinations(group, 2) if asked.intersection(pair))
    return len(group) >= _ROSTER_PEOPLE and len(asked) > 1 and is_once and is_whole


def places_of_ids(table: Table, found: EdgeColumns, request: Request) -> list[Column]:
    """The columns within whose values the ids may start again: any for nominations, else one such as village."""
    if "within" in request.columns:
        return []
    free = [each for each in table.columns if each.place not in found.used and not columns.holds_records(each)]
    if found.are_nominations:
        return free
    return [each for each in free if _PLACES.fullmatch(plain(each.name)) and columns.holds_numbers(found.source)][:1]


def require_own_ids(
    rules: Cells, table: Table, rows: Query, found: EdgeColumns, places: Sequence[Column], request: Request
) -> None:
    """A respondent has one row, and a source one village. `rows` has `written` for the source, and the cells."""
    if request.drops("within") or not (found.are_nominations or places):
        return
    within = f", c{found.others['within'].place}" if "within" in found.others else ""
    rows_each = "count(*)" if found.are_nominations else f"count(DISTINCT c{places[0].place})"
    given = f"SELECT * FROM ({rows}) WHERE trim(CAST(written AS STRING)) <> '' AND fault IS NULL"
    repeated = f"SELECT written, {rows_each} AS copies FROM ({given}) GROUP BY written{within}"
    for name, count in rules.tables.fetch(f"SELECT * FROM ({repeated}) WHERE copies > 1 ORDER BY written LIMIT 1"):
        telling = [
            each
            for each in places
            if not found.are_nominations
            or len(set(zip(found.source.texts, each.texts, strict=True))) == len(each.texts)
        ]
        telling.sort(key=lambda each: (not _PLACES.fullmatch(plain(each.name)), len(set(each.texts))))
        choices = [
            Choice(f"the ids start again in each value of {each}", columns={"within": each.called})
            for each in telling[:3]
        ]
        choices.append(Choice("an id is one person in all its rows", columns={"within": "none"}))
        what = f"has {count} rows" if found.are_nominations else f"is in {count} values of {places[0]}"
        raise doubt(f"{table.name}: {brief(name)} in {found.source} {what}.", choices, request)
