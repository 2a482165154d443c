import csv
import gzip
import lzma
import os
import random
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from xxhash import xxh128_hexdigest

from opinion_spark.backends.choice import backend_for
from opinion_spark.errors import InputError
from opinion_spark.sources.locations import fingerprint
from opinion_spark.sources.parallel import on_spark as ranges
from opinion_spark.sources.parallel import parsing
from opinion_spark.sources.parallel.loading import load
from opinion_spark.sources.request import Request


@pytest.fixture
def small_ranges(monkeypatch):
    monkeypatch.setattr(parsing, "OWN_BYTES", 0)
    monkeypatch.setattr(ranges, "RANGE_BYTES", 3000)


@pytest.fixture
def loaded(tables):
    def read(*inputs, **request):
        found = load(tables, list(map(str, inputs)), Request(**request))
        rows, rejects = (each and as_dicts(tables, each) for each in (found.rows, found.rejects))
        return SimpleNamespace(rows=rows, rejects=rejects, totals=found.totals)

    return read


def as_dicts(tables, query):
    names = tables.schema(query).names
    return [dict(zip(names, row, strict=True)) for row in tables.fetch(query)]


def pairs(found):
    return sorted((row["src"], row["dst"]) for row in found.rows)


def test_xml_by_range_and_as_a_stream_gives_every_record_once(loaded, backend, tmp_path, small_ranges):
    titles = ["é" * (number % 50) + "." for number in range(200)]
    records = "".join(
        f'<book key="{n}"><author>A&ouml;{n}</author>\n<title>{title}</title></book>' for n, title in enumerate(titles)
    )
    content = f'<?xml version="1.0" encoding="ISO-8859-1"?><dblp>{records}</dblp>'.encode("latin-1")
    (tmp_path / "a [1] %20.xml").write_bytes(content)
    (tmp_path / "_b.xml").write_bytes(gzip.compress(content))
    found = loaded(tmp_path / "a [1] %20.xml", tmp_path / "_b.xml")
    wanted = [(title, [f"Aö{n}"]) for n, title in enumerate(titles)]
    assert sorted((row["title"], row["authors"]) for row in found.rows) == sorted(2 * wanted)
    assert sum(source == 0 for source, _ in found.totals.tallies) > (8 if backend.jvm else 1)


def test_a_cut_inside_quotes_falls_back_to_a_stream(loaded, tmp_path, small_ranges):
    draw = random.Random(3)
    notes = ["x,y,z\n" * draw.randrange(40) for _ in range(100)]
    for name, cells in (("quoted.csv", notes), ("plain.csv", ["n" * 50] * 100)):
        with open(tmp_path / name, "w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows([("source", "target", "note"), *((n, name, c) for n, c in enumerate(cells))])
    wanted = sorted((str(n), name) for n in range(100) for name in ("quoted.csv", "plain.csv"))
    assert pairs(loaded(tmp_path / "*.csv")) == wanted


def test_a_bad_row_in_any_range_is_placed_by_its_line(loaded, tmp_path, small_ranges):
    lines = [f"{n} {n + 1}" if n % 700 else "short" for n in range(1, 1501)]
    (tmp_path / "edges").write_text("# a comment\n" + "\n".join(lines))
    with pytest.raises(InputError, match="edges, line 701: The row 'short'"):
        loaded(tmp_path / "edges")
    found = loaded(tmp_path / "edges", bad_share=0.01)
    assert len(found.rows) == 1498
    assert sorted((row["line"], row["record"]) for row in found.rejects) == [(701, "short"), (1401, "short")]


def test_folders_and_overlapping_globs_give_each_file_once(loaded, tmp_path):
    folder = tmp_path / "my data"
    (folder / "more").mkdir(parents=True)
    for name, content in {"a.csv": "a,b", "more/b": "to;from\nd;c", "_SUCCESS": "x", "README": "x", "none": ""}.items():
        (folder / name).write_text(content)
    assert pairs(loaded(folder, folder / "*.csv")) == [("a", "b"), ("c", "d")]
    (folder / "papers.csv").write_text("title,authors\nT,A")
    with pytest.raises(InputError, match="papers.csv is a bibliography and .*a.csv is a graph"):
        loaded(folder)


def test_parquet_may_be_partitioned_hidden_or_damaged(loaded, tmp_path):
    table = pa.table({"Title": ["T", "U"], "authors": [[{"name": "A", "id": 7}], None], "year": [2001, 2002]})
    pq.write_to_dataset(table, tmp_path / "papers", partition_cols=["year"])
    pq.write_table(table, tmp_path / "_one")
    found = loaded(tmp_path / "papers", tmp_path / "_one").rows
    assert [(row["title"], row["year"], row["authors"], row["author_ids"]) for row in found] == [
        ("T", 2001, ["A"], ["7"])
    ] * 2
    whole = (tmp_path / "_one").read_bytes()
    footer = int.from_bytes(whole[-8:-4], "little")
    no_footer = whole[: -8 - footer] + bytes(footer) + whole[-8:]
    for content in (whole[:-20], no_footer, whole[:5] + bytes(100) + whole[105:]):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(InputError, match="bad: the Parquet .* (cut short|damaged)"):
            loaded(tmp_path / "bad")


def test_a_fingerprint_changes_with_a_file_or_a_table(spark, on_spark, tmp_path):
    path = tmp_path / "edges"
    path.write_text("a b")
    spark.sql("create or replace temp view links as values (1, 2), (3, 4) as t(src, dst)")
    before = fingerprint(on_spark, [str(path), "table:links"])
    spark.sql("create or replace temp view links as values (3, 4), (1, 2) as t(src, dst)")
    assert fingerprint(on_spark, [str(path), "table:links"]) == before
    os.utime(path, (1, 1))
    spark.sql("create or replace temp view links as values (1, 4), (3, 2) as t(src, dst)")
    assert all(old != new for old, new in zip(before, fingerprint(on_spark, [str(path), "table:links"]), strict=True))
    spark.catalog.dropTempView("links")


@pytest.mark.parametrize(
    "name", ["/no/such.csv", "/no/*.csv", "/no/[", "a:b.csv", "table:nothing", "table:a b c", "no://x/y"]
)
def test_a_missing_input_is_named(backend, name):
    with pytest.raises(InputError) as error:
        fingerprint(backend, [name])
    assert name in str(error.value)


@pytest.fixture
def parts(tmp_path, small_ranges):
    """Compressed files that are longer than a file's sample, and their edges."""
    (tmp_path / "in").mkdir()
    edges = []
    for name, pack in {"a [1] %41+.gz": gzip.compress, "b.xz": lzma.compress, "c": gzip.compress}.items():
        own = [(f"{name[0]}{number}", f"{name[0]}{number + 1}") for number in range(900)]
        lines = [f"{src},{dst},{xxh128_hexdigest(src.encode()) * 10}" for src, dst in own]
        (tmp_path / "in" / name).write_bytes(pack("\n".join(["source,target,note", *lines]).encode()))
        edges += own
    return tmp_path / "in", sorted(edges)


def test_compressed_files_are_unpacked_by_tasks_and_damage_is_named(loaded, parts, monkeypatch):
    folder, edges = parts
    monkeypatch.setattr(parsing, "_FED_BY_ONE", 2)
    monkeypatch.setattr(parsing.Parsing, "add_stream", lambda *given: pytest.fail("the driver unpacked a file"))
    assert pairs(loaded(folder)) == edges
    whole = (folder / "c").read_bytes()
    (folder / "c").write_bytes(gzip.compress(gzip.decompress(whole) + b"\nshort"))
    with pytest.raises(InputError, match="in/c, line 902: The row 'short'"):
        loaded(folder)
    assert [row["line"] for row in loaded(folder, bad_share=0.01).rejects] == [902]
    (folder / "c").write_bytes(whole[:-20])
    with pytest.raises(InputError, match=f"^{folder}/c: the gzip data is cut short"):
        loaded(folder, bad_share=0.5)


def test_executors_fetch_compressed_files_from_another_file_system(spark, on_spark, parts, tmp_path, monkeypatch):
    folder, edges = parts
    spark.conf.set("fs.viewfs.mounttable.parts.link./in", f"file://{folder}")
    backend = backend_for(spark)
    monkeypatch.setattr(parsing, "_FED_BY_ONE", 2)
    monkeypatch.setattr(parsing.Parsing, "add_stream", lambda *given: pytest.fail("the driver unpacked a file"))
    copy = backend.files.local_copy
    monkeypatch.setattr(backend.files, "local_copy", lambda uri: copy(uri) if uri.startswith("file:") else 1 / 0)
    tables = backend.tables(f"{tmp_path}/scratch")
    assert sorted(row[:2] for row in tables.fetch(load(tables, ["viewfs://parts/in"], Request()).rows)) == edges
    tables.clear()


@pytest.mark.parametrize("inputs", ["edges", "edges/*/*.parquet", "edges/weight=2 edges/weight=3"])
def test_a_column_in_the_folders_of_parquet_files_is_a_column(loaded, tmp_path, inputs):
    table = pa.table({"src": ["a", "b"], "dst": ["b", "c"], "weight": [2, 3]})
    pq.write_to_dataset(table, tmp_path / "source=x" / "edges", partition_cols=["weight"])
    found = loaded(*(tmp_path / "source=x" / name for name in inputs.split()))
    assert sorted((row["src"], row["weight"]) for row in found.rows) == [("a", 2), ("b", 3)]
