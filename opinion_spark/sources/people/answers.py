"""Answers to an invitation as people write them, and the columns in which a yes is a refusal."""

import re

from opinion_spark.backends.base import Sql
from opinion_spark.sources.cells import NO_VALUE, TRUTH, Cells, label_key
from opinion_spark.sources.tables.columns import plain

YES, NO, OPEN = "yes", "no", "open"
_SPELLINGS = {
    YES: "1,1.0,accept,accepted,agreed,confirmed,joined,won,ja,oui,si,sí,✓,✔",
    NO: "0,0.0,decline,declined,refused,rejected,opt out,opted out,unsubscribed,do not contact,nein,non",
    OPEN: "open,pending,waiting,invited,no answer,no reply,no response,-,?",
}
_WORDS = {
    **{word: YES if truth else NO for word, truth in TRUTH.items()},
    **dict.fromkeys(NO_VALUE, OPEN),
    **{word: answer for answer, words in _SPELLINGS.items() for word in words.split(",")},
}
# The five steps of agreement, from 0 to 1. Qualtrics says "somewhat" for the second and the fourth.
AGREEMENT = {"strongly disagree": 0.0, "disagree": 0.25, "neutral": 0.5, "agree": 0.75, "strongly agree": 1.0}
AGREEMENT |= {"somewhat disagree": 0.25, "neither agree nor disagree": 0.5, "undecided": 0.5, "somewhat agree": 0.75}
NO_OPINION = (
    *("don't know", "don’t know", "do not know", "no opinion", "no answer", "not applicable"),
    *("prefer not to say", "prefer not to answer"),
)
_REFUSAL = re.compile(
    r"opt(ed|s)?out|unsub|declin|refus|reject|withdr[ae]w|suppress|exclude|blocked|blocklist|blacklist|denylist"
    r"|don(o)?t(contact|call|e?mail|approach|invite|disturb)|^(no|never)contact|notinterested|^dnc$"
)
_FALSE = ("no", "n", "false", "f", "0", "0.0", "nein", "non")


def is_refusal_name(name: str | None) -> bool:
    """As opted_out is."""
    return _REFUSAL.search(plain(name)) is not None


def is_answer(text: str) -> bool:
    """Whether a header's word or a first cell is one of the known words."""
    return label_key(text) in _WORDS


def answer(rules: Cells, text: Sql, missing: tuple[str, ...] = ()) -> Sql:
    """YES, NO or OPEN, or null for a word that is none of them."""
    words = _WORDS | {label_key(word): OPEN for word in missing}
    # A full stop or an exclamation mark may follow a word, and _ or - may part two.
    word = rules.tables.substitute(rules.word(text), r"([^.!])[.!\x{FE0F}]+\z", r"\1")
    word = rules.tables.substitute(word, r"([a-z])[_-]([a-z])", r"\1 \2")
    cases = (
        f"WHEN {rules.among(word, (each for each in words if words[each] == kind))} THEN '{kind}'"
        for kind in _SPELLINGS
    )
    return f"CASE {' '.join(cases)} END"


def refuses(rules: Cells, text: Sql) -> Sql:
    """Of a column such as opted_out, which may also hold a date or a reason."""
    return f"(coalesce({answer(rules, text)}, '') <> '{OPEN}' AND NOT {rules.among(rules.word(text), _FALSE)})"
