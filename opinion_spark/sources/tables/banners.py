"""What the comments above a SNAP or KONECT file say about its edge list."""

import re
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Direction
from opinion_spark.sources.request import Request

_COMMENTS = re.compile(r"(?:[ \t]*(?:[#%].*)?\n)*")
_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)\s+(\w+)\s*\n(?:%\s*(\d{1,18})(?:\s+\d+){2}\s*\n)?")


def stated(file: InputFile, request: Request) -> dict[str, Any]:
    """The fields of a `Table` that they give. Empty if they say nothing."""
    comments = _COMMENTS.match(file.start)[0]  # type: ignore[index]
    if konect := _KONECT.match(comments):
        if konect[1] == "bip" and not request.is_two_mode:
            raise InputError(
                f"{file.name}, line 1: this KONECT graph is bipartite, so one number means two different nodes. "
                "To tie the people in column 1 who share something in column 2, give --columns author=1,paper=2."
            )
        return {
            "form": "KONECT edge list",
            "direction": Direction(konect[1] == "asym"),
            "promised_rows": int(konect[3] or 0),
            "defined": {"source": "1", "target": "2", "weight": "none" if konect[2] == "unweighted" else "3"},
        }
    found: dict[str, Any] = {}
    if size := re.search(r"Nodes:\s*\d+\s+Edges:\s*(\d{1,18})", comments):
        found |= {"form": "SNAP edge list", "promised_rows": int(size[1])}
    if said := re.search(r"(?im)^[#%\s]*(un)?directed\b(?: graph| network|\s*$)(.*)", comments):
        # SNAP writes "Directed graph (each unordered pair of nodes is saved once)" above both kinds.
        found |= {
            "direction": Direction(not said[1]),
            "undirected_if_mutual": not said[1] and "unordered pair" in said[2],
        }
    return found
