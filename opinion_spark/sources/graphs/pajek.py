"""Pajek's .net format.

NetworkX's parser is not used: it merges vertices that share a label, cannot read vertices that are only counted,
and skips a second section of edges or a malformed line without a word.
"""

import re
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs.conversion import Graph, Link
from opinion_spark.sources.report import BadRecord, brief
from opinion_spark.sources.request import Request

SIGN = r"(?i)(?:\s|%.*\n)*\*(?:vertices|network)\b"
_RELATION = re.compile(r'\s*\*\w+\s*:\s*(\d+)\s*(?:"([^"]*)")?')
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_TWO_MODE = re.compile(r"(?im)^[ \t]*\*vertices[ \t]+\d+[ \t]+0*[1-9]")


def require_one_mode(file: InputFile, request: Request) -> None:
    if _TWO_MODE.search(file.start) and request.format != "pajek":
        raise InputError(
            f"{file.name} is a two-mode network. To read both kinds of vertex as people, give --format pajek. To tie "
            "people who share an event, save the pairs as a table with the columns author and paper."
        )


def load(text: str) -> Graph:
    labels: dict[int, str] = {}
    links: list[Link] = []
    relations: dict[str, str] = {}
    kind: dict[str, Any] = {}
    section, count, row, number = "", 0, 0, 0

    def vertex(word: str) -> int:
        if word.isdecimal() and len(word) < 19 and 1 <= int(word) <= count:
            return int(word)
        raise BadRecord(f"{brief(word)} is not a vertex from 1 to {count}. Correct it or the *Vertices line.", number)

    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or line.lstrip().startswith("%"):
            continue
        if line.lstrip().startswith("*"):
            section, row = words[0][1:].lower().partition(":")[0], 0
            named = _RELATION.match(line)
            kind = {"relation": relations.setdefault(named[1], named[2] or named[1])} if named else {}
            if section == "vertices" and not count and re.fullmatch(r"\d{1,18}", "".join(words[1:2])):
                count = int(words[1])
            elif section not in ("network", *_LINKS):
                raise BadRecord(f"The section {brief(line)} is not read. Save the network alone, as .net.", number)
            if count > limits.LISTED_NODES:
                raise BadRecord(f"The limit is {limits.LISTED_NODES:,} vertices. Use an edge list.", number)
        elif section == "vertices":
            labels[vertex(words[0])] = "".join(words[1:2])
        elif section == "matrix" and len(words) == count and row < count:
            row += 1
            cells = enumerate(words, 1)
            links += [
                (row, to, {"weight": cell, **kind}, True) for to, cell in cells if not re.fullmatch(r"0+\.?0*", cell)
            ]
        elif section.endswith("list"):
            links += [(vertex(words[0]), vertex(word), kind, section == "arcslist") for word in words[1:]]
        elif section in ("edges", "arcs") and len(words) > 1:
            own = kind
            if words[0].endswith(":") and len(words) > 2:  # As in "2: 1 4", an edge of relation 2.
                number_of_relation = words.pop(0)[:-1]
                own = {"relation": relations.get(number_of_relation, number_of_relation)}
            # Drawing hints such as "c Blue" may follow in place of a weight.
            weighted = len(words) == 3 or len(words) > 3 and not words[2].isalpha()
            own = {"weight": words[2], **own} if weighted else own
            links.append((vertex(words[0]), vertex(words[1]), own, section == "arcs"))
        else:
            raise BadRecord(f"The line {brief(line)} is incomplete or out of place. Correct or remove it.", number)
    if section not in _LINKS or section == "matrix" and row < count:
        raise BadRecord("The file is cut short: its *Edges, *Arcs or *Matrix are missing. Export it again.", number)
    return Graph({node: {"label": labels.get(node)} for node in range(1, count + 1)}, links)
