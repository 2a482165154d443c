"""A selection beside the one before it: which list that is, and what has become of its targets."""

from dataclasses import dataclass
from typing import Any

from opinion_spark.pipeline.node_inputs import ABSENT, NodeLists
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.selection.facts import answer
from opinion_spark.summary import Cause, Changes, Dropped
from opinion_spark.warehouse.manifests import Recipe, RunManifest, Stages

_CAUSES: dict[str | None, Cause] = {
    "won": "accepted",
    "declined": "declined",
    ABSENT: "left the graph",
    None: "outdone",
}


@dataclass(frozen=True)
class Previous:
    """`run` is None if the user gave the list."""

    names: list[str]
    run: str | None


def previous(work: Workspace, recipe: Recipe, last: RunManifest | None) -> Previous | None:
    """--previous, or else the answer of the campaign's `last` selection. `recipe` is the one that is about to be made.

    A retry does not follow the run that it repeats. It takes that run's place, and so its previous list too.
    """
    if work.settings.source("previous") is not None:
        names = NodeLists(work).previous()
        return Previous(names, None) if names else None
    if last is None:
        return None
    if _essence({**work.done, "select": recipe}) != _essence(last.stages):
        return Previous(_answer(last.stages), last.stages.repeats or last.run)
    if (changes := last.stages.changes) is None:
        return None
    return Previous(changes["previous"], changes["since"])


def _essence(stages: dict[str, Any]) -> list[Any]:
    """The settings and inputs of a run, whichever engine ran it and whichever list it started from."""
    return [
        (
            {name: value for name, value in stage.parameters.items() if name not in ("engine", "previous")},
            [mark for mark in stage.inputs if mark["setting"] != "previous"],
        )
        for stage in map(stages.__getitem__, ("ingest", "opinions", "equilibrium", "select"))
    ]


def repeated(work: Workspace, last: RunManifest | None) -> str | None:
    """The run of which this one is a retry with the same answer."""
    if last is None or _essence(work.done) != _essence(last.stages) or _answer(work.done) != _answer(last.stages):
        return None
    return last.stages.repeats or last.run


def _answer(stages: Stages) -> list[str]:
    selections = stages.select.facts["selections"]
    return selections[answer(selections)]["targets"]


def since(work: Workspace, before: Previous) -> Changes:
    targets = _answer(work.done)
    now, then = set(targets), set(before.names)
    gone = [name for name in before.names if name not in now]
    obstacles = NodeLists(work).obstacles(gone) if gone else {}
    return Changes(
        since=before.run,
        previous=before.names,
        kept=[name for name in targets if name in then],
        new=[name for name in targets if name not in then],
        dropped=[Dropped(name=name, cause=_CAUSES.get(obstacles.get(name), "no longer eligible")) for name in gone],
    )
