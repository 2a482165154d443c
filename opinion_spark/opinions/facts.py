"""What the opinions stage records about the internal opinions that it stored."""

from typing import NotRequired, TypedDict

# Fewer known opinions cannot tell what the ties explain.
ENOUGH_ANSWERS = 30


class KeywordFacts(TypedDict):
    """How many papers a keyword matched. `terms` has what its star matched most often, with their papers."""

    papers: int
    terms: dict[str, int]


class EstimateFacts(TypedDict):
    """How many opinions were `known`, and the share of their variance that the ties `explained` when held out."""

    known: int
    explained: float


class OpinionFacts(TypedDict):
    """`counts` says how many nodes were averaged, filled in or unknown, and leaves out the zeros."""

    sum: float
    read_as: str
    counts: dict[str, int]
    authors_per_keyword: NotRequired[dict[str, int]]
    keywords: NotRequired[dict[str, KeywordFacts]]
    estimate: NotRequired[EstimateFacts]
    # The first format of the warehouse has none.
    warnings: NotRequired[list[str]]
