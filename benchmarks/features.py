"""Time each feature through the command, `local` and the Spark API, in SciPy solves of the same graph.

    python -m benchmarks features --edges 10000
    python -m benchmarks features --edges 10000000 --interfaces command,local

The graph is of another kind than the other benchmarks': weighted, with names that are text, and with ties that grow
rarer with the distance on a ring, apart from a tenth that go to hubs. The command and the Spark API keep one warehouse,
so only their first row reads the graph. `local` reads it in each call. Each interface is warm from a tiny graph.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import baselines, measurement
from opinion_spark import api, local
from opinion_spark.backends.spark import session
from opinion_spark.flags import flag

# A feature's name, the function of the APIs that has it, and its settings.
Feature = tuple[str, str, dict[str, Any]]
Interface = Callable[..., Any]
_EDGES_PER_NODE, _GROUPS, _TINY = 20, 40, 2000


def write_inputs(folder: Path, edges: int) -> None:
    folder.mkdir()
    random, size = np.random.default_rng(0), edges // _EDGES_PER_NODE
    names, node = np.char.add("user", random.permutation(size).astype(str)).astype(object), np.arange(size)
    src = random.integers(size, size=edges * 11 // 10)
    near = src + np.ceil(40 * random.pareto(1.0, len(src))).astype(np.int64)
    dst = np.where(random.random(len(src)) < 0.9, near, 7919 * (size * random.random(len(src)) ** 4).astype(int)) % size
    pairs = pd.DataFrame({"one": np.minimum(src, dst), "other": np.maximum(src, dst)}).drop_duplicates()
    ties = {"src": names[pairs["one"]], "dst": names[pairs["other"]], "weight": random.integers(1, 9, len(pairs)) / 8}
    pd.DataFrame(ties).to_parquet(folder / "edges.parquet")
    opinions = 0.4 + 0.2 * np.sin(20 * node / size) + random.uniform(-0.2, 0.2, size)
    values = {"opinions": opinions, "after": opinions + random.uniform(0, 0.1, size), "costs": 1 + random.random(size)}
    for name, column in values.items():
        pd.DataFrame({"node": names, "value": column}).to_parquet(folder / f"{name}.parquet")
    pd.DataFrame({"node": names, "value": opinions})[::10].to_parquet(folder / "sample.parquet")
    pd.DataFrame({"node": names, "group": _GROUPS * node // size}).to_parquet(folder / "groups.parquet")
    for name, rows in (("audience", names[: size // 5]), ("lost", names[-5:]), ("list", names[:: size // 10])):
        pd.DataFrame({"node": rows}).to_parquet(folder / f"{name}.parquet")


def features(folder: Path) -> list[Feature]:
    path = {each.stem: str(each) for each in folder.iterdir()}
    greedy, groups = {"k": 10, "algorithms": "greedy"}, path["groups"]
    loose = {"costs": path["costs"], "budget": 1000, "groups": groups, "max_per_group": 1}
    return [
        ("the graph and its equilibrium", "equilibrium", {}),
        ("greedy, k = 10", "select", greedy),
        ("batch-greedy, k = 100", "select", {"k": 100, "algorithms": "batch-greedy"}),
        ("degree, free-degree and rwr", "select", {"k": 10, "algorithms": "degree,free-degree,rwr"}),
        ("an audience and a rival", "select", {**greedy, "audience": path["audience"], "lost": path["lost"]}),
        ("refusals", "select", {**greedy, "accept": 0.5}),
        ("a loose budget and a quota", "select", {**greedy, **loose}),
        ("estimated opinions", "equilibrium", {"opinions": path["sample"], "estimate_missing": True}),
        ("a given list", "evaluate", {"targets": path["list"]}),
        ("a check of one scenario", "check", {**greedy, "vary": {"stubbornness": [10]}}),
        ("a trial, from its list to its effect", "learn", {**greedy, "groups": groups, "after": path["after"]}),
    ]


def command(out: str, campaign: str, function: str, network: str, **settings: Any) -> Any:
    def run(*words: str, **given: Any) -> Any:
        flags = (flag(name) if value is True else f"{flag(name)}={value}" for name, value in given.items())
        return measurement.opinion_spark(*words, *flags, "--out", out, "--campaign", campaign).summary

    vary, after = settings.pop("vary", {}), settings.pop("after", None)
    summary = run("run" if function != "equilibrium" else function, network, **settings)
    for name, (value,) in vary.items():
        run("check", vary=f"{name}={value}")
    if after:
        run("trial")
        run("learn", after=after)
    return summary


def in_python(out: str, campaign: str, function: str, network: str, **settings: Any) -> None:
    if function != "learn":
        getattr(local, function)(network, **settings)
        return
    after, model = settings.pop("after"), {name: settings[name] for name in ("opinions", "groups")}
    local.learn(network, after=after, trial=local.trial(network, **settings).summary["trial"], **model)


def on_spark(spark: Any, out: str, campaign: str, function: str, network: str, **settings: Any) -> None:
    after, place = settings.pop("after", None), dict[str, Any](out=out, campaign=campaign)
    getattr(api, "select" if after else function)(spark, network, **place, **settings)
    if after:
        api.trial(spark, **place)
        api.learn(spark, after, **place)


@contextmanager
def opened(name: str) -> Iterator[Interface]:
    if name == "spark":
        with session.start() as spark:
            yield partial(on_spark, spark)
    else:
        yield {"command": command, "local": in_python}[name]


def timed(interface: Interface, inputs: Path, out: Path, chosen: list[Feature]) -> Iterator[float]:
    for number, (_, function, settings) in enumerate(chosen):
        given, started = {"opinions": str(inputs / "opinions.parquet"), **settings}, time.perf_counter()
        interface(str(out), f"c{number}", function, str(inputs / "edges.parquet"), **given)
        yield time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--edges", type=int, default=10_000, metavar="N", help="(default: %(default)s)")
    parser.add_argument("--interfaces", default="command,local,spark", help="(default: %(default)s)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as name:
        folder = Path(name)
        write_inputs(inputs := folder / "inputs", arguments.edges)
        write_inputs(tiny := folder / "tiny", _TINY)
        given = str(inputs / "edges.parquet"), str(inputs / "opinions.parquet")
        stored = command(str(folder / "unit"), "unit", "equilibrium", given[0], opinions=given[1])
        graph = baselines.weights_and_opinions(stored["tables"])
        unit = median(baselines.scipy_solve(*graph) for _ in range(3))
        print(f"{stored['nodes']:,} nodes and {stored['edges']:,} edges; one SciPy solve: {unit:.3g} s")
        for kind in arguments.interfaces.split(","):
            with opened(kind) as interface:
                list(timed(interface, tiny, folder / f"warm-{kind}", features(tiny)[:3]))
                chosen = features(inputs)
                for (label, _, _), seconds in zip(chosen, timed(interface, inputs, folder / kind, chosen), strict=True):
                    print(f"{kind}, {label}: {seconds:.2f} s, {seconds / unit:.1f} solves", flush=True)
