import json
from itertools import count

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from opinion_spark.errors import InputError
from opinion_spark.network.graph import ingest
from opinion_spark.network.options import IngestOptions
from opinion_spark.opinions.internal import derive
from opinion_spark.opinions.options import OpinionOptions

PAPERS = [
    {"title": "DATA-Mining, über alles", "authors": ["Ann", "Bo", "Cy"], "tags": ["social", "networks"]},
    {"title": "Metadata for datasets: data2 and überall", "authors": ["Di"], "tags": ["Social Networks"]},
    {"title": "Social", "authors": ["Bo"]},
    {"title": "Networks of data_mining", "authors": ["Bo", "Ed"]},
    {"title": None, "authors": ["Flo"]},
]
GRAPH = 'graph [ node [ id 1 label "Ann" view -1 ] node [ id 2 label "007" view 0.5 ] node [ id 3 label "NA" ] ]'


def stored(backend, folder, content, **options):
    (folder / "input").write_text(content, encoding="utf-8")
    tables = backend.tables(f"{folder}/scratch")
    facts = ingest(tables, [f"{folder}/input"], IngestOptions(**options), f"{folder}/graph")
    tables.clear()
    return f"{folder}/graph", facts


@pytest.fixture(scope="module")
def papers(backend, tmp_path_factory):
    return stored(backend, tmp_path_factory.mktemp("papers"), "\n".join(map(json.dumps, PAPERS)), max_authors=2)


@pytest.fixture(scope="module")
def graph(backend, tmp_path_factory):
    return stored(backend, tmp_path_factory.mktemp("graph"), GRAPH)


@pytest.fixture
def derived(tables, tmp_path):
    numbers = count()

    def run(network, table=None, seed=0, frame=None, **options):
        if table:
            (tmp_path / "views.csv").write_text(table)
            options["opinions"] = str(tmp_path / "views.csv")
        folder = f"{tmp_path}/{next(numbers)}"
        facts = derive(tables, *network, OpinionOptions(**options), seed, folder, frame)
        internal = {row["name"]: row["internal"] for row in pq.read_table(f"{folder}/internal").to_pylist()}
        assert facts["sum"] == pytest.approx(sum(internal.values()))
        return internal, facts

    return run


def test_keywords_are_whole_terms_and_phrases_within_one_title(derived, papers):
    internal, facts = derived(papers, keywords=("Data, Über", "data mining", "DATA", "social networks"))
    assert internal == {"Ann": 0.75, "Bo": 0.75, "Cy": 0.75, "Di": 0, "Ed": 0.5, "Flo": 0}
    assert facts["authors_per_keyword"] == {"data": 4, "über": 3, "data mining": 4, "social networks": 0}
    assert "Nobody uses the keyword 'social networks'" in " ".join(facts["warnings"])


def test_the_default_keywords_are_the_papers_eight(derived, papers):
    assert derived(papers)[0] == {"Ann": 2 / 8, "Bo": 4 / 8, "Cy": 2 / 8, "Di": 0, "Ed": 3 / 8, "Flo": 0}


def test_tags_stand_in_for_titles(derived, papers):
    internal, _ = derived(papers, keywords=("social", "social networks"), tags=True)
    assert internal == {"Ann": 0.5, "Bo": 0.5, "Cy": 0.5, "Di": 1, "Ed": 0, "Flo": 0}


def test_random_opinions_depend_on_the_seed_and_the_name_only(derived, papers, graph):
    first, other = (derived(papers, opinions="random", seed=seed)[0] for seed in (1, 2))
    assert derived(graph, opinions="random", seed=1)[0]["Ann"] == first["Ann"]
    values = [*first.values(), *other.values()]
    assert len(set(values)) == 12 and 0 <= min(values) < 0.5 < max(values) < 1


def test_a_table_is_scaled_averaged_and_filled_by_option(derived, graph):
    options = {"opinion_scale": ("-1", "1"), "average_opinions": True, "default_opinion": 0}
    internal, facts = derived(graph, "Ann,-1\nAnn,0\n007,1\n7,1\n", **options)
    assert internal == {"Ann": 0.25, "007": 1, "NA": 0.5}
    assert facts["counts"] == {"nodes_averaged": 1, "nodes_given_default": 1, "unknown_nodes": 1}
    assert "not in the graph: 1 ('7')" in " ".join(facts["warnings"])


def test_an_attribute_or_a_frame_can_be_the_opinion(derived, graph):
    internal, _ = derived(graph, opinions="attribute:View", opinion_scale=("1", "-1"), default_opinion=1)
    assert internal == {"Ann": 1, "007": 0.25, "NA": 0}
    assert derived(graph, frame=pa.table({"a": list(internal), "b": list(internal.values())}))[0] == internal


@pytest.mark.parametrize(
    "options, cause",
    [
        ({}, "--opinions FILE.*attribute:NAME.*random"),
        ({"table": "Ann,0\n007,1\n"}, r"without an opinion: 1 \('NA'\).*--default-opinion"),
        ({"table": "Ann,0\n007,1\nNA,0\nNA,1\n"}, r"several rows: 1 \('NA'\).*--average-opinions"),
        ({"table": "Ann,0\n007,1.5\n"}, r"views.csv, line 2: The opinion 1.5 of '007' is outside \[0, 1\]"),
        ({"table": "Ann,0\n007,inf\n"}, "line 2: .*not a finite number"),
        ({"table": "Ann,0\n007,NaN\n"}, r"without an opinion: 2 \('007', 'NA'\)"),
        ({"table": "x,0\n", "default_opinion": 0.5}, "No name matches"),
        ({"opinions": "attribute:veiw"}, "Did you mean 'view'"),
        ({"opinions": "attribute:view"}, "attribute:view: .*-1 of 'Ann' is outside"),
        ({"opinions": "random", "default_opinion": 0}, "for given values"),
    ],
)
def test_bad_opinions_are_refused(derived, graph, options, cause):
    with pytest.raises(InputError, match=cause):
        derived(graph, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"keywords": (" ", "")},
        {"keywords": ("data", ".*")},
        {"keywords": ("data",), "opinions": "random"},
        {"opinion_scale": ("1", "1")},
        {"opinion_scale": ("0", "nan")},
        {"default_opinion": 2},
        {"opinion_columns": ("value=none",)},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        OpinionOptions(**options)


@pytest.mark.parametrize("source, files", [(None, []), ("random", []), ("attribute:a", []), ("table:t", ["table:t"])])
def test_options_say_what_the_opinions_depend_on(source, files):
    options = OpinionOptions(opinions=source)
    assert (options.input_files(), options.uses_seed()) == (files, source == "random")
