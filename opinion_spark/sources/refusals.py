"""Files that are known and not read. Each is refused by its name, with what to give in its place."""

import re
from collections.abc import Iterable

from opinion_spark.errors import InputError
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.grid import Row

_XML_START = rb"(?is)\s*(?:<\?xml[^>]*>\s*)?(?:<!--(?:(?!-->).)*-->\s*)*"
_SIGNS = {
    _XML_START + rb"<(?:!doctype\s+html|html|head|body)[\s>]": (
        "an HTML page, such as a server's error or login page. Download the data file itself"
    ),
    _XML_START + rb"<xml>\s*<records>": "EndNote's XML, which is not read. Export with the style RefMan (RIS)",
    _XML_START + rb"<(?:feed|OAI-PMH)\s.*arxiv": (
        "a reply of arXiv's API in XML, which is not read. Give arXiv's metadata in JSON Lines, or OpenAlex's works"
    ),
    rb"\s*%0 [A-Z][^\n]*\n%[A-Z\d] ": "EndNote's tagged format, which is not read. Export with the style RefMan (RIS)",
    rb"(?i)\s*dl(?:[\s,]+(?:n[rcm]?|format)\s*=|[ \t,]*\r?\n\s*n\s+\d|[ ,]+n\s+\d+[\s,]+(?:format|labels|data))": (
        "in UCINET's DL format, which is not read. Export it from UCINET as Pajek's .net, or as a matrix in Excel"
    ),
    rb"(?i)\s*\*node (?:data|properties)": "in NetDraw's VNA format, which is not read. Save it as Pajek's .net",
    rb"""\s*(?:strict\s+)?(?:di)?graph\s+(?:\w+\s*|"[^"]*"\s*)?\{\s""": (
        "in Graphviz's DOT language, which is not read. Convert it to GML with gv2gml"
    ),
    rb"\s*```": "in a Markdown fence. Remove the lines that start with three backticks",
    rb'(?:(?:#|//|/\*).*\n)+\s*(?:\[\s*)?\{\s*"': "JSON below a comment, which JSON cannot have. Remove it",
    rb'[^\s{\[][^\n\t]*\w": ?\[\{"\w': "JSON that does not start with a bracket. Correct its start",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
    rb"(?s).{257}ustar": "a tar archive. Unpack it and name the input",
    rb"\x80[\x02-\x05]": "a Python pickle, and loading it could run code. Save the data as CSV, GraphML or Parquet",
    rb"(?:[^\0]\0){4}|(?:\0[^\0]){4}|\0\0\xfe\xff": (
        "UTF-32, or UTF-16 without a byte-order mark. Save it as UTF-8, or for UTF-16 give --encoding utf-16-le or -be"
    ),
    rb"%PDF-|(?s:[^\0]*\0){8}": "not text, or not in a format that is read. Export it as CSV or Parquet",
}


def check(file: InputFile, request: Request) -> None:
    name = file.name
    start = (file.head if file.used_encoding == "utf-8" else file.opening.encode())[:4096].removeprefix(b"\xef\xbb\xbf")
    if re.search(r"(?i)\.##[hd]$", name):
        raise InputError(f"{name} is a UCINET data set, which is not read. Export it from UCINET as Pajek's .net.")
    for sign, what in _SIGNS.items():
        if re.match(sign, start):
            raise InputError(f"{name} is {what.replace('--encoding', file.encoding_flag)}.")
    if request.is_network and request.format == "auto" and _is_metis(file):
        raise InputError(
            f"{name} is in METIS's graph format, which is not read: a line lists a node's neighbours without naming "
            "the node. Save it as an edge list or as Matrix Market. If it does list edges, give --format edges."
        )


def require_whole_names(file: InputFile, rows: Iterable[Row]) -> None:
    """NetworkX puts no quotes around names, so no choice of columns can tell where one ends."""
    for row in rows:
        if len(row.cells) > 3 and re.fullmatch(r"\{(?:'.*)?\}", row.cells[-1]):
            raise InputError(
                f"{file.name}, line {row.line}: the names in {brief(row.text)} hold spaces. "
                "Write the list with tabs as its delimiter."
            )


def _is_metis(file: InputFile) -> bool:
    """A line of sizes, and then for each node its neighbours, who list it in turn."""
    start = re.match(
        r"(?:%.*\n|\s*\n)* *(\d{1,12})[ \t]+(\d{1,12})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d))?)?[ \t\r]*\n", file.start
    )
    if not start:
        return False
    lines = [line.split() for line in file.start[start.end() :].splitlines() if not line.startswith("%")]
    nodes, edges = int(start[1]), int(start[2])
    has_size, has_node_weights, has_edge_weights = map(int, (start[3] or "").zfill(3))
    if any(lines[nodes:]):
        return False
    skip = has_size + has_node_weights * int(start[4] or 1)
    listed = {str(node): set(words[skip :: 1 + has_edge_weights]) for node, words in enumerate(lines[:nodes], 1)}
    answered = [node in listed[end] and end != node for node, ends in listed.items() for end in ends if end in listed]
    if file.complete:
        return all(answered) and len(answered) == 2 * edges == sum(map(len, listed.values())) > 0
    return all(answered) and (bool(answered) or len({len(words) for words in lines}) > 3)
