import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

from opinion_spark.backends.choice import backend_for
from tests import commands
from tests.commands import succeeds
from tests.reference import random_case

# On small data Spark's time goes into compiling and planning, so these turn off what only pays on large data.
SMALL_DATA = {
    "spark.master": "local[2]",
    "spark.driver.memory": "3g",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseParallelGC -XX:ReservedCodeCacheSize=512m",
    "spark.shuffle.compress": "false",
}


def pytest_configure(config):
    """Slow tests run only if -m names them. A default in `addopts` would give way to any -m, as to "not spark"."""
    if "slow" not in (asked := config.option.markexpr):
        config.option.markexpr = f"({asked}) and not slow" if asked else "not slow"


def pytest_make_parametrize_id(val, argname):
    """An archive's bytes hold the time, and the two test processes must agree on every test's name."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """A test that runs on both back ends has all its cases on DuckDB and its first on Spark. The others are slow."""
    on_spark = set()
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("backend") == "spark":
            if (item.module, item.originalname) in on_spark or item.get_closest_marker("slow_on_spark"):
                item.add_marker(pytest.mark.slow)
            on_spark.add((item.module, item.originalname))
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.realdata)


@pytest.fixture(scope="session", autouse=True)
def _serial_blas():
    """The dense answers are small, and BLAS's idle threads would spin on the other test process's core."""
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, and only loaded ones are limited)

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from opinion_spark.backends.spark import session

    started = session.start({**SMALL_DATA, "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("catalog"))})
    started.conf.set("spark.sql.shuffle.partitions", "2")
    yield started
    started.stop()


@pytest.fixture(scope="session")
def on_spark(spark):
    return backend_for(spark)


@pytest.fixture(scope="session", params=["embedded", pytest.param("spark", marks=pytest.mark.spark)])
def backend(request):
    """A test that takes this runs on both back ends, its commands too."""
    return backend_for() if request.param == "embedded" else request.getfixturevalue("on_spark")


@pytest.fixture
def tables(backend, tmp_path_factory):
    opened = backend.tables(f"{tmp_path_factory.mktemp('tables')}/scratch")
    yield opened
    opened.clear()


@pytest.fixture(autouse=True)
def _commands_run_where_the_test_does(request, monkeypatch):
    if request.node.get_closest_marker("spark"):
        monkeypatch.setattr(commands, "BACKEND", "auto")


@pytest.fixture(autouse=True)
def _receipts_stay_with_the_test(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setattr("opinion_spark.warehouse.receipts.machine", SimpleNamespace(cache_folder=lambda: folder))


@pytest.fixture(scope="session")
def first(tmp_path_factory):
    """A finished run on a directed graph. `arguments` repeats it, given an --out."""
    folder, case = tmp_path_factory.mktemp("first"), random_case(11, directed=True, n=40)
    edges, opinions = case.write_files(folder)
    arguments = [edges, "--directed", "--opinions", opinions, "-k", 3]
    summary = succeeds("run", *arguments, "--out", folder / "warehouse")
    return SimpleNamespace(case=case, edges=edges, arguments=arguments, summary=summary, out=folder / "warehouse")


@pytest.fixture
def out(first, tmp_path):
    """A copy of the first run's warehouse, at an awkward path."""
    return Path(shutil.copytree(first.out, tmp_path / "our [1] 'é' 100%"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("OPINION_SPARK_DATA"):
        pytest.skip("OPINION_SPARK_DATA does not name the folder of public data sets")
    return Path(os.environ["OPINION_SPARK_DATA"]).resolve()
