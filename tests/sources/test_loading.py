"""Several files as one input, in folders and packed, on both back ends."""

import gzip
import lzma
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from opinion_spark.backends.choice import backend_for
from opinion_spark.errors import InputError
from opinion_spark.sources import files
from opinion_spark.sources.locations import fingerprint
from opinion_spark.sources.request import Request
from tests.sources.conftest import read_with


@pytest.fixture
def loaded(tables):
    return lambda *inputs, **request: read_with(tables, list(map(str, inputs)), Request(**request))


def pairs(found):
    return sorted(edge[:2] for edge in found.edges)


@pytest.mark.slow_on_spark
def test_a_bad_row_is_placed_by_its_line(loaded, tmp_path):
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
    assert [(row["title"], row["year"], row["authors"], row["author_ids"]) for row in found if row["authors"]] == [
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


@pytest.mark.parametrize("inputs", ["edges", "edges/*/*.parquet", "edges/weight=2 edges/weight=3"])
def test_a_column_in_the_folders_of_parquet_files_is_a_column(loaded, tmp_path, inputs):
    table = pa.table({"src": ["a", "b"], "dst": ["b", "c"], "weight": [2, 3]})
    pq.write_to_dataset(table, tmp_path / "source=x" / "edges", partition_cols=["weight"])
    found = loaded(*(tmp_path / "source=x" / name for name in inputs.split()))
    assert sorted((row["src"], row["weight"]) for row in found.rows) == [("a", 2), ("b", 3)]


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_a_folder_above_the_input_is_no_column_and_a_partition_stays_text(loaded, tmp_path, form):
    folder = tmp_path / "weight=9" / "edges"
    for name in ("007", "7", "Lee%2C Ann"):
        (folder / f"src={name}").mkdir(parents=True)
        getattr(pa.table({"dst": ["b"], "n": [1]}).to_pandas(), f"to_{form}")(
            folder / f"src={name}" / "part", index=False
        )
    assert sorted(loaded(folder).edges) == [("007", "b", None), ("7", "b", None), ("Lee, Ann", "b", None)]


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """Compressed files that are longer than what is read of their start, and their edges."""
    monkeypatch.setattr(files, "HEAD_BYTES", 1000)
    (tmp_path / "in").mkdir()
    edges = []
    for name, pack in {"a [1] %41+.gz": gzip.compress, "b.xz": lzma.compress, "c.gz": gzip.compress}.items():
        own = [(f"{name[0]}{number}", f"{name[0]}{number + 1}") for number in range(900)]
        (tmp_path / "in" / name).write_bytes(pack("\n".join(["source,target", *map(",".join, own)]).encode()))
        edges += own
    return tmp_path / "in", sorted(edges)


def test_compressed_files_are_read_as_one_and_damage_is_named(loaded, parts):
    folder, edges = parts
    assert pairs(loaded(folder)) == edges
    whole = (folder / "c.gz").read_bytes()
    (folder / "c.gz").write_bytes(gzip.compress(gzip.decompress(whole) + b"\nshort"))
    with pytest.raises(InputError, match="in/c.gz, line 902: The row 'short'"):
        loaded(folder)
    assert loaded(folder, bad_share=0.01).bad_lines == [902]
    (folder / "c.gz").write_bytes(whole[:-20])
    with pytest.raises(InputError, match=f"^{folder}/c.gz: the gzip data is cut short"):
        loaded(folder, bad_share=0.5)


def test_executors_read_text_from_another_file_system(spark, parts, tmp_path, monkeypatch):
    folder, edges = parts
    (folder / "b.xz").unlink()
    (folder / "plain.txt").write_text("# A comment\n" + "x y\n" * 500)
    spark.conf.set("fs.viewfs.mounttable.parts.link./in", f"file://{folder}")
    backend = backend_for(spark)
    copy = backend.files.local_copy
    monkeypatch.setattr(backend.files, "local_copy", lambda uri: copy(uri) if uri.startswith("file:") else 1 / 0)
    tables = backend.tables(f"{tmp_path}/scratch")
    wanted = [edge for edge in edges if edge[0][0] != "b"] + [("x", "y")] * 500
    assert pairs(read_with(tables, ["viewfs://parts/in"], Request())) == wanted
    tables.clear()
