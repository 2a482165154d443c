import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy.linalg import block_diag

from opinion_spark import InputError
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.engines.memory.inverse import MemoryInverse
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.lifts import trace_a_spread
from tests.reference import (
    ALGORITHMS,
    Dense,
    assert_matches,
    assert_selections_match,
    awkward_case,
    dense_greedy,
    random_case,
)
from tests.selection.test_batches import social

both_kinds = pytest.mark.parametrize("directed", [False, True])
with_controls = pytest.mark.parametrize("controls", [False, True])


@both_kinds
@with_controls
def test_picks_and_curves_equal_brute_force(campaign, directed, controls):
    options = {"directed": directed, "controls": controls}
    for case in (awkward_case(**options), random_case(1, **options), random_case(2, **options)):
        assert_selections_match(case, compare(campaign(case), Budget(6), ALGORITHMS).facts, 6)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("opinion", [0.0, 0.5, 1.0])
def test_every_node_of_a_ring_of_equals_can_be_picked(select, algorithm, opinion):
    case = Dense(nx.to_numpy_array(nx.cycle_graph(6)), np.full(6, opinion), directed=False)
    found = select(case, algorithm, k=6)
    assert_matches(case, algorithm, found["targets"], found["overall_opinion"], 6)


@both_kinds
@pytest.mark.parametrize("algorithm", ["greedy", "free-degree", "rwr-adaptive", "min-z"])
def test_room_for_few_columns_makes_more_rounds_and_the_same_picks(select, algorithm, directed):
    case = random_case(3, directed=directed, n=120)
    found = select(case, algorithm, k=20, shortlist=8)
    assert_matches(case, algorithm, found["targets"], found["overall_opinion"], 20)
    assert algorithm != "greedy" or found["exact"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_selection_may_be_longer_than_a_round(select, algorithm, monkeypatch):
    for module in ("rounds", "lifts", "greedy"):
        monkeypatch.setattr(f"opinion_spark.selection.{module}.MOST_PICKS_IN_A_ROUND", 3)
    case = random_case(9, directed=True, controls=True)
    found = select(case, algorithm, k=8)
    assert_matches(case, algorithm, found["targets"], found["overall_opinion"], 8)


def test_greedy_and_its_reasons_solve_no_column_twice(campaign, monkeypatch):
    monkeypatch.setattr("opinion_spark.selection.reasons._MOST_SPARE_COLUMNS", 0)
    w = nx.to_numpy_array(nx.connected_caveman_graph(10, 40))
    case = Dense(w, np.repeat(np.linspace(0, 0.5, 10), 40) + np.linspace(0, 0.1, 400), directed=False)
    model, solved = campaign(case), []
    inverse = type(model.engine.inverse(model.state().system, case.names))
    original = inverse.solve
    monkeypatch.setattr(inverse, "solve", lambda self, new, **aims: solved.extend(new) or original(self, new, **aims))
    greedy = compare(model, Budget(10), ["greedy"]).facts["selections"]["greedy"]
    assert greedy["exact"] and len({node // 40 for node in case.nodes(greedy["targets"])}) > 6
    assert greedy["columns"] == len(solved) == len(set(solved))


def test_rankings_without_greedy_share_their_columns_with_each_other_and_with_the_reasons(campaign, monkeypatch):
    case, solved = social(False), []
    original = MemoryInverse.solve
    monkeypatch.setattr(
        MemoryInverse, "solve", lambda self, new, **aims: solved.extend(new) or original(self, new, **aims)
    )
    found = compare(campaign(case), Budget(10), ["degree", "free-degree", "rwr"]).facts["selections"]
    assert len({name for each in found.values() for name in each["targets"]}) <= len(solved) == len(set(solved))
    for each in found.values():
        assert each["lift"] == pytest.approx(case.lift(case.nodes(each["targets"])))


def test_a_given_list_outside_greedys_pool_has_its_columns_solved_once(campaign, monkeypatch):
    case, solved = social(False), []
    original = MemoryInverse.solve
    monkeypatch.setattr(
        MemoryInverse,
        "solve",
        lambda self, new, **aims: solved.extend((self, each) for each in new) or original(self, new, **aims),
    )
    given = [case.names[node] for node in np.argsort(case.w.sum(axis=0))[:5]]
    found = compare(campaign(case), Budget(5, shortlist=32), given=given).facts["selections"]["given"]
    assert len({inverse for inverse, _ in solved}) == 2 and len(solved) == len(set(solved))
    assert found["lift"] == pytest.approx(case.lift(case.nodes(given)), abs=1e-5) and found["exact_losses"]


def test_sampled_greedy_spreads_its_budget_over_tight_groups(select):
    w = nx.to_numpy_array(nx.relaxed_caveman_graph(24, 20, 0.02, seed=1)) * (1 - np.eye(480))
    case = Dense(w, np.random.default_rng(0).random(480), directed=False)
    best = select(case, "greedy", k=20)["lift"]
    for seed in range(3):
        found = select(case, "sampled-greedy", k=20, seed=seed)
        assert found["lift"] >= 0.99 * best and found["columns"] == 48


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("limit", [{"k": 1}, {"k": 5}, {"k": 20}, {"k": 40, "candidates": 400}, {"until": 0.65}])
def test_sampled_greedy_stops_once_its_picks_are_proven(select, directed, limit):
    greedy, sampled = (select(social(directed), name, **limit) for name in ("greedy", "sampled-greedy"))
    assert sampled["targets"] == greedy["targets"] and sampled["columns"] <= greedy["columns"]


@pytest.mark.parametrize("directed", [False, True])
def test_small_components_cost_greedy_no_columns_at_a_low_stubbornness(select, directed):
    """By the cap alone, each of the 600 nodes in the cliques may gain over 200. Its whole clique has room for 6."""
    large = social(directed, n=300)
    w = block_diag(large.w + large.w.T * 0.1 * directed, *[1 - np.eye(6)] * 100)
    case = Dense(w, np.append(np.zeros(300), np.random.default_rng(0).uniform(0, 0.9, 600)), directed)
    case.q = 0.01
    found = select(case, "greedy", k=4)
    assert found["exact"] and case.nodes(found["targets"]) == dense_greedy(case, 4) and found["columns"] <= 100


def test_greedy_never_calls_an_unproven_pick_exact(select):
    w = nx.to_numpy_array(nx.grid_2d_graph(7, 7))
    case = Dense(w, np.random.default_rng(0).uniform(0, 0.05, 49), directed=False)
    found = select(case, "greedy", k=6, shortlist=2)
    picks, gaps = case.nodes(found["targets"]), {pick["rank"]: pick["gap"] for pick in found["unproven"]}
    assert gaps and not found["exact"]
    for rank, pick in enumerate(picks):
        scores = case.scores("greedy", picks[:rank])
        assert scores.max() - scores[pick] <= gaps.get(rank + 1, 0) + 1e-5
    assert found["overall_opinion"] == pytest.approx(case.curve("greedy", picks), abs=1e-5)


def test_unproven_picks_do_not_pile_up_in_the_part_that_fills_the_shortlist(select):
    w = nx.to_numpy_array(nx.disjoint_union_all([nx.complete_graph(50)] * 3))
    case = Dense(w, np.repeat([0.1, 0.11, 0.12], 50), directed=False)
    found = select(case, "greedy", k=3, shortlist=32)
    assert found["overall_opinion"] == pytest.approx(case.curve("greedy", [0, 50, 100]))


@both_kinds
def test_one_exact_pick_is_the_optimum(select, directed):
    found = select(random_case(4, directed=directed, n=200), "greedy", k=1)
    assert found["lift_at_most"] == pytest.approx(found["lift"], rel=1e-6)


def test_a_lift_among_many_nodes_keeps_its_digits_at_a_coarse_tolerance():
    case, copies = random_case(2, directed=True, n=50), 1000
    _, edges = case.tables()
    shifts = 1000 * np.arange(copies)[:, None]
    ids = (shifts + case.ids).ravel()
    ends = {end: (shifts + edges[end].to_numpy()).ravel() for end in ("src", "dst")}
    engine = MemoryEngine.of(
        pa.table({"id": ids, "name": ids.astype(str)}),
        pa.table({**ends, "weight": np.tile(edges["weight"], copies)}),
        directed=True,
    )
    model = Campaign(engine, Model(engine.vector(np.tile(case.s, copies)), tolerance=1e-4))
    found = compare(model, Budget(2), ["greedy"]).facts["selections"]["greedy"]
    assert abs(found["lift"] - 2 * case.lift(case.picks("greedy", 1))) <= found["lift_error"] < 1e-3


@both_kinds
@with_controls
def test_i_campaign_reaches_the_true_optimum(campaign, directed, controls):
    case = random_case(4, directed=directed, controls=controls, n=12)
    found = compare(model := campaign(case), Budget(3), ["i-campaign"])
    reached = found.facts["selections"]["i-campaign"]["overall_opinion"][-1], model.total(found.outcomes["i-campaign"])
    assert reached == pytest.approx([case.optimum(3, case.g_internal)] * 2, abs=1e-4)


def test_sampled_greedy_depends_on_its_seed_alone_and_reports_its_true_curve(campaign, select):
    case = random_case(6, directed=False, n=90)
    runs = [select(case, "sampled-greedy", k=8, candidates=8, seed=seed) for seed in range(4)]
    beside_greedy = compare(campaign(case), Budget(8, candidates=8), ["greedy", "sampled-greedy"])
    assert runs[0]["targets"] == beside_greedy.facts["selections"]["sampled-greedy"]["targets"]
    assert len({frozenset(run["targets"]) for run in runs}) > 1
    for run in runs:
        assert run["columns"] == 8
        assert run["overall_opinion"] == pytest.approx(case.curve("greedy", case.nodes(run["targets"])), abs=1e-5)


@both_kinds
def test_any_list_is_evaluated_at_every_prefix_or_at_a_spread(campaign, directed):
    case = random_case(7, directed=directed, n=60, controls=True)
    nodes = case.open()[::-1][:50]
    names, expected = [case.names[node] for node in nodes], case.curve("given", nodes)
    found = compare(campaign(case), Budget(), given=names).facts["selections"]
    assert list(found) == ["greedy", "given"] and len(found["greedy"]["targets"]) == 50
    assert found["given"]["overall_opinion"] == pytest.approx(expected, abs=1e-5)

    picks = Picks(campaign(case), Budget(50))
    picks.names = names
    trace_a_spread(picks)
    solved = {index: lift for index, lift in enumerate(picks.lifts) if lift is not None}
    assert max(solved) == 49 and len(solved) < 50
    assert list(solved.values()) == pytest.approx([expected[i] - case.g() for i in solved], abs=picks.lift_error * 2)


@both_kinds
def test_polarization_and_disagreement_follow_their_definitions(campaign, directed):
    case = random_case(8, directed=directed)
    expected, found = case.measures(case.z()), settle(campaign(case)).facts
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-4)


def test_k_above_the_eligible_nodes_is_refused(select):
    with pytest.raises(InputError, match="k is 29, but the graph has 32 nodes, of which 28 may be chosen. Use -k 28"):
        select(awkward_case(directed=False, controls=True), "degree", k=29)
