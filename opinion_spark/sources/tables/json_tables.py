"""Tables in JSON. The back end reads JSON Lines, and Python's json module a file that is one value."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from opinion_spark.backends.base import DamagedParquet, Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Reject, brief
from opinion_spark.sources.request import NAMES, Request
from opinion_spark.sources.tables.columns import plain
from opinion_spark.sources.tables.file_tables import FileTable, Part, copied, is_readable
from opinion_spark.sources.tables.layout import IsKnown
from opinion_spark.sources.tables.table import FIRST_ROWS, ArrowTable, BadRow, Table

_SIGN = re.compile(r"""\s*(?:\{\s*["}]|\[\s*(?:[{\["\]]|-?\d+\s*[,\]]\s*(?:-?\d|\Z)))""")
_ENVELOPES = ("results", "data", "papers", "items", "records")
_MALFORMED = "The JSON is malformed or cut short"
Records = list[dict[str, Any]]


def is_json(file: InputFile) -> bool:
    return _SIGN.match(file.start) is not None


def open_json(file: InputFile, is_known: IsKnown, is_column_name: Callable[[str], bool], request: Request) -> Table:
    about: dict[str, Any] = {"storage": file.description, "decisions": file.decisions}
    in_array = file.start.lstrip().startswith("[")
    first = [] if in_array and file.complete else _first_records(file, in_array)
    if len(first) > 1 or first and _records(first[0], is_known, is_column_name, request) == first:
        spellings = _spellings(first)
        rows = [_row(record, spellings) for record in first]
        header = [keys[0] for keys in spellings]
        return JsonLines(
            name=file.name,
            form="JSON Lines",
            header=header,
            first_rows=rows,
            parts=[Part(file)],
            spellings=spellings,
            in_array=in_array,
            **about,
        )
    records = [each for value in _values(file) for each in _records(value, is_known, is_column_name, request)]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"{file.name}: Record {number}, {brief(record)}, is not a JSON object. Write each as one.")
    spellings = _spellings(records) or ([["node"]] if request.kinds == (NAMES,) else [])
    rows = [_row(record, spellings) for record in records]
    try:
        columns = [pa.array([_text(row[at]) for row in rows], pa.string()) for at in range(len(spellings))]
    except UnicodeError:
        raise InputError(f"{file.name}: {_MALFORMED} (an invalid \\u escape). Correct it.") from None
    header = [keys[0] for keys in spellings]
    cells = pa.table(columns, names=list(map(str, range(len(header)))))
    return ArrowTable(name=file.name, form="JSON", header=header, first_rows=rows[:FIRST_ROWS], rows=cells, **about)


@dataclass(kw_only=True)
class JsonLines(FileTable):
    """`spellings` has the keys that stand for each column. `in_array` says that brackets and commas surround them."""

    spellings: list[list[str]]
    in_array: bool

    def own_cells(self, tables: Tables, places: Sequence[int]) -> Query:
        alone = len(self.parts) == 1
        try:
            return self._read(tables, [self._uri(tables, part.file, alone) for part in self.parts], places)
        except DamagedParquet:  # Reading them here names the cause.
            return self._read(tables, [copied(tables, self._bare(part.file)) for part in self.parts], places)

    def _uri(self, tables: Tables, file: InputFile, alone: bool) -> str:
        if self.in_array:
            return copied(tables, self._bare(file))
        return file.uri if is_readable(tables, file, alone=alone) else copied(tables, map(str.encode, file.blocks()))

    def _read(self, tables: Tables, uris: Sequence[str], places: Sequence[int]) -> Query:
        keys = {f"k{place}_{at}": key for place in places for at, key in enumerate(self.spellings[place])}
        # The line stands in for the cells of a record that has none, so that it can be looked up.
        cells = (
            f"CASE WHEN is_record THEN coalesce({', '.join(key for key in keys if key.startswith(f'k{place}_'))}) "
            f"ELSE substr(line, 1, 2000) END AS c{place}"
            for place in places
        )
        records = f"""
            SELECT *, is_json AND (startswith(line, '{{') OR contains(substr(line, 1, 20), '{{')) AS is_record
            FROM ({tables.json_lines(uris, keys)}) WHERE trim(line) <> ''"""
        fault = f"CASE WHEN NOT is_record THEN {tables.text(_MALFORMED)} END"
        # Spark reads a byte that is no UTF-8 as U+FFFD.
        rows, counts = tables.kept(
            f"SELECT {', '.join(cells)}, file, {fault} AS fault, line FROM ({records})",
            [*(f"c{place}" for place in places), "file", "fault"],
            replaced=f"contains(line, {tables.text(chr(0xFFFD))})",
        )
        for part in self.parts if counts["replaced"] else ():
            sum(1 for _ in part.file.blocks())
        return rows

    def _bare(self, file: InputFile) -> Iterator[bytes]:
        """AMiner's dumps are one array of many gigabytes, with a record on each line."""
        last, count = "", 0
        for line in filter(str.strip, file.lines()):
            last, bare = line, _unbracketed(line, self.in_array)
            count += bool(bare)
            yield f"{bare}\n".encode()
        if self.in_array and not last.rstrip().endswith("]"):
            raise InputError(f"{file.name} is cut short after {count:,} records. Download or copy it again.")

    def look_up(self, places: Sequence[int], bad: Sequence[BadRow]) -> Iterator[Reject]:
        own = [at for at, place in enumerate(places) if place < len(self.own_header)]
        reasons = {(number, *(_comparable(cells[at]) for at in own)): reason for number, reason, cells in bad}
        for number in sorted({row[0] for row in bad}):
            file = self.parts[number].file
            for line, written in enumerate(file.lines(), 1):
                text = _unbracketed(written, self.in_array)
                record, cause = _parsed(text)
                cells = _row(record, self.spellings) if record is not None else [text[:2000]] * len(self.spellings)
                if reason := reasons.get((number, *(_comparable(_text(cells[places[at]])) for at in own))):
                    reason = f"{_MALFORMED} ({cause}). Correct it, or download it again." if cause else reason
                    yield Reject(file.name, line, reason, text[:2000])


def _unbracketed(line: str, in_array: bool) -> str:
    return line.strip(" \t,[]") if in_array else line


def _parsed(line: str) -> tuple[dict[str, Any] | None, str]:
    """The record on a line, or else why there is none."""
    try:
        value = json.loads(line)
        if "\\u" in line:
            json.dumps(value, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        return None, _cause(error)
    return (value, "") if isinstance(value, dict) else (None, "the line is not a JSON object")


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg}: column {error.colno}"
    return "nested too deeply" if isinstance(error, RecursionError) else "an invalid number or \\u escape"


def _comparable(text: str | None) -> str:
    """Each reader of JSON prints numbers, lists and records in its own way."""
    try:
        return json.dumps(json.loads(text or "null", parse_int=float))
    except (ValueError, RecursionError):
        return (text or "").strip()


def _first_records(file: InputFile, in_array: bool) -> Records:
    """If the file has a record on each line. One record may be longer than the file's start."""
    is_long = not file.complete and file.start.count("\n") < 2 and not in_array
    lines = file.start.split("\n")
    if is_long:
        with suppress(InputError):  # A line over the limit may still be a document.
            lines = list(islice(file.lines(), 5))
    bare = list(islice(filter(str.strip, (_unbracketed(line, in_array) for line in lines)), FIRST_ROWS))
    records = [record for line in bare if (record := _parsed(line)[0]) is not None]
    return records if bare and _parsed(bare[0])[0] is not None else []


def _values(file: InputFile) -> Iterator[Any]:
    """The JSON values of a file, one after the other."""
    text, at, decoder = file.text(), 0, json.JSONDecoder()
    while start := re.compile(r"\S").search(text, at):
        try:
            value, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            line = getattr(error, "lineno", text.count("\n", 0, start.start()) + 1)
            raise InputError(
                f"{file.name}, line {line}: {_MALFORMED} ({_cause(error)}). Correct it, or download it again."
            ) from None
        yield value


def _spellings(records: Records) -> list[list[str]]:
    """The keys, with those together that differ only in letter case or punctuation and never share a record."""
    groups: dict[str, list[str]] = {}
    for keys in dict.fromkeys(tuple(record) for record in records):
        names = list(map(plain, keys))
        for key, name in zip(keys, names, strict=True):
            group = groups.setdefault(key if names.count(name) > 1 else name, [])
            group += [] if key in group else [key]
    return list(groups.values())


def _row(record: dict[str, Any], spellings: list[list[str]]) -> list[Any]:
    return [next((record[key] for key in keys if record.get(key) is not None), None) for keys in spellings]


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


# The tables that a value can hold, as pandas and plain dicts give them.


def _records(value: Any, is_known: IsKnown, is_column_name: Callable[[str], bool], request: Request) -> list[Any]:
    if isinstance(value, list):
        if all(isinstance(row, list) for row in value):
            return [{str(place): cell for place, cell in enumerate(row)} for row in value]
        return [{"node": name} for name in value] if NAMES in request.kinds and _are_flat(value) else value
    if not isinstance(value, dict) or not value or any("." in wanted for wanted in request.columns.values()):
        return [value]
    if isinstance(value.get("columns"), list) and isinstance(rows := value.get("data"), list):
        header = list(map(str, value["columns"]))
        labels = value["index"] if isinstance(value.get("index"), list) else range(len(rows))
        if len(labels) == len(rows) and all(isinstance(row, list) and len(row) == len(header) for row in rows):
            return [{"": label, **dict(zip(header, row, strict=True))} for label, row in zip(labels, rows, strict=True)]
    if value.keys() == {"name", "index", "data"} and not request.is_network:  # A Series, split.
        return _by_column({"node": value["index"], "value": value["data"]}) or [value]
    if _are_flat(value.values()):
        is_record = request.is_network or is_known(list(value))
        return [value] if is_record else [{"node": node, "value": each} for node, each in value.items()]
    are_rows = all(isinstance(row, dict) and _are_flat(row.values()) for row in value.values())
    are_numbered = list(value) == [str(place) for place in range(len(value))]  # pandas calls columns without names so.
    are_columns = is_known(list(value)) or not request.is_network and any(map(is_column_name, value))
    # By default pandas writes each column by the numbers of its rows.
    are_columns |= request.is_network and are_rows and all(key.isdecimal() for row in value.values() for key in row)
    if are_numbered and not (are_rows and any(map(is_column_name, next(iter(value.values()))))):
        are_columns = request.is_network or len(value) == 1
    if are_columns and (table := _by_column(value)):
        return table
    if are_rows:
        return [{"": label, **row} for label, row in value.items()]
    if not any(map(is_column_name, value.keys() - {"count", "type"})):
        return next((value[key] for key in _ENVELOPES if isinstance(value.get(key), list)), [value])
    return [value]


def _are_flat(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _by_column(value: dict[str, Any]) -> Records | None:
    """From columns of equal length, each a list or an object by row label."""
    columns = list(value.values())
    if all(isinstance(column, list) for column in columns) and len({len(column) for column in columns}) == 1:
        return [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)]
    if all(isinstance(column, dict) for column in columns):
        labels = dict.fromkeys(label for column in columns for label in column)
        return [{"": label, **{name: column.get(label) for name, column in value.items()}} for label in labels]
    return None
