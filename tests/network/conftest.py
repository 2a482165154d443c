from itertools import count
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

from opinion_spark.network.graph import ingest
from opinion_spark.network.options import IngestOptions


@pytest.fixture
def build(tables, tmp_path):
    """Ingest text, a path or a table, and read the tables back by name, without Spark."""
    numbers = count()

    def built(source, nodes=None, **options):
        place = tmp_path / str(next(numbers))
        place.mkdir()
        if isinstance(source, str):
            (place / "input").write_text(source, encoding="utf-8")
            source = place / "input"
        source = source if hasattr(source, "schema") else str(source)
        facts = ingest(tables, [source], IngestOptions(**options), str(place / "graph"), nodes)
        stored = {name: pq.read_table(place / "graph" / name).to_pylist() for name in facts["tables"]}
        names = {row["id"]: row["name"] for row in stored["nodes"]}
        order = tuple if facts["directed"] else lambda pair: tuple(sorted(pair))
        edges = {order((names[row["src"]], names[row["dst"]])): row["weight"] for row in stored["edges"]}
        by_name = {row["name"]: row for row in stored["nodes"]}
        assert len(by_name) == len(names) == facts["nodes"] and len(edges) == len(stored["edges"]) == facts["edges"]
        return SimpleNamespace(facts=facts, nodes=by_name, edges=edges, tables=stored, folder=str(place / "graph"))

    return built
