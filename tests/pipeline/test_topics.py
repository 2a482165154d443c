"""Campaigns on a topic, against plain Python on small random bibliographies."""

import json
import random
import re
import shlex
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from opinion_spark import local
from tests.commands import BRIEF, by_name, call, fails, rows, succeeds
from tests.reference import Dense, assert_reasons_match

WORDS = ["secure", "security", "insecure", "Privacy", "databases", "database", "data", "mining", "logic", "of"]
TOPIC = "--keywords privacy,secur* --audience-keywords database*,mining --half-life 3 --active-since 2003 -k 3"


def bibliography(seed):
    generator, names = random.Random(seed), [f"n{number:03d}" for number in range(14)]
    return [
        {
            "authors": generator.sample(names, generator.randint(1, 4)) if number >= 14 else [names[number]],
            "title": f"{' '.join(generator.sample(WORDS, 2))}: part {number}",
            "year": generator.randint(1996, 2005),
        }
        for number in range(40)
    ]


def uses(paper, *keywords):
    terms = re.findall(r"\w+", paper["title"].lower())
    return any(term.startswith(word[:-1]) if word[-1] == "*" else term == word for word in keywords for term in terms)


def reference(papers, weighting):
    newest, of_author = max(paper["year"] for paper in papers), defaultdict(list)
    w = np.zeros((14, 14))
    for paper in papers:
        paper["counts"] = 2 ** ((paper["year"] - newest) / 3)
        for author in paper["authors"]:
            of_author[int(author[1:])].append(paper)
        for one, other in combinations((int(author[1:]) for author in paper["authors"]), 2):
            part = paper["counts"] / (len(paper["authors"]) - 1 if weighting == "fractional" else 1)
            w[one, other] = w[other, one] = max(w[one, other], part) if weighting == "unit" else w[one, other] + part
    own = [of_author[node] for node in range(14)]
    s = [np.mean([any(uses(paper, word) for paper in each) for word in ("privacy", "secur*")]) for each in own]
    audience = [1 - 2 ** -sum(paper["counts"] for paper in each if uses(paper, "database*", "mining")) for each in own]
    idle = [node for node, each in enumerate(own) if max(paper["year"] for paper in each) < 2003]
    return Dense(w, np.array(s), directed=False, audience=np.array(audience), excluded=idle), own


def written(papers, path):
    pq.write_table(pa.Table.from_pylist(papers), path)
    return path


def assert_topic_matches(tmp_path, seed, weighting, *flags):
    papers = bibliography(seed)
    source, only = written(papers, tmp_path / "papers.parquet"), [f"n{number:03d}" for number in range(1, 14)]
    flags = [*shlex.split(TOPIC), "--weighting", weighting, "--only", ",".join(only), *BRIEF, *flags]
    summary = succeeds("run", source, *flags, "--out", tmp_path / "out")
    (case, own), tables = reference(papers, weighting), summary["tables"]
    case.excluded = sorted({0, *case.excluded})

    place = {row["id"]: int(row["name"][1:]) for row in rows(tables["nodes"])}
    w = np.zeros_like(case.w)
    for edge in rows(tables["edges"]):
        w[place[edge["src"]], place[edge["dst"]]] = w[place[edge["dst"]], place[edge["src"]]] = edge["weight"]
    np.testing.assert_allclose(w, case.w)
    np.testing.assert_allclose(by_name(tables["internal"], "internal"), case.s)
    np.testing.assert_allclose(by_name(tables["expressed"], "audience"), case.audience)
    assert summary["eligible"] == 14 - len(case.excluded)
    terms = Counter(term for paper in papers for term in re.findall(r"\bsecur\w*", paper["title"]))
    assert summary["keywords"]["secur*"] == {"papers": sum(uses(paper, "secur*") for paper in papers), "terms": terms}

    targets = sorted(rows(tables["targets"]), key=lambda row: row["rank"])
    assert case.nodes(row["name"] for row in targets) == case.picks("greedy", 3)
    assert_reasons_match(case, targets, summary["selections"]["greedy"])
    for row in targets:
        theirs = own[int(row["name"][1:])]
        on_topic = [paper["title"] for paper in theirs if uses(paper, "privacy", "secur*")]
        near = [paper["title"] for paper in theirs if uses(paper, "database*", "mining")]
        theirs.sort(
            key=lambda paper: (
                paper["title"] not in on_topic,
                paper["title"] not in near,
                -paper["year"],
                paper["title"],
            )
        )
        assert (row["topic_papers"], row["last_year"]) == (len(on_topic), max(paper["year"] for paper in theirs))
        assert row["titles"] == [paper["title"] for paper in theirs[:2]]


@pytest.mark.parametrize("seed, weighting", [(0, "unit"), (1, "papers"), (2, "fractional")])
def test_the_tables_of_a_topic_equal_plain_python(tmp_path, seed, weighting):
    assert_topic_matches(tmp_path, seed, weighting)


@pytest.mark.parametrize(
    "weighting, engine", [("unit", "memory"), pytest.param("fractional", "graphframes", marks=pytest.mark.slow)]
)
def test_they_do_on_spark_too(spark, tmp_path, weighting, engine):
    assert_topic_matches(tmp_path, 7, weighting, "--engine", engine)


def test_a_notebook_goes_from_a_table_of_papers_to_targets():
    papers = bibliography(3)
    settings = {"keywords": ["privacy", "secur*"], "audience_keywords": ["database*", "mining"], "half_life": 3}
    result = local.select(pa.Table.from_pylist(papers).to_pandas(), k=3, active_since=2003, **settings)
    case, _ = reference(papers, "unit")
    assert case.nodes(result.targets["name"]) == case.picks("greedy", 3)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--audience-keywords poetry", "nobody uses 'poetry' in their titles, so the audience is empty"),
        ("--only n001,n002 -k 3", "k is 3, but .* of which 2 may be chosen.*--only"),
        ("--active-since 2020", "of which 0 may be chosen.*--active-since"),
        ("--half-life soon", "--half-life"),
    ],
)
def test_a_topic_that_cannot_work_is_named(tmp_path, flags, cause):
    source = written(bibliography(0), tmp_path / "papers.parquet")
    assert re.search(cause, fails("run", source, *flags.split(), "--out", tmp_path / "out"))


def test_papers_without_a_year_cannot_fade(tmp_path):
    papers = bibliography(0)
    papers[20]["year"] = None
    _, output, log = call(
        "ingest", written(papers, tmp_path / "some.parquet"), "--half-life=3", "--out", tmp_path / "o"
    )
    assert re.search(r"\b1\b.*year", output + log) and "--half-life" in output + log
    undated = written([{**paper, "year": None} for paper in papers], tmp_path / "none.parquet")
    assert re.search(
        "--half-life.*year|year.*--half-life", fails("ingest", undated, "--half-life=3", "--out", tmp_path / "o")
    )


def test_the_signs_in_a_keyword_count(backend, tmp_path):
    titles = ["Vitamin C", "Safer C++11", "C/C++ and C#", "Petri net", "ASP.NET pages", "The .NET way", "Objc++"]
    papers = [{"title": title, "authors": [f"A{at}", "Zed"], "year": 2004} for at, title in enumerate(titles)]
    command = "opinions", written(papers, tmp_path / "papers.parquet"), "--out", tmp_path / "o", "--keywords"
    found = succeeds(*command, "c++,C#,.net,c,safer c++")["keywords"]
    assert {word: each["papers"] for word, each in found.items()} == {
        "c++": 2,
        "c#": 1,
        ".net": 2,
        "c": 3,
        "safer c++": 1,
    }
    for wildcard in ("colo?r", "wom*n", "*ology"):
        assert "only a * at the end of a word" in fails(*command, wildcard)


@pytest.mark.parametrize("where", ["embedded", pytest.param("spark", marks=[pytest.mark.slow, pytest.mark.spark])])
@pytest.mark.slow
def test_a_topic_on_dblp_finds_its_fields_leaders(data, tmp_path, where):
    expected = json.loads((data / "dblp-to-2005.topic.json").read_text())
    flags = [*expected["args"].split(), *BRIEF, "--backend", where]
    summary = succeeds("run", data / "dblp-to-2005.parquet", *flags, "--out", tmp_path)
    greedy = summary["selections"]["greedy"]
    assert greedy["exact"] and greedy["targets"] == expected["targets"]
    weight = pq.read_table(summary["tables"]["edges"], columns=["weight"])["weight"].to_numpy().sum()
    found = {**summary, "weight": weight, "lift": greedy["lift"]}
    for key in ("nodes", "edges", "weight", "internal_opinion", "audience", "eligible", "lift"):
        assert found[key] == pytest.approx(expected[key], abs=0.006), key
