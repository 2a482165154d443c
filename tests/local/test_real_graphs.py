"""Ten public graphs, whose expected lifts were found by solving again in every round."""

import json

import pandas as pd
import pytest

import opinion_spark
from opinion_spark import local


def graphs(data):
    return json.loads((data / "social" / "expected.json").read_text())


def tables(data, name):
    return [pd.read_parquet(data / "social" / name / f"{table}.parquet") for table in ("edges", "opinions")]


@pytest.mark.slow
def test_greedy_is_exact_with_few_columns_and_a_budget_of_columns_loses_little(data):
    proofs = []
    for name, expected in graphs(data).items():
        result = local.select(
            *tables(data, name), directed=expected["directed"], k=50, algorithms=["greedy", "sampled-greedy"]
        )
        greedy, sampled = result.summary["selections"].values()
        assert (result.summary["nodes"], result.summary["edges"]) == (expected["nodes"], expected["edges"])
        assert greedy["exact"] and greedy["columns"] <= 200, name
        assert greedy["lift"] == pytest.approx(expected["greedy_lift"], abs=0.05), name
        assert sampled["lift"] >= 0.995 * greedy["lift"] and sampled["columns"] <= min(112, greedy["columns"]), name
        proofs.append(greedy["lift"] / greedy["lift_at_most"])
    assert sum(proofs) / len(proofs) >= 0.91


def test_a_tie_among_thousands_is_settled_without_solving_them(data):
    """The last unit of this budget can buy any account that nobody hears, and most of those gain the same."""
    edges, opinions = tables(data, "retweets")
    left = opinions.loc[opinions["opinion"] == 0, "node"]
    rival = edges[edges["dst"].isin(left)].groupby("dst")["weight"].sum().nlargest(10).index
    settings = {"audience": list(left), "lost": list(rival), "strength": 5, "costs": "degree", "budget": 100}
    greedy = local.select(edges, opinions, directed=True, **settings).summary["selections"]["greedy"]
    assert greedy["exact"] and greedy["targets"][-1] == 1 and greedy["columns"] <= 200


@pytest.mark.parametrize(
    "name", ["gilets-jaunes", *(pytest.param(name, marks=pytest.mark.slow) for name in ("ca-grqc", "retweets"))]
)
def test_the_spark_api_agrees(data, spark, name):
    arguments = {"directed": graphs(data)[name]["directed"], "k": 20}
    paths = [data / "social" / name / f"{table}.parquet" for table in ("edges", "opinions")]
    ours, theirs = local.select(*tables(data, name), **arguments), opinion_spark.select(spark, *paths, **arguments)
    ours, theirs = (result.summary["selections"]["greedy"] for result in (ours, theirs))
    assert list(map(str, ours["targets"])) == theirs["targets"]
    assert ours["overall_opinion"] == pytest.approx(theirs["overall_opinion"])
