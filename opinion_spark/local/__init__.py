"""The pipeline without a warehouse, for a notebook. It starts no JVM, imports no PySpark and writes no table.

docs/python.md has the forms that each argument may take.
"""

from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from opinion_spark.errors import InputError
from opinion_spark.local.result import Result, Run
from opinion_spark.objects.arguments import Network, Nodes, Values, Variations, setting_names, with_settings
from opinion_spark.trials.facts import USUAL_RETEST, TrialFacts

__all__ = ["Result", "check", "equilibrium", "evaluate", "learn", "select", "trial"]

_MODEL = setting_names("equilibrium", "opinions", "ingest", without=("forget",))
_SELECTION = [*setting_names("select", without=("seed", "targets")), *_MODEL, "show_opinions"]
_DEFAULTS = {"algorithms": ("greedy",)}


@with_settings(_SELECTION, _DEFAULTS)
def select(
    network: Network, opinions: Values | None = None, *, weight: str | None = "weight", **settings: Any
) -> Result:
    """Choose k targets, with exact Greedy unless `algorithms` names others.

    >>> import networkx as nx
    >>> select(nx.star_graph(4), [0.1, 0.5, 0.5, 0.5, 0.5], k=1).targets["name"].tolist()
    [0]

    Args:
        network: a NetworkX graph, a square SciPy or NumPy matrix whose entry (i, j) is the weight with which i listens
            to j, a pandas or Arrow table of edges or of papers, or the paths of files.
        opinions: a dict, a Series, an array, a table, a path, the name of a node attribute, or "random". So may be
            each setting about nodes. Papers need none, since their keywords give the opinions.
        weight: the column or edge attribute with the weights, or None for none.

    Raises:
        InputError: for bad input.
        ConvergenceError: if the tolerance is out of reach.
    """
    return Result(Run("run", network, weight, {"opinions": opinions, **settings}))


@with_settings(_SELECTION)
def evaluate(
    network: Network, opinions: Values | None = None, *, targets: Nodes, weight: str | None = "weight", **settings: Any
) -> Result:
    """The lift of your own targets, as the algorithm "given", beside Greedy's for as many.

    >>> import networkx as nx
    >>> round(evaluate(nx.path_graph(2), [0, 0], targets=[0]).summary["selections"]["given"]["lift"], 3)
    1.5

    Args:
        targets: a list of nodes, or True and False for each. The other arguments are those of `select`.
    """
    return Result(Run("run", network, weight, {"opinions": opinions, "targets": targets, **settings}))


@with_settings(_SELECTION, _DEFAULTS)
def check(
    network: Network,
    opinions: Values | None = None,
    *,
    targets: Nodes | None = None,
    vary: Variations | None = None,
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """Hold a list against other assumptions. The summary gains `scenarios`, `chosen_in_all` and `arrival`.

    >>> import networkx as nx
    >>> result = check(nx.star_graph(4), [0.5] * 5, targets=[1], vary={"stubbornness": [1, 10]})
    >>> [round(scenario["share"], 2) for scenario in result.summary["scenarios"]]
    [0.57, 0.8]

    Args:
        targets: the list. Without it, the one that `select` makes of the other arguments.
        vary: for each setting of the graph, the opinions or the model, a list of values, of which each is a scenario.
            Without it: lower and higher stubbornness, a susceptibility, no weights, equal opinions and refusals.
    """
    return Result(Run("run", network, weight, {"opinions": opinions, "targets": targets, **settings}, vary or ()))


@with_settings(_SELECTION, _DEFAULTS)
def trial(
    network: Network,
    opinions: Values | None = None,
    *,
    targets: Nodes | None = None,
    retest: float = USUAL_RETEST,
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """Choose a list, and draw the `groups` in which it is approached. `export` writes their targets alone.

    Nothing is stored. Keep `summary["trial"]`, which `learn` needs.

    >>> import networkx as nx
    >>> teams = nx.caveman_graph(6, 5)
    >>> opinions, groups = [node / 40 for node in teams], [node // 5 for node in teams]
    >>> len(trial(teams, opinions, groups=groups, min_per_group=1, k=6).summary["trial"]["treated"])
    3

    Args:
        targets: the list. Without it, the one that `select` makes of the other arguments.
        retest: how well a group's mean in one survey correlates with that in the next.
    """
    from opinion_spark.pipeline import trials

    arguments = {"opinions": opinions, "targets": targets, **settings}
    return Result(Run("run", network, weight, arguments, then=lambda work, _: trials.draw_in_memory(work, retest)))


@with_settings([*(name for name in _MODEL if name != "responses"), "groups", "accept", "strength", "show_opinions"])
def learn(
    network: Network,
    opinions: Values | None = None,
    *,
    after: Values,
    trial: Mapping[str, Any],
    weight: str | None = "weight",
    **settings: Any,
) -> Result:
    """Find a trial's effect, and fit the stubbornness. The summary gains `learned`.

    The network, the opinions, the groups and the model are those that `trial` was given.

    >>> import networkx as nx
    >>> teams = nx.caveman_graph(6, 5)
    >>> opinions, groups = [node / 40 for node in teams], [node // 5 for node in teams]
    >>> drawn = trial(teams, opinions, groups=groups, min_per_group=1, k=6).summary["trial"]
    >>> later = [opinions[node] + 0.1 * (str(groups[node]) in drawn["treated"]) for node in teams]
    >>> round(learn(teams, opinions, after=later, trial=drawn, groups=groups).summary["learned"]["effect"], 3)
    0.1

    Args:
        after: the second survey, in any form of `opinions`. It is read as the first was, and people may be missing.
        trial: the `summary["trial"]` of the draw.
    """
    from opinion_spark.pipeline import trials

    if not (isinstance(trial, Mapping) and trial.keys() >= {"treated", "control", "targets"}):
        raise InputError('trial takes the summary["trial"] of a draw, with its treated, control and targets.')
    drawn = cast(TrialFacts, {"retest": USUAL_RETEST, **trial})
    # The list is known, so the quickest algorithm serves beside it.
    arguments = {"opinions": opinions, "targets": drawn["targets"], "algorithms": ("degree",), **settings}
    return Result(
        Run(
            "run",
            network,
            weight,
            arguments,
            then=lambda work, call: trials.learn_in_memory(work, drawn, call.with_opinions(after)),
        )
    )


@with_settings(_MODEL)
def equilibrium(
    network: Network, opinions: Values | None = None, *, weight: str | None = "weight", **settings: Any
) -> pd.DataFrame:
    """A row for each node, with its `internal` and its `expressed` opinion. The arguments are those of `select`.

    >>> import networkx as nx
    >>> equilibrium(nx.path_graph(2), [0, 1])["expressed"].round(3).tolist()
    [0.333, 0.667]
    """
    return Run("equilibrium", network, weight, {"opinions": opinions, **settings}).table("equilibrium", "expressed")
