import json
import random
from collections import Counter
from itertools import combinations

import pandas as pd
import pytest

from opinion_spark.errors import InputError
from tests import commands


def record(key, *authors, tag="article", extra=""):
    return f'<{tag} key="{key}"{extra}>{"".join(f"<author>{name}</author>" for name in authors)}</{tag}>\n'


def lines(papers):
    return "\n".join(json.dumps({"title": "T", **paper}) for paper in papers)


@pytest.mark.parametrize(
    "weighting, weight",
    [("unit", lambda sizes: 1), ("papers", len), ("fractional", lambda sizes: sum(1 / (n - 1) for n in sizes))],
)
def test_edges_follow_the_weighting_the_years_and_the_limit(build, weighting, weight):
    draw = random.Random(5)
    years = [None, 1999, 2000, 2001, 2002]
    papers = [
        {"authors": draw.choices("abcdefghijkl", k=draw.randint(1, 7)), "year": draw.choice(years)} for _ in range(60)
    ]
    papers.append({"authors": ["alone"], "year": 2000})
    found = build(lines(papers), weighting=weighting, years="2000-2001", max_authors=4)
    teams = [sorted(set(paper["authors"])) for paper in papers if paper["year"] in (2000, 2001)]
    shared = {}
    for team in teams:
        for pair in combinations(team, 2) if len(team) <= 4 else ():
            shared.setdefault(pair, []).append(len(team))
    assert found.edges == pytest.approx({pair: weight(sizes) for pair, sizes in shared.items()})
    assert set(found.nodes) == set().union(*teams)
    by_year, large = Counter(paper["year"] for paper in papers), [len(team) for team in teams if len(team) > 4]
    assert found.facts["counts"] == {
        "papers": len(teams),
        "papers_without_year": by_year[None],
        "papers_outside_years": by_year[1999] + by_year[2002],
        "papers_over_max_authors": len(large),
        "pairs_over_max_authors": sum(n * (n - 1) // 2 for n in large),
        "repeated_authors": sum(len(paper["authors"]) - len(set(paper["authors"])) for paper in papers),
    }


PEOPLE = (
    record("1", "Anne Lee", "Wei Wang", "Wei Wang 0001")
    + record("2", "Ann Lee", "Anne Lee", "Bo", "Bo 0002") * 2
    + record("3", "Wei Wang")
    + record("homepages/1", "Ann Lee", "Anne Lee", tag="www")
)
BIN = record("homepages/2", "Wei Wang", tag="www", extra=' publtype="disambiguation"')


def test_aliases_are_one_person_and_bins_are_nobody(build):
    found = build(PEOPLE + BIN, weighting="papers")
    pairs = [("Ann Lee", "Wei Wang 0001"), ("Ann Lee", "Bo"), ("Ann Lee", "Bo 0002"), ("Bo", "Bo 0002")]
    assert found.edges == dict.fromkeys(pairs, 1)
    assert not any(node["ambiguous"] for node in found.nodes.values())
    assert {row["key"]: row["authors"] for row in found.tables["papers"]} == {
        "1": ["Ann Lee", "Wei Wang 0001"],
        "2": ["Ann Lee", "Bo", "Bo 0002"],
    }
    assert found.facts["counts"] == {
        "papers": 2,
        "repeated_keys": 1,
        "person_records": 2,
        "authorships_renamed": 2,
        "repeated_authors": 1,
        "authorships_of_bins": 2,
        "papers_of_bins_only": 1,
    }


@pytest.mark.parametrize("content, flagged", [(PEOPLE + BIN, {"Wei Wang"}), (PEOPLE, {"Wei Wang", "Bo"})])
def test_kept_bins_and_unmarked_bare_names_are_flagged(build, content, flagged):
    found = build(content, keep_bins=True)
    assert {name for name, node in found.nodes.items() if node["ambiguous"]} == flagged


def test_an_id_outranks_a_name(build):
    teams = [
        [("Li", "1"), ("Li", "2")],
        [("Ann", "3"), ("Li", "1")],
        [("A. Lee", "3"), ("Ann", "3"), ("Li", None)],
        [("Ann", None), ("Bo", None)],
    ]
    found = build(lines({"authors": [{"name": name, "id": id} for name, id in team]} for team in teams))
    assert set(found.edges) == {("Li (1)", "Li (2)"), ("Ann", "Li (1)"), ("Ann", "Li"), ("Ann", "Bo")}


@pytest.mark.slow_on_spark
def test_a_row_for_each_author_is_not_taken_for_repeats(build):
    assert set(build("id,title,author\n1,T,Ann\n1,T,Bo\n").edges) == {("Ann", "Bo")}
    with pytest.raises(InputError, match="share the key '1'.*one row a paper"):
        build("id,title,author\n1,T,Ann\n1,U,Bo\n")


@pytest.mark.slow_on_spark
def test_the_rows_of_a_paper_give_it_each_author_and_tag_once(build):
    rows = ["1,Li,7,x,2001", "2,Li,8,,2002", "1,Bo,,x,2001", "1,Li,7,y,2001", "2,Bo,,,2003", "2,Cy,A9999999999,,2002"]
    found = build("\n".join(["work,who,author_id,tags,year", *rows]), columns=("paper=work", "author=who"))
    assert set(found.edges) == {("Bo", "Li (7)"), ("Bo", "Li (8)")}
    papers = sorted((row["year"], row["authors"], row["tags"]) for row in found.tables["papers"])
    assert papers == [(2001, ["Li (7)", "Bo"], ["x", "y"]), (2002, ["Li (8)", "Bo"], None)]
    assert found.facts["counts"] == {
        "papers": 2,
        "repeated_authorships": 1,
        "authorships_of_nobody": 1,
        "authorships_renamed": 2,
    }
    assert "the rows of 1 of the papers differ in title or year" in found.facts["warnings"][0]


def test_papers_without_co_authors_give_nodes_but_no_papers_give_an_error(build):
    found = build(record("1", "Ann"))
    assert (list(found.nodes), found.edges) == (["Ann"], {})
    with pytest.raises(InputError, match="no paper with an author in the years 2001"):
        build(record("1", "Ann"), years="2001")
    with pytest.raises(InputError, match="no paper with an author"):
        build(BIN)
    with pytest.raises(InputError, match="Drop --directed"):
        build(record("1", "Ann"), directed=True)


def test_papers_under_one_bibtex_key_are_one_only_if_they_are_the_same(build):
    entries = [("Graphs", "A and B"), ("GRAPHS", "A and B"), ("Logic", "A and B"), ("Logic", "A and C")]
    found = build("".join(f"@book{{k, title = {{{t}}}, author = {{{a}}}}}\n" for t, a in entries), weighting="papers")
    assert (found.edges, found.facts["counts"]["repeated_keys"]) == ({("A", "B"): 2, ("A", "C"): 1}, 1)


def test_a_title_may_start_with_a_bracket_and_no_tags_are_null(backend, tmp_path):
    titles = ["[4] A survey", "[2005]", "[Mining in Polish]", '["Data"] revisited']
    pd.DataFrame({"title": titles, "authors": "Ann Lee; Bo Wu", "tags": ""}).to_csv(tmp_path / "p.csv", index=False)
    papers = commands.rows(commands.succeeds("ingest", tmp_path / "p.csv", "--out", tmp_path / "w")["tables"]["papers"])
    assert {paper["title"]: paper["tags"] for paper in papers} == dict.fromkeys(titles)
    pd.DataFrame({"title": ["T"], "authors": '["Ann Lee"] and Bo Wu'}).to_csv(tmp_path / "p.csv", index=False)
    assert "is malformed" in commands.fails("ingest", tmp_path / "p.csv", "--out", tmp_path / "w")
