"""Nominations in wide form: a row for each respondent, and numbered columns for the people whom they named."""

import re
from collections.abc import Sequence

from opinion_spark.sources.cells import NOBODY
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.columns import Header, names_in, plain
from opinion_spark.sources.tables.table import Column, Table

# What questionnaires put into an unused place.
CODE = r"0|-[0-9]{1,4}|9+[789]|77+|88+"
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


def asks_for_people(name: str | None) -> bool:
    return re.search("friend|nom|alter|choice|advi[cs]|peer|colleague", plain(name)) is not None


def are_asked_for(header: Header) -> bool:
    """Whether a header has the form of nominations."""
    has_respondents = bool(header) and not re.search(r"\d", header[0] or "0")
    return any(
        asks_for_people(stem) or len(places) > 2 and has_respondents for stem, places in families(header).items()
    )


def people_in(column: Column) -> set[str]:
    """Whom its first cells may name, also where one lists several."""
    return {part.strip(" []'\"") for name in names_in(column) for part in [name, *re.split("[;|]|, ", name)]} - NOBODY


def _in_digits(name: str) -> str:
    """The name with the number that it has in "second choice", "2nd choice" or "friend_b"."""
    name = re.sub(
        rf"(?ai)(?<![a-z])({'|'.join(_ORDINALS)})", lambda word: str(_ORDINALS.index(word[0].lower()) + 1), name
    )
    name = re.sub(r"(?<=\d)(?:st|nd|rd|th)(?![a-z])", "", name)
    return re.sub(r"(?<=[ _.])[a-jA-J]$|(?<=[a-z])[A-J]$", lambda letter: str(ord(letter[0].lower()) - 96), name)


def families(header: Header) -> dict[str, list[int]]:
    """The columns whose names differ only in a number that counts them, as friend1 and friend2 do, by their stem."""
    numbered: dict[str, dict[int, int]] = {}
    for place, name in enumerate(header):
        if found := re.fullmatch(r"(.*?)(?<!\d)(\d{1,3})(\D*)", _in_digits((name or "").strip())):
            numbered.setdefault(plain(found[1] + found[3]), {})[int(found[2])] = place
    return {
        stem: [places[number] for number in sorted(places)]
        for stem, places in numbered.items()
        if stem and len(places) > 1 and min(places) <= 1 and max(places) - min(places) == len(places) - 1
    }


def find(table: Table, request: Request) -> tuple[Column, list[Column]] | None:
    """The column of the respondents and those of their nominees. Raises InputError if there are several questions."""
    groups = {stem: [table.columns[place] for place in places] for stem, places in families(table.header).items()}
    others = [each for each in table.columns if not any(each in family for family in groups.values())]
    found = {stem: source for stem, family in groups.items() if (source := _respondents(stem, family, others))}
    if len(found) > 1:
        choices = [
            Choice(
                f"whom each names in {groups[stem][0]} and the like", columns={"source": source.called, "target": stem}
            )
            for stem, source in found.items()
        ]
        raise doubt(f"{table.name}: the respondents name people for {len(found)} questions.", choices, request)
    return next(((source, groups[stem]) for stem, source in found.items()), None)


def _respondents(stem: str, family: Sequence[Column], others: Sequence[Column]) -> Column | None:
    """The column that has most of the nominees, if the family holds people."""
    rows = [
        [name for text in row if (name := text.removesuffix(".0")) and not re.fullmatch(CODE, name)]
        for row in zip(*(column.texts for column in family), strict=True)
    ]
    named = set().union(*map(names_in, family)) & {name for row in rows for name in row}
    is_asked_for = asks_for_people(stem)
    if not is_asked_for:
        # After two such columns, as in a1,a2,weight, comes something about an edge. Row numbers come before them.
        others = [each for each in others if each.place < family[0].place and not columns.is_unnamed(each)]
    # A wave or a class may have as many of the ids, by chance.
    ranks = {
        each.place: (not columns.is_unnamed(each), len(names_in(each) & named), plain(each.name) in ("id", "ego"))
        for each in others
    }
    source = max(others, key=lambda each: ranks[each.place], default=None)
    if source is None or not names_in(source) & named:
        return None
    # Answers on a scale may be among the ids too, but a row repeats them.
    repeats = any(len(kept := [name for name in row if name in named]) > len(set(kept)) for row in rows)
    are_ends = len(family) == 2 and all(len(row) == 2 for row in rows) and columns.counts_rows(source)
    return source if is_asked_for or not (are_ends or repeats and columns.holds_numbers(source)) else None
