"""What the ingest stage records about the graph that it stored."""

from typing import NotRequired, TypedDict


class GraphFacts(TypedDict):
    """`kind` is "graph" or "papers". `counts` says what was dropped or merged, and leaves out the zeros."""

    nodes: int
    edges: int
    directed: bool
    kind: str
    read_as: str
    counts: dict[str, int]
    tables: list[str]
    # The first format of the warehouse has neither. `weighted` says that some edge's weight is not 1.
    weighted: NotRequired[bool]
    warnings: NotRequired[list[str]]
    # With a half-life, the year from which a paper's age is counted.
    newest_year: NotRequired[int]
    # With a setting about time, the last day that counts, or for papers the last year.
    as_of: NotRequired[str]
    # With --as-of, the Unix time at which that day is over.
    ends: NotRequired[int]
