"""Known graphs, written as different programs and people would. Each comes back as it was, or is refused."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import zipfile
from dataclasses import dataclass

import openpyxl
import pytest

from opinion_spark.errors import InputError

NAMINGS = [
    lambda number: str(number),
    lambda number: str(10**12 + 7919 * number),
    lambda number: f"{number:03}",
    lambda number: f"user_{number}",
    lambda number: f"p{number}@example.org",
    lambda number: f"{['Zoë', 'Ann', 'Bo', 'José', 'Åsa'][number % 5]} {['Lee', 'Müller', 'Wu'][number // 5]}",
    lambda number: f"{['Lee', 'Müller', 'Wu'][number // 5]}, {['Zoë', 'Ann', 'Bo', 'José', 'Åsa'][number % 5]}",
    lambda number: (
        ["C#", "O'Neil", 'Al "Bud" Roy', "AT&T", "a\\b", "50%", "Na", "x-1"][number % 8] + "é" * (number // 8)
    ),
]
HEADERS = [("source", "target", "weight"), ("From", "To", "Weight"), ("src", "dst", "value"), ("node1", "node2", "w")]


@dataclass
class Sample:
    """`is_plain` says that the file has only one sensible reading, so that to refuse it is a fault."""

    content: bytes
    options: dict
    is_plain: bool


def random_edges(draw):
    names = [naming(number) for naming in [draw.choice(NAMINGS)] for number in range(draw.randint(3, 15))]
    pairs = {tuple(draw.sample(names, 2)) for _ in range(draw.randint(2, 40))}
    weight = draw.choice([None, lambda: draw.randint(1, 30), lambda: draw.randint(1, 999) / 100])
    return {pair: weight and weight() for pair in draw.sample(sorted(pairs), len(pairs))}


def laid_out(draw, edges, has_header):
    """Rows of cells, with the header first if there is one."""
    is_weighted = None not in edges.values()
    rows = [list(draw.choice(HEADERS)), *([*pair, weight] for pair, weight in edges.items())]
    rows = [row[: 2 + is_weighted] for row in rows]
    if not has_header:
        return rows[1:]
    if draw.random() < 0.3:
        notes = ["met at work", "old friend, from school", 'the "boss"', "two\nlines", ""]
        rows = [[*row, draw.choice(notes) if number else "comment"] for number, row in enumerate(rows)]
    order = draw.sample(range(len(rows[0])), len(rows[0])) if draw.random() < 0.3 else range(len(rows[0]))
    rows = [[row[place] for place in order] for row in rows]
    if draw.random() < 0.2:  # As pandas numbers its rows.
        rows = [[number - 1 if number else "", *row] for number, row in enumerate(rows)]
    return rows


def as_delimited(draw, edges):
    has_header, delimiter, end = draw.random() < 0.7, draw.choice(",,;\t| "), draw.choice(["\n", "\n", "\r\n", "\r"])
    rows = laid_out(draw, edges, has_header)
    if delimiter == " ":
        rows = [[cell.replace("\n", " ") if isinstance(cell, str) else cell for cell in row] for row in rows]
    if delimiter in ";\t" and draw.random() < 0.5:
        rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
    if delimiter != " " and draw.random() < 0.15:  # A spreadsheet saves its empty columns.
        rows = [[*row, "", ""] for row in rows]
    quoting = csv.QUOTE_NONNUMERIC if delimiter == " " and "" in rows[0] + rows[-1] else draw.choice([0, 0, 1, 2])
    lines = []
    for row in rows:
        csv.writer(buffer := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines += [buffer.getvalue().removesuffix("\r\n"), *([""] if draw.random() < 0.03 else [])]
    above = draw.choice([[], [], [], ["# Exported on Monday"], ["Who listens to whom", ""]])
    text = end.join([*above, *lines]) + draw.choice([end, end, "", end * 3])
    return encoded(draw, text, has_header and not (delimiter == " " and "comment" in rows[0]))


def as_json(draw, edges):
    header, *rows = laid_out(draw, edges, has_header=True)
    records = [dict(zip(header, row, strict=True)) for row in rows]
    escapes = {"ensure_ascii": draw.random() < 0.5}
    if draw.random() < 0.5:
        return encoded(draw, json.dumps(records, indent=draw.choice([None, 0, 2]), **escapes), True)
    return encoded(draw, "".join(json.dumps(each, **escapes) + draw.choice(["\n", "\r\n"]) for each in records), True)


def as_workbook(draw, edges):
    book, has_header = openpyxl.Workbook(), draw.random() < 0.8
    for row in [*draw.choice([[], [["Who listens to whom"], []]]), *laid_out(draw, edges, has_header)]:
        is_number = (isinstance(cell, str) and cell.isdecimal() and cell == str(int(cell)) for cell in row)
        book.active.append([int(cell) if typed else cell for cell, typed in zip(row, is_number, strict=True)])
    book.save(buffer := io.BytesIO())
    return Sample(buffer.getvalue(), {}, has_header)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("edges", data)
    return buffer.getvalue()


def encoded(draw, text, is_plain):
    encoding = draw.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    is_named = encoding == "cp1252" and draw.random() < 0.7
    pack = draw.choice([bytes, bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
    is_plain &= encoding != "cp1252" or is_named or text.isascii()
    return Sample(pack(text.encode(encoding)), {"encoding": encoding} if is_named else {}, is_plain)


@pytest.mark.parametrize("write, rounds", [(as_delimited, 150), (as_json, 30), (as_workbook, 20)])
@pytest.mark.slow_on_spark
def test_a_known_graph_in_any_dialect_is_the_same_graph_or_is_refused(build, backend, tmp_path, write, rounds):
    read = 0
    rounds = rounds // 15 if backend.jvm else rounds
    for seed in range(rounds):
        draw = random.Random(seed)
        edges = random_edges(draw)
        sample, path = write(draw, edges), tmp_path / f"seed-{seed}"
        path.write_bytes(sample.content)
        try:
            found = build(path, directed=True, **sample.options)
        except InputError as error:
            assert not sample.is_plain and path.name in str(error), error
            continue
        assert found.edges == {pair: weight or 1 for pair, weight in edges.items()}, path
        assert set(found.nodes) == {name for pair in edges for name in pair}, path
        read += 1
    assert read > rounds / 2
