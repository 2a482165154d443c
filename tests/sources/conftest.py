from itertools import count
from types import SimpleNamespace

import pyarrow as pa
import pytest

from opinion_spark.backends.embedded import MemoryTables
from opinion_spark.sources.loading import load
from opinion_spark.sources.people.spellings import Graph
from opinion_spark.sources.request import Request


def as_dicts(tables, query):
    names = tables.schema(query).names
    return [dict(zip(names, row, strict=True)) for row in tables.fetch(query)]


def read_with(tables, inputs, request, people=None):
    """What `load` gives, in Python. `people` are the names of the graph that a table about people is for."""
    graph = people and Graph(tables.add(tables.new_place(), pa.table({"name": list(people)})), len(people))
    loaded = load(tables, inputs, request, graph=graph)
    rows = as_dicts(tables, loaded.rows)
    rows.sort(key=lambda row: (row.get("part", 0), row.get("rank", 0)))
    for row in rows:
        row.pop("rank", None)
        row |= {end: str(row[end]) for end in ("src", "dst") if row.get(end) is not None}
    rejects = as_dicts(tables, loaded.rejects) if loaded.rejects else []
    return SimpleNamespace(
        rows=rows,
        edges=[(row["src"], row["dst"], row["weight"]) for row in rows if row.get("dst")],
        authors=[row.get("authors") for row in rows],
        rejects=rejects,
        bad_lines=[row["line"] for row in rejects],
        report=loaded.report,
    )


def _reader(tables, folder):
    numbers = count()

    def read_content(content, name="input", people=None, **request):
        path = folder / str(next(numbers)) / name
        path.parent.mkdir(parents=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_with(tables, [str(path)], Request(**request), people)

    return read_content


@pytest.fixture
def read(tmp_path):
    """Read a file's content without Spark."""
    tables = MemoryTables()
    yield _reader(tables, tmp_path)
    tables.clear()


@pytest.fixture
def read_on_both(tables, tmp_path):
    return _reader(tables, tmp_path)
