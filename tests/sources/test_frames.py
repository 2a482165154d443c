"""The rules for files hold for pandas tables, Parquet and DataFrames too."""

from itertools import count, permutations

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from opinion_spark.backends.choice import backend_for
from opinion_spark.errors import InputError
from opinion_spark.network.building import ingest
from opinion_spark.network.options import IngestOptions
from opinion_spark.objects.calls import Call

PEOPLE = ["Ann", "Bo", "Cy", "Di", "Ed"]
TIES = {("Ann", "Bo"), ("Cy", "Di")}


@pytest.fixture(params=["pandas", "parquet", pytest.param("dataframe", marks=pytest.mark.spark)])
def graph(request, tmp_path):
    """The facts and the directed edges of a table that is given as its columns."""

    backend = request.getfixturevalue("on_spark") if request.param == "dataframe" else backend_for()
    tables, numbers = backend.tables(f"{tmp_path}/scratch"), count()

    def built(cells, **options):
        folder = tmp_path / str(next(numbers))
        source = f"{folder}.parquet"
        pq.write_table(pa.table(cells), source)
        if request.param == "pandas":
            source = Call(pd.read_parquet(source), "weight", options, on_spark=False)._frames["network"]
        elif request.param == "dataframe":
            source = backend.jvm.read.parquet(source)
        facts = ingest(tables, [source], IngestOptions(**options), str(folder))
        names = {row["id"]: row["name"] for row in pq.read_table(folder / "nodes").to_pylist()}
        edges = [(names[row["src"]], names[row["dst"]]) for row in pq.read_table(folder / "edges").to_pylist()]
        return facts, {pair if facts["directed"] else tuple(sorted(pair)) for pair in edges}

    yield built
    tables.clear()


def test_a_roster_stops_and_its_advice_gives_the_ties(graph):
    pairs = list(permutations(PEOPLE, 2))
    cells = {"ego": [a for a, _ in pairs], "alter": [b for _, b in pairs], "knows": [pair in TIES for pair in pairs]}
    with pytest.raises(InputError, match="(?s)lists every pair.*tie=knows"):
        graph(cells)
    facts, edges = graph(cells, columns=("tie=3",), directed=True)
    assert (edges, facts["nodes"], facts["counts"]["pairs_without_tie"]) == (TIES, 5, 18)


def test_a_late_negative_and_several_relations_stop_the_run(graph):
    cells = {"src": range(2500), "dst": range(1, 2501), "sign": [1] * 2499 + [-1], "kind": ["a"] * 2499 + ["b"]}
    with pytest.raises(InputError, match="tie=sign"):
        graph(cells)
    with pytest.raises(InputError, match="several relations .'a', 'b'"):
        graph(cells, columns=("tie=none",))


def test_nobody_is_left_out_and_counted_but_a_name_stays(graph):
    facts, edges = graph({"src": ["Ann", "Bo", "NA"], "dst": ["Bo", None, "Ann"]})
    assert (edges, facts["nodes"], facts["counts"]) == ({("Ann", "Bo"), ("Ann", "NA")}, 3, {"edges_to_nobody": 1})


def test_an_id_survives_its_format_or_its_column_is_named(graph):
    assert graph({"src": ["1e+05", "7"], "dst": [7.0, 100000.0]})[1] == {("100000", "7")}
    with pytest.raises(InputError, match="column 'dst' .* lost its last digits"):
        graph({"src": [1, 2], "dst": [2.0, 1.2345678901234567e18]})


def test_nominations_fields_and_authorships_are_read(graph):
    nominations = {"id": [1, 2, 3], "friend1": [2, 3, 1], "friend2": [3, None, None]}
    assert graph(nominations)[1] == {("1", "2"), ("1", "3"), ("2", "3"), ("3", "1")}
    assert graph({"src": ["1", "2", "3"], "dst": ["2; 3", "1", None]})[1] == {("1", "2"), ("1", "3")}
    posts = {"user": [{"id": 1}, {"id": 2}], "mentions": [[{"id": 2}, {"id": 3}], []]}
    assert graph(posts, columns=("source=user.id", "target=mentions.id"))[1] == {("1", "2"), ("1", "3")}
    meetings = {"who": PEOPLE, "at": [1, 1, 2, 2, 3]}
    assert graph(meetings, columns=("paper=at", "author=who"))[1] == TIES


def test_bad_rows_are_set_aside_on_request(graph):
    cells = {"src": PEOPLE[:4], "dst": PEOPLE[1:], "weight": [1, -1, 1, None]}
    facts, edges = graph(cells, max_bad_share=0.5)
    assert (edges, facts["counts"]) == (TIES, {"bad_records": 2})
    with pytest.raises(InputError, match="2 of 4 records are bad"):
        graph(cells, max_bad_share=0.4)
