"""Answers to an invitation as people write them, and the tables of names that are no plain list."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.sources.reading import vocabulary
from opinion_spark.sources.reading.cells import MISSING, TRUTH, BadRecord, brief, label_key
from opinion_spark.sources.reading.description import TableReading
from opinion_spark.sources.reading.evidence import Column, Sample
from opinion_spark.sources.request import BARRED, Request

YES, NO, OPEN = "yes", "no", "open"
_SPELLINGS = {
    YES: "1,1.0,accept,accepted,agreed,confirmed,joined,won,ja,oui,si,sí,✓,✔",
    NO: "0,0.0,decline,declined,refused,rejected,opt out,opted out,unsubscribed,do not contact,nein,non",
    OPEN: "open,pending,waiting,invited,no answer,no reply,no response,-,?",
}
_WORDS = {
    **{word: YES if truth else NO for word, truth in TRUTH.items()},
    **dict.fromkeys(MISSING, OPEN),
    **{word: answer for answer, words in _SPELLINGS.items() for word in words.split(",")},
}
_LIST_CURE = (
    "Keep only the rows that are meant, and drop that column. If it holds the answers to the campaign, call it "
    "response and use --responses. If a yes there is a refusal, call it opted_out."
)
# The headers under which "yes" is a refusal.
_REFUSAL = re.compile(
    r"opt(ed|s)?out|unsub|declin|refus|reject|withdr[ae]w|suppress|exclude|blocked|blocklist|blacklist|denylist"
    r"|don(o)?t(contact|call|e?mail|approach|invite|disturb)|^(no|never)contact|notinterested|^dnc$"
)
_FALSE = ("no", "n", "false", "f", "0", "0.0", "nein", "non")


def known(cell: Any) -> str | None:
    word = label_key(cell)
    return _WORDS.get(word) or _WORDS.get(word.rstrip(".!").replace("_", " ").replace("-", " "))


def answer(cell: Any, name: str) -> str:
    """YES, NO or OPEN. Raises BadRecord."""
    if found := known(cell):
        return found
    raise BadRecord(
        f"The response of {brief(name)}, {brief(cell)}, is neither yes nor no. "
        "Write yes or no, or leave it empty while it is open."
    )


def refusal_roles(header: Sequence[str]) -> dict[str, int]:
    """A role for each column such as opted_out."""
    return {f"refusal_{at}": at for at, name in enumerate(header) if _REFUSAL.search(vocabulary.plain(name))}


def is_refusal(cell: Any) -> bool:
    """Of a column such as opted_out, which may also hold a date or a reason."""
    return known(cell) != OPEN and label_key(cell) not in _FALSE


def refuses(cells: Sequence[Any], reading: TableReading) -> bool | None:
    """None if the table has no such column."""
    marks = [cells[place] for role, place in reading.places.items() if role.startswith("refusal")]
    return any(map(is_refusal, marks)) if marks else None


def response(cells: Sequence[Any], reading: TableReading, name: str) -> str:
    """Not to have opted out is no yes. Raises BadRecord."""
    if refuses(cells, reading):
        return NO
    place = reading.places["value"]
    return OPEN if f"refusal_{place}" in reading.places else answer(cells[place], name)


def is_listed(cells: Sequence[Any], reading: TableReading) -> bool:
    """Beside a column such as opted_out, a list of those not to choose has only those who did. Raises BadRecord."""
    if "answer" in reading.places:
        require_same(cells[reading.places["answer"]], reading)
    refused = refuses(cells, reading)
    if refused and not reading.bars:
        raise BadRecord("This row is a refusal, so this is no plain list. Remove it, or give the file to --exclude.")
    return refused is not False or not reading.bars


def require_same(cell: Any, reading: TableReading) -> None:
    """A list may have a column of answers only if they are all the same. Raises BadRecord."""
    if known(cell) != reading.only_answer:
        column = brief(reading.header[reading.places["answer"]])
        raise BadRecord(f"The column {column} has {brief(cell)}, so this is no plain list of names. {_LIST_CURE}")


def _holds_answers(column: Column) -> bool:
    found = [known(cell) for cell in column.cells if not isinstance(cell, list | dict)]
    if not {YES, NO} & {*found}:
        return False
    return vocabulary.is_response(column.name) or (None not in found and not column.numbers)


def settle_list(reading: TableReading, sample: Sample, request: Request) -> TableReading:
    """Add the role `algorithm` for this package's own table of targets, and `answer` for a column of yes and no."""
    header = [vocabulary.plain(name) for name in sample.header]
    refusals = {role: at for role, at in refusal_roles(sample.header).items() if at != reading.places["node"]}
    reading = replace(reading, places={**reading.places, **refusals}, bars=request.quantity == BARRED)
    is_own = {"algorithm", "rank", "name"} <= set(header)
    if is_own and "run" not in header:  # The table `history` has one answer for each run.
        reading = replace(reading, places={**reading.places, "algorithm": header.index("algorithm")})
    own_marks = ("ambiguous", "kept", "won") if is_own and "run" in header else ("ambiguous",)
    for column in sample.columns if len(header) > 1 else ():
        if column.place in reading.places.values() or header[column.place] in own_marks or not _holds_answers(column):
            continue
        found = set(map(known, column.cells))
        if found != {YES} and (found != {NO} or request.quantity != BARRED):
            raise InputError(f"{sample.source}: {column} says yes or no, so this is no plain list. {_LIST_CURE}")
        reading = replace(reading, places={**reading.places, "answer": column.place}, only_answer=found.pop())
    return reading
