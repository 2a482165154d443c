import pytest

from opinion_spark.selection import batch_greedy, coarse_model
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget


@pytest.fixture
def campaign(tmp_path):
    return lambda case, **options: case.campaign(case.memory_engine(), tmp_path, **options)


@pytest.fixture
def select(campaign):
    def select(case, algorithm, tolerance=1e-6, **budget):
        found = compare(campaign(case, tolerance=tolerance), Budget(**budget), [algorithm])
        return found.facts["selections"][algorithm]

    return select


@pytest.fixture
def compared(tmp_path):
    """A comparison with all of the case's settings, its groups among them."""

    def compared(case, algorithms=("greedy",), given=None, engine=None, **limits):
        engine = engine or case.memory_engine()
        groups = None if case.groups is None else case.grouped(engine, tmp_path)
        given = given and [case.names[node] for node in given]
        return compare(case.campaign(engine, tmp_path), Budget(**limits), algorithms, given, groups)

    return compared


@pytest.fixture(params=["exact", "clusters", "blocks"])
def any_model(request, monkeypatch):
    """The models of larger graphs and of larger pools, on a graph that dense solves can check."""
    if request.param != "exact":
        monkeypatch.setattr(coarse_model, "_CLUSTERS", 32)
        monkeypatch.setattr(batch_greedy, "_SPARE", 32)
    if request.param == "blocks":
        monkeypatch.setattr(coarse_model, "_LARGEST_POOL", 0)
        monkeypatch.setattr(coarse_model, "_BLOCK", 48)
        monkeypatch.setattr(batch_greedy, "_FIRST", 8)
