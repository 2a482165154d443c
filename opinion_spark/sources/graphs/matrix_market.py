"""Matrix Market, through SciPy."""

import io
import re
from typing import Any

import numpy as np

from opinion_spark.errors import InputError
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs.conversion import of_entries, of_matrix, require_size
from opinion_spark.sources.report import Decision, Direction, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.table import Table

_BANNER = re.compile(r"(?i)\s*%+\s*MatrixMarket(.*)")
_COMMENTS = re.compile(r"(?:[ \t]*(?:[#%].*)?\n)*")
_SIZE = re.compile(r"[ \t]*(\d{1,18})[ \t]+\1(?:[ \t]+(\d{1,18}))?[ \t]*(?:\n|\Z)")


def open_matrix(file: InputFile, request: Request) -> Table | None:
    banner, head = _BANNER.match(file.start), _COMMENTS.match(file.start)
    assert head
    size, line = _SIZE.match(file.start, head.end()), head[0].count("\n") + 1
    if not (request.format == "mtx" or request.format == "auto" and (banner or size and _lost_its_banner(file, size))):
        return None
    words = set(banner[1].lower().split() if banner else ())
    if unusable := words & {"complex", "skew-symmetric", "hermitian", "vector"}:
        raise InputError(
            f"{file.name}, line 1: a Matrix Market file of the kind {min(unusable)!r} is not read as a graph. "
            "Save it as a matrix that is real, integer or pattern, and general or symmetric."
        )
    if not size or (size[2] is None) != ("array" in words):
        example = "62 62" if "array" in words else "62 62 159"
        raise InputError(f"{file.name}, line {line}: expected the size of a square matrix, as in '{example}'.")
    nodes, body = int(size[1]), file.text()[size.end() :]
    count = int(size[2] or (nodes * (nodes + 1) // 2 if "symmetric" in words else nodes * nodes))
    require_size(file.name, nodes, count)
    names = range(1, nodes + 1)
    decisions = [
        Decision("format", "mtx", "declared", "it has the banner or the size line of Matrix Market"),
        Decision("names", "numbers from 1", "default", "Matrix Market counts so"),
    ]
    about: dict[str, Any] = {"decisions": decisions, "storage": file.description}
    if "array" in words:
        values = _read(file.name, "array real", f"{count} 1", line, body).ravel()
        return of_matrix(file.name, "Matrix Market array", _square(values, nodes), names, request, **about)
    weighted = "pattern" not in words and re.search(r"(?m)^[ \t]*\d+[ \t]+\d+[ \t]+[^\s%#]", body) is not None
    entries = _read(file.name, f"coordinate {'real' if weighted else 'pattern'}", size[0].strip(), line, body)
    direction = Direction("symmetric" not in words) if banner else None
    return of_entries(file.name, "Matrix Market", entries, names, weighted, direction=direction, **about)


def _lost_its_banner(file: InputFile, size: re.Match[str]) -> bool:
    """The size line could be a weighted loop, unless no other line has a weight or its figures fit the rest exactly."""
    if size[2] is None or size[1] == "0":
        return False
    rows = [line.split() for line in file.start[size.end() :].splitlines() if line.strip()]
    if re.search(r"(?i)\.mtx(\.\w+)?$", file.name) or {len(row) for row in rows} == {2}:
        return True
    ends = [cell for row in rows for cell in row[:2]]
    in_range = all(cell.isdecimal() and len(cell) < 19 and 1 <= int(cell) <= int(size[1]) for cell in ends)
    return file.complete and in_range and len(rows) == int(size[2]) > 0


def _read(source: str, kind: str, size: str, line: int, body: str) -> Any:
    """The entries as they are listed below `line`.

    Under the file's own banner, SciPy would round 2.5 down as an integer and fill a cut symmetric array with zeros.
    It also reads a number only as far as it can, so that 0,5 would be 0.
    """
    import scipy.io

    if "%" in body or "#" in body:
        body = re.sub("[%#].*", "", body)
    if odd := re.search(r"[^0-9eE+.\s-]", body):
        line += 1 + body.count("\n", 0, odd.start())
        raise InputError(f"{source}, line {line}: {brief(odd[0])} is no part of a number. Write it like 1234.5.")
    head = f"%%MatrixMarket matrix {kind} general\n{size}\n"
    try:
        return scipy.io.mmread(io.BytesIO(f"{head}{body}\n".encode()))
    except (ValueError, OverflowError) as error:
        if placed := re.match(r"Line (\d+): (.*)", str(error)):
            raise InputError(
                f"{source}, line {int(placed[1]) - 2 + line}: {placed[2].rstrip('.')}. Correct it."
            ) from None
        raise InputError(f"{source} is cut short or damaged ({str(error).rstrip('.')}). Download it again.") from None


def _square(values: Any, size: int) -> Any:
    """The values go column by column, and of a symmetric matrix only the lower half is listed."""
    if len(values) == size * size:
        return values.reshape(size, size).T
    matrix, upper = np.zeros((size, size)), np.tri(size, dtype=bool).T
    matrix[upper] = matrix.T[upper] = values
    return matrix
