"""Measure the whole ingest command on text beside a bare DuckDB script.

python -m benchmarks reading [--rows N] [--parts text spark growth] [--repeats N] [--folder FOLDER]

The rows are generated: messages among a tenth as many people, of whom a few get most. The bare script reads the file,
numbers the names, merges the pairs and writes Parquet. It checks nothing. Each time is a median, and includes the start
of Python.
"""

import argparse
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.measurement import opinion_spark, watched

HALF_LIFE_DAYS = 30
EDGES = "SELECT source, target, weight FROM messages"
# Each file, with its rows and how DuckDB writes them.
FILES = {
    "edges.csv": (EDGES, "FORMAT csv"),
    "edges.jsonl": (EDGES, "FORMAT json"),
    "edges.parquet": (EDGES, "FORMAT parquet"),
    "log.csv.gz": ("SELECT source, target, make_timestamp(time * 1000000) AS time FROM messages", "FORMAT csv"),
}
BARE = f"""
import json, sys, duckdb
path, out = sys.argv[1:]
age = "epoch((SELECT max(time) FROM rows) - time) / 86400"
weight = f"max(pow(0.5, {{age}} / {HALF_LIFE_DAYS}))" if "log" in path.rpartition("/")[2] else "sum(weight)"
duckdb.execute(f'''
    SET enable_progress_bar = false;
    CREATE TABLE rows AS SELECT * FROM '{{path}}';
    CREATE TABLE nodes AS
        SELECT row_number() OVER () AS id, name FROM (SELECT source AS name FROM rows UNION SELECT target FROM rows);
    COPY nodes TO '{{out}}/nodes.parquet'
''')
(edges,) = duckdb.execute(f'''
    COPY (
        SELECT one.id AS src, other.id AS dst, {{weight}} AS weight
        FROM rows JOIN nodes AS one ON source = one.name JOIN nodes AS other ON target = other.name
        WHERE source <> target GROUP BY ALL
    ) TO '{{out}}/edges.parquet'
''').fetchone()
print(json.dumps({{"edges": edges}}))
"""


def written(folder: Path, rows: int, name: str) -> Path:
    """A file that is there already stays."""
    path = folder / str(rows) / name
    if not path.exists():
        random, people = np.random.default_rng(0), rows // 10
        numbers = {
            "one": random.integers(people, size=rows),
            "other": (people * random.random(rows) ** 3).astype(np.int64),
            "weight": random.integers(1, 10, size=rows),
            "time": 1_700_000_000 + np.sort(random.integers(365 * 86400, size=rows)),
        }
        query, options = FILES[name]
        path.parent.mkdir(parents=True, exist_ok=True)
        with duckdb.connect() as connection:
            connection.register("numbers", pa.table(numbers))
            named = "SELECT 'user' || one AS source, 'user' || other AS target, weight, time FROM numbers"
            connection.execute(f"COPY (WITH messages AS ({named}) {query}) TO ? ({options})", [str(path)])
    return path


def ingest(path: Path, backend: str) -> tuple[float, int]:
    """The seconds and the edges."""
    flags = ["--half-life", f"{HALF_LIFE_DAYS}d"] if path.name.startswith("log") else []
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as out:
        run = opinion_spark("ingest", path, "--directed", *flags, "--out", out, "--backend", backend)
    return run.seconds, run.summary["edges"]


def bare(path: Path) -> tuple[float, int]:
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as out:
        run = watched("-c", BARE, path, out)
    return run.seconds, run.summary["edges"]


def compare(
    title: str, ours: partial[tuple[float, int]], baseline: partial[tuple[float, int]], repeats: int
) -> list[int]:
    """The two take turns. Prints their times, and returns their numbers of edges."""
    sides = list(zip(*((ours(), baseline()) for _ in range(repeats)), strict=True))
    own, other = (statistics.median(seconds for seconds, _ in side) for side in sides)
    print(f"{title}: {own:.1f} s against {other:.1f} s, {own / other:.2f} times", flush=True)
    return [side[0][1] for side in sides]


def main() -> None:
    parts = ("text", "spark", "growth")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=5_000_000, metavar="N", help="default: %(default)s")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="default: %(default)s")
    parser.add_argument("--folder", type=Path, help="keeps the generated files for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as scratch:
        file = partial(written, arguments.folder or Path(scratch), arguments.rows)
        pairs = {}
        for name in ("edges.csv", "edges.jsonl", "log.csv.gz") if "text" in arguments.parts else ():
            pairs[f"{name} against bare DuckDB"] = partial(ingest, file(name), "embedded"), partial(bare, file(name))
        if "spark" in arguments.parts:
            text, typed = (partial(ingest, file(name), "spark") for name in ("edges.csv", "edges.parquet"))
            pairs["on Spark, CSV against Parquet"] = text, typed
        for title, (ours, baseline) in pairs.items():
            if len(set(edges := compare(title, ours, baseline, arguments.repeats))) > 1:
                sys.exit(f"The two give different numbers of edges: {edges}")
        if "growth" in arguments.parts:
            larger = written(arguments.folder or Path(scratch), 10 * arguments.rows, "edges.csv")
            many, few = (partial(ingest, path, "embedded") for path in (larger, file("edges.csv")))
            compare("ten times the rows of CSV", many, few, arguments.repeats)


if __name__ == "__main__":
    main()
