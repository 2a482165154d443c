"""Rows of cells before anything is known about them, from delimited text or a sheet.

Python's csv module reads the first rows here, to see what they are. The back end then reads the file.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

from opinion_spark.sources import limits
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Decision
from opinion_spark.sources.tables.table import FIRST_ROWS

# As a delimiter, a space stands for any run of white space.
SPACES = " "
# No text holds it, so each line is one cell.
UNSPLIT = "\x1f"
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "white space"}
# Between white space: a name in quotes, NetworkX's dict of attributes, a comment, or a word.
WORD = r'"[^"]*(?:""[^"]*)*"|\{.*\}|\{[\'"].*|#[ \t].*|[^ \t]+'
COMMENT = r"[ \t]*(?:[#%]|//(?:[ \t]|$))"
UNBALANCED = 'The quotes are unbalanced. Close every quote, and write a quote inside a quoted field as "".'


class Row(NamedTuple):
    """One record, which starts on `line`, counted from 1. Empty cells at its end are kept."""

    line: int
    cells: list[str]
    text: str
    fault: str | None = None

    @property
    def filled(self) -> list[str]:
        """The cells up to the last that is not empty, without white space around them."""
        cells = [cell.strip() for cell in self.cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    @property
    def is_marked(self) -> bool:
        """Whether it starts like a comment. It may still be a row whose first name starts with #."""
        return re.match(COMMENT, self.text) is not None


@dataclass(frozen=True)
class Grid:
    """`lines` are the first records that are not blank, and all of them if `complete`. `read` gives all.

    A sheet has no `delimiter`.
    """

    name: str
    delimiter: str | None
    lines: Sequence[Row]
    complete: bool
    read: Callable[[], Iterator[Row]]
    decisions: Sequence[Decision] = ()

    @cached_property
    def rows(self) -> list[Row]:
        """Those of `lines` that are no comment and have a cell filled."""
        has_comments = self.delimiter != UNSPLIT
        return [row for row in self.lines if not (has_comments and row.is_marked) and (row.fault or row.filled)]

    @property
    def parted_by(self) -> str:
        return DELIMITERS.get(self.delimiter or "", repr(self.delimiter)) if self.delimiter else "cells"


def usual_width(rows: Iterable[Row]) -> int:
    """Of widths that are equally common the last to appear, since titles come first."""
    widths = Counter(len(row.filled) for row in rows if not row.fault)
    return max(reversed(widths), key=widths.__getitem__, default=0)


def grids(file: InputFile, given: str | None) -> list[Grid]:
    """The file at each delimiter that it may have. The one that fits its rows best comes first."""
    excel = re.match(r'"?sep=(.)"?\n', file.start)
    if chosen := given or (excel[1] if excel else None):
        stated = partial(Decision, "delimiter", DELIMITERS.get(chosen, repr(chosen)))
        return [grid(file, chosen, stated("flag", "as asked") if given else stated("declared", "the sep= line"))]
    found = [
        grid(file, delimiter, Decision("delimiter", name, "evidence", "it splits the rows"))
        for delimiter, name in DELIMITERS.items()
        if delimiter in file.start or delimiter == SPACES
    ]
    return sorted(found, key=_fit, reverse=True)


def grid(file: InputFile, delimiter: str, *decisions: Decision) -> Grid:
    split = partial(records, file.name, delimiter, style=quoting(file.start, delimiter))
    first = list(islice(split(file.start.split("\n")), FIRST_ROWS + 1))
    complete = file.complete and len(first) <= FIRST_ROWS
    if not complete and len(first) > 1:
        first.pop()  # It may end within a quote.
    return Grid(file.name, delimiter, first, complete, lambda: split(file.lines()), decisions)


def _fit(grid: Grid) -> tuple[bool, bool, int]:
    """Names hold spaces more often than commas, so white space is the last resort."""
    rows = grid.rows
    split = sum(len(row.cells) > 1 for row in rows)
    if grid.delimiter != SPACES:
        return False, 2 * split > len(rows), split
    # In "1 2 0,5" and "a b {'x': 1, 'y': 2}" the comma is no delimiter, and "1 2" may follow a line with a tab.
    are_numbered = all(len(row.cells) > 1 and row.cells[0].isdigit() and row.cells[1].isdigit() for row in rows)
    have_dicts = all(row.cells and row.cells[-1].startswith("{") and "," not in row.cells[0] for row in rows)
    are_tabbed = all("\t" in row.text and " " not in row.text.strip() for row in rows)
    return (are_numbered or have_dicts) and not are_tabbed, False, len(rows) + 1


def quoting(start: str, delimiter: str) -> str:
    """How the text writes a quote within a cell: "doubled", after a "backslash" as Spark does, or "bare"."""
    if delimiter == UNSPLIT:
        return "bare"
    if delimiter == "\t" and {"TI"} < {"TI", "AU", "AF"}.intersection(start.lstrip().partition("\n")[0].split("\t")):
        return "bare"  # Web of Science puts no quotes around cells, and a title may start with one.
    # With doubled quotes, only another quote or the cell's end can follow a backslash and a quote.
    escape = r'(?m)(?:^|[,;|\t ])"(?:[^"\\\n]|\\[^"])*\\"(?:[^",;|\t\n]|"(?:[,;|\t]|$))'
    return "backslash" if re.search(escape, start) else "doubled"


def records(name: str, delimiter: str, lines: Iterable[str], style: str = "doubled") -> Iterator[Row]:
    """Every record that is not blank. A quoted cell may go on over several lines."""
    # The csv module's limit is global and far below ours, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    numbered, taken = enumerate(lines, 1), list[str]()

    def continued(first: str) -> Iterator[str]:
        yield f"{_doubled(first, delimiter, style)}\n"
        for _, more in numbered:
            taken.append(more)
            yield f"{_doubled(more, delimiter, style, within=True)}\n"

    for number, line in numbered:
        if not line.strip() or number == 1 and re.fullmatch(r'"?sep=."?', line):
            continue
        if len(line) > limits.RECORD_BYTES:
            raise limits.endless_record(name, number)
        if delimiter == SPACES:
            yield _words(number, line)
        elif '"' not in line or re.match(COMMENT, line) and line.count('"') % 2:
            yield Row(number, line.split(delimiter), line)
        elif style == "bare":
            yield Row(number, [_unquoted(cell) for cell in line.split(delimiter)], line)
        else:
            taken.clear()
            try:
                cells = next(csv.reader(continued(line), delimiter=delimiter, skipinitialspace=True, strict=True))
                yield Row(number, cells, "\n".join([line, *taken]))
            except csv.Error as error:
                if "field limit" in str(error):
                    raise limits.endless_record(name, number) from None
                yield Row(number, [], line, UNBALANCED)


def _doubled(line: str, delimiter: str, style: str, within: bool = False) -> str:
    """The line with each quote within a quoted cell doubled, as the csv module wants it."""
    between = re.escape(delimiter)
    if style == "backslash":
        opening = rf'(?:^|(?<={between})")' if within else rf'(?<![^{between}])"'
        quoted = rf'{opening}[^"\\]*(?:\\.[^"\\]*)*'
        return re.sub(quoted, lambda cell: re.sub(r'\\(["\\])', _unescaped, cell[0]), line)
    try:
        next(csv.reader(['"' * within + line, '"'], delimiter=delimiter, skipinitialspace=True, strict=True))
        return line
    except csv.Error:
        # IEEE Xplore and people leave such quotes single. A cell then ends at a quote right before the next.
        cell = rf'((?:^|{between}) *")(.*?)" *(?={between}(?! [^"])|$)'
        return re.sub(cell, lambda found: found[1] + found[2].replace('"', '""') + '"', line)


def _unescaped(escape: re.Match[str]) -> str:
    return '""' if escape[1] == '"' else "\\"


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"[^"]*(?:""[^"]*)*"', cell) else cell


def _words(number: int, line: str) -> Row:
    words = re.findall(WORD, line)
    if len(words) > 1 and re.match(r"#[ \t]", words[-1]):
        words.pop()
    if any(word.startswith('"') and _unquoted(word) == word for word in words):
        return Row(number, [], line, UNBALANCED)
    return Row(number, [_unquoted(word) for word in words], line)
