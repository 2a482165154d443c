"""Weights from the number of a pair's rows and from its relations, against plain Python."""

import random
from collections import Counter

import pytest

from opinion_spark.errors import InputError
from opinion_spark.network.options import IngestOptions

DRAW = random.Random(2)
ROWS = [
    (*DRAW.sample("abcdef", 2), DRAW.choice(["advice", "friend", "kin", "rival"]), DRAW.randint(1, 21))
    for _ in range(90)
]
LOG = "source,target,relation,date\n" + "".join(f"{a},{b},{kind},2024-03-{day:02}\n" for a, b, kind, day in ROWS)
WEIGHTS = {"advice": 2, "friend": 0.5, "kin": 1}
embedded = pytest.mark.parametrize("backend", ["embedded"], indirect=True)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("half_life", ["7d", None])
def test_a_count_is_that_of_a_pairs_rows(build, directed, half_life):
    wanted, newest = Counter(), max(row[3] for row in ROWS)
    for *pair, _, day in ROWS:
        wanted[tuple(pair if directed else sorted(pair))] += 0.5 ** ((newest - day) / 7) if half_life else 1
    found = build(LOG, weighting="count", directed=directed, half_life=half_life, columns=("relation=none",))
    assert found.edges == pytest.approx(wanted) and found.facts["weighted"]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighting", ["unit", "count"])
def test_a_pairs_relations_add_up_by_their_weights(build, directed, weighting):
    listed = Counter((tuple(pair if directed else sorted(pair)), kind) for *pair, kind, _ in ROWS if kind in WEIGHTS)
    wanted = Counter()
    for (pair, kind), rows in listed.items():
        wanted[pair] += WEIGHTS[kind] * (rows if weighting == "count" else 1)
    found = build(LOG, relation=("advice=2", "friend=0.5", "kin"), directed=directed, weighting=weighting)
    assert found.edges == pytest.approx(wanted)


@embedded
def test_a_relations_weight_scales_those_of_its_rows_which_must_agree_both_ways(build):
    content = "source,target,relation,weight\na,b,x=y,3\nb,a,x=y,3\nb,a,z,5\n"
    assert build(content, relation=("x=y=2", "z=0.5")).edges == {("a", "b"): 8.5}
    assert build(content, relation=("x=y",), weighting="count").edges == {("a", "b"): 2}
    with pytest.raises(InputError, match="has weight 4, and the edge back has 5"):
        build(content + "a,b,z,4\n", relation=("x=y=2", "z=0.5"))
    with pytest.raises(InputError, match="add up to infinity"):
        build(content, relation=("z=1e308",))


@pytest.mark.parametrize("given, cause", [(("a=-1",), "not negative"), (("a=nan",), "finite"), (("a=1", "a=2"), "two")])
def test_a_relations_weight_is_checked(given, cause):
    with pytest.raises(InputError, match=cause):
        IngestOptions(relation=given)
