import pyarrow as pa
import pytest

from opinion_spark.backends.spark import tables as spark_tables
from opinion_spark.errors import InputError
from opinion_spark.network.options import IngestOptions

REPEATS = "a b 1\na b 2\nb a 3\nc c 5\n007 7 0.5\na d 0\n"


def test_weighted_repeats_add_up_and_loops_leave_their_node(build):
    found = build(REPEATS)
    assert found.edges == {("a", "b"): 3, ("007", "7"): 0.5}
    assert set(found.nodes) == {"a", "b", "c", "d", "007", "7"}
    assert found.facts["counts"] == {
        "loops": 1,
        "repeated_edges": 1,
        "edges_listed_both_ways": 1,
        "zero_weight_edges": 1,
    }
    assert build(REPEATS, directed=True).edges == {("a", "b"): 3, ("b", "a"): 3, ("007", "7"): 0.5}


def test_unweighted_repeats_are_one_edge_in_the_stated_direction(build):
    assert build("# Directed graph\n1 2\n1 2\n3 2\n").edges == {("1", "2"): 1, ("3", "2"): 1}
    assert build("# Directed graph\n1 2\n1 2\n2 1\n", directed=False).edges == {("1", "2"): 1}


def test_a_symmetric_matrix_keeps_its_isolated_nodes_and_both_directions(build):
    found = build("%%MatrixMarket matrix coordinate real symmetric\n3 3 1\n2 1 0.5\n", directed=True)
    assert (set(found.nodes), found.edges) == ({"1", "2", "3"}, {("1", "2"): 0.5, ("2", "1"): 0.5})


@pytest.mark.parametrize(
    "content, options, cause",
    [
        ("a b 1\nb a 2\n", {}, "from 'a' to 'b' has weight 1, and the edge back has 2.*--directed"),
        ("a b 1e308\na b 1e308\n", {}, "add up to infinity"),
        ("source,target\n", {}, "the graph is empty"),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", {}, "some edges are marked directed"),
        ("a b\n", {"years": "2001"}, "are for papers"),
    ],
)
def test_a_doubtful_graph_is_refused(build, content, options, cause):
    with pytest.raises(InputError, match=cause):
        build(content, **options)


def test_rejects_are_a_table(build):
    found = build("a b 1\nb c x\n", max_bad_share=0.5)
    assert (found.edges, found.facts["counts"]) == ({("a", "b"): 1}, {"bad_records": 1})
    assert [(row["line"], row["record"]) for row in found.tables["rejects"]] == [(2, "b c x")]


def test_a_frame_may_have_any_id_type_but_no_bad_weight(build):
    edges = pa.table({"src": [1.0, 2.0], "dst": [2, 3], "weight": [1.5, -1]})
    found = build(edges.slice(0, 1), pa.table({"id": [1, 2, 3], "it's": [7, None, 9]}))
    assert found.edges == {("1", "2"): 1.5}
    assert [found.nodes[name]["attributes"] for name in "123"] == [[("it's", "7")], [], [("it's", "9")]]
    with pytest.raises(InputError, match=r"The DataFrame: In the row .*2\.0, 3.*negative"):
        build(edges)


def test_whole_numbers_of_any_size_and_sign_each_become_one_node(build):
    numbers = [-(2**63), -65, -64, -1, 0, 1, 63, 64, 127, 2**53 + 1, 2**63 - 1]
    ring = pa.table({"src": numbers, "dst": numbers[1:] + numbers[:1]})
    found = build(ring, pa.table({"id": ["01", "+1"]}))
    assert set(found.nodes) == {*map(str, numbers), "01", "+1"} and len(found.edges) == len(numbers)


def test_colliding_ids_get_a_new_salt(build, tables, monkeypatch):
    sound = tables.hashed

    def colliding(rows, salt, *known, **columns):
        return sound(rows, salt, *known, **columns) if salt else f"SELECT *, CAST(7 AS BIGINT) AS id FROM ({rows})"

    monkeypatch.setattr(tables, "hashed", colliding)
    assert build("a b\nb c\n").edges == {("a", "b"): 1, ("b", "c"): 1}


@pytest.mark.parametrize(
    "options",
    [
        {"format": "xls"},
        {"years": "2005-1995"},
        {"years": "95"},
        {"max_authors": 0},
        {"max_bad_share": 5},
        {"encoding": "rot13"},
        {"delimiter": "::"},
        {"columns": ("sorce=a",)},
        {"columns": ("source",)},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        IngestOptions(**options)


@pytest.mark.parametrize("years, span", [("2001", (2001, 2001)), ("2001-", (2001, 9999)), ("-2001", (0, 2001))])
def test_a_range_of_years_may_be_open(years, span):
    assert IngestOptions(years=years).year_range() == span


@pytest.mark.parametrize("driver_nodes", [0, spark_tables.DRIVER_ROWS])
def test_near_twins_stay_apart_with_a_warning(build, monkeypatch, driver_nodes):
    monkeypatch.setattr(spark_tables, "DRIVER_ROWS", driver_nodes)
    found = build("source,target\nBo,Bo.\nCy.,Ｃｙ\nBo,Di\n")
    (warning,) = found.facts["warnings"]
    assert len(found.nodes) == 5 and "'Bo' and 'Bo.'; 'Cy.' and 'Ｃｙ'." in warning


def test_names_that_differ_only_in_letter_case_stop_the_run_until_a_flag_decides(build):
    content = "source,target\nBo,Al\nBO,Cy\nBo,Di\nAl,O'Neil\nAl,O’Neil\n"
    with pytest.raises(
        InputError, match="(?s)'BO' and 'Bo' differ only in letter case.*--ignore-case.*--no-ignore-case"
    ):
        build(content)
    assert set(build(content, ignore_case=True).edges) == {("Al", "Bo"), ("Al", "O'Neil"), ("Bo", "Cy"), ("Bo", "Di")}
    apart = build(content, ignore_case=False)
    assert (len(apart.nodes), apart.facts["warnings"]) == (7, [])
