"""Seeded properties of the model and of the proofs, as the product computes them."""

from itertools import combinations

import numpy as np
import pytest

from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.columns import KeptColumns
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget
from opinion_spark.selection.gains import gain_bounds
from opinion_spark.selection.schur import SchurComplement
from tests.reference import ALGORITHMS, Dense, random_case, rich_case


@pytest.fixture(params=range(16))
def case(request):
    return rich_case(request.param, n=24)


@pytest.fixture
def order(case):
    return [case.names[node] for node in np.random.default_rng(case.w.astype(bool).sum()).permutation(case.open())]


def test_the_lift_is_monotone_and_submodular(campaign, case, order):
    model = campaign(case, tolerance=1e-10)

    def overall(targets):
        return case.sign * model.total(model.equilibria([model.problem(model.marks(targets))])[0].values)

    prefixes = [order[:length] for length in range(0, 12, 2)]
    without, with_last = (np.array([overall(each + more) for each in prefixes]) for more in ([], order[-1:]))
    assert (np.diff(without) >= -1e-8).all() and without[-1] > without[0]
    assert (np.diff(with_last - without) <= 1e-8).all()


@pytest.mark.parametrize("seed", range(6))
def test_expressed_opinions_add_up_to_internal_ones_on_any_undirected_graph(campaign, seed):
    case = random_case(seed, directed=False)
    model = campaign(case, tolerance=1e-10)
    assert model.engine.array(model.expressed).sum() == pytest.approx(case.s.sum(), abs=1e-8)


def test_no_opinion_is_further_off_than_the_error_bound(campaign, case, order):
    for tolerance in (1e-2, 1e-4, 1e-6, 1e-11):
        model = campaign(case, tolerance=tolerance)
        (z,) = model.equilibria([model.problem(model.marks(order[:2]))])
        assert np.abs(model.engine.array(z.values) - case.z(case.nodes(order[:2]))).max() <= z.error + 1e-14
        assert z.error <= tolerance


@pytest.mark.parametrize("accuracy", [1e-3, 1e-9])
def test_bounds_and_brackets_hold_every_true_gain(campaign, case, order, accuracy):
    model, earlier, pool = campaign(case, tolerance=1e-2), order[:2], order[2:]
    state = model.state(earlier, accuracy)

    def true_gains(places):
        return case.scores("greedy", case.nodes(earlier + [pool[place] for place in places]))[case.nodes(pool)]

    bounds, caps = model.engine.gather(pool, *gain_bounds(model, state))
    assert (true_gains([]) <= bounds + 1e-12).all()
    kept = KeptColumns(model, state, pool, model.engine.inverse(state.system, pool), with_rows=True)
    kept.own, others = 1 / caps, np.arange(3, len(pool))
    kept.solve(np.arange(10))
    schur, gains = SchurComplement(kept, [0, 1, 2]), true_gains([0, 1, 2])
    low, _, high = schur.gains(others)
    assert (low - 1e-12 <= gains[others]).all() and (gains[others] <= high + 1e-12).all()
    assert (high - low)[:7].max() < 2000 * accuracy

    losses, rises = schur.leaving_one_out(others)
    for left_out in range(3):
        without = true_gains([place for place in range(3) if place != left_out])
        assert without[left_out] - 2000 * accuracy <= losses[left_out] <= without[left_out] + 1e-12
        assert ((without - gains)[others] <= rises[left_out] + 1e-12).all()


@pytest.mark.parametrize("seed", range(60))
def test_the_optimum_is_never_beyond_its_bound_and_a_lift_never_beyond_its_error(campaign, seed):
    case, random = rich_case(seed), np.random.default_rng(seed)
    tolerance, shortlist = random.choice([1e-2, 1e-4, 1e-6]), random.choice([1, 2, 100])
    found = compare(campaign(case, tolerance=tolerance), Budget(4, shortlist=shortlist), ALGORITHMS)
    for algorithm, facts in found.facts["selections"].items():
        true_lift = case.sign * (case.curve(algorithm, case.nodes(facts["targets"]))[-1] - case.g())
        assert abs(facts["lift"] - true_lift) <= facts["lift_error"] + 1e-13, algorithm
        assert facts["lift_error"] <= tolerance * 100
    best = [max(map(case.lift, combinations(case.open(), k))) for k in range(1, 5)]
    for row in found.targets:
        if row["algorithm"].endswith("greedy"):
            bound = row["optimum_at_most" if case.goal == "raise" else "optimum_at_least"]
            assert best[row["rank"] - 1] - 1e-12 <= case.sign * (bound - case.g()) <= 2 * best[row["rank"] - 1]


def test_the_giant_component_does_not_level_the_bounds_of_its_nodes():
    """On a path at this stubbornness, its whole headroom is below every cap. Heavy ties must still be tried first."""
    w = np.diag(10.0 ** np.arange(7), 1)
    engine = Dense(w + w.T, np.zeros(8), directed=False).memory_engine()
    campaign = Campaign(engine, Model(engine.constant(0), stubbornness=1e-3))
    bounds = engine.array(gain_bounds(campaign, campaign.state())[0])
    assert bounds.max() > 1000 * bounds.min()
