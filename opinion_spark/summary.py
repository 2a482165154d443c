"""A run's summary: what `--json` prints and both APIs return. docs/tables.md explains each key."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from opinion_spark.flags import Value
from opinion_spark.network.facts import GraphFacts
from opinion_spark.opinions.facts import EstimateFacts, KeywordFacts, OpinionFacts
from opinion_spark.selection.facts import (
    Arrival,
    CheckFacts,
    ComparisonFacts,
    EquilibriumFacts,
    Goal,
    ScenarioFacts,
    SelectionFacts,
)
from opinion_spark.trials.facts import LearnedFacts, TrialFacts

Cause = Literal["accepted", "declined", "left the graph", "no longer eligible", "outdone"]


class Dropped(TypedDict):
    name: str
    cause: Cause


class Changes(TypedDict):
    """The answer beside the `previous` list. That was the answer of the run `since`, or else the user gave it."""

    since: str | None
    previous: list[str]
    kept: list[str]
    new: list[str]
    dropped: list[Dropped]


class Summary(TypedDict):
    nodes: int
    edges: int
    directed: bool
    read_as: dict[str, str]
    counts: dict[str, int]
    warnings: list[str]
    engines: dict[str, str]
    seconds: dict[str, float]
    settings: dict[str, Value]
    # Each stage that ran adds its keys.
    as_of: NotRequired[str]
    internal_opinion: NotRequired[float]
    keywords: NotRequired[dict[str, KeywordFacts]]
    audience_keywords: NotRequired[dict[str, KeywordFacts]]
    estimate: NotRequired[EstimateFacts]
    eligible: NotRequired[int]
    engine: NotRequired[str]
    overall_opinion: NotRequired[float]
    mean_opinion: NotRequired[float]
    audience: NotRequired[float | None]
    audience_answers: NotRequired[int]
    won: NotRequired[int]
    lost: NotRequired[int]
    declined: NotRequired[int]
    goal: NotRequired[Goal]
    error_bound: NotRequired[float]
    polarization: NotRequired[float]
    disagreement: NotRequired[float]
    selections: NotRequired[dict[str, SelectionFacts]]
    checked: NotRequired[str]
    scenarios: NotRequired[list[ScenarioFacts]]
    chosen_in_all: NotRequired[list[str]]
    arrival: NotRequired[list[Arrival]]
    changes: NotRequired[Changes]
    repeats: NotRequired[str]
    # Those of the targets, substitutes and candidates who must not be approached. They have refused since, or a trial
    # has them `held_back`.
    withdrawn: NotRequired[list[str]]
    held_back: NotRequired[list[str]]
    trial: NotRequired[TrialFacts]
    learned: NotRequired[LearnedFacts]
    show_opinions: NotRequired[bool]
    # Where the run is stored. Its manifest does not hold these, since a warehouse may be moved.
    backend: NotRequired[str]
    campaign: NotRequired[str]
    run: NotRequired[str]
    reused: NotRequired[list[str]]
    tables: NotRequired[dict[str, str]]
    report: NotRequired[str]
    targets_csv: NotRequired[str]


def summarize(
    graph: GraphFacts,
    opinions: OpinionFacts | None = None,
    equilibrium: EquilibriumFacts | None = None,
    comparison: ComparisonFacts | None = None,
    check: CheckFacts | None = None,
    *,
    seconds: Mapping[str, float],
    settings: Mapping[str, Value],
) -> Summary:
    """The summary of the stages that ran. `seconds` is by stage, and `settings` are all that shaped the result."""
    summary = Summary(
        nodes=graph["nodes"],
        edges=graph["edges"],
        directed=graph["directed"],
        read_as={"ingest": graph["read_as"]},
        counts=dict(graph["counts"]),
        warnings=list(graph.get("warnings", ())),
        engines={},
        seconds=dict(seconds),
        settings=dict(settings),
    )
    if "as_of" in graph:
        summary["as_of"] = graph["as_of"]
    if opinions:
        summary["internal_opinion"] = opinions["sum"]
        summary["read_as"]["opinions"] = opinions["read_as"]
        summary["counts"] |= opinions["counts"]
        summary["warnings"] += opinions.get("warnings", ())
        if "keywords" in opinions:
            summary["keywords"] = opinions["keywords"]
        if "estimate" in opinions:
            summary["estimate"] = opinions["estimate"]
    if equilibrium:
        summary["warnings"] += equilibrium.get("warnings", ())
        if "audience_keywords" in equilibrium:
            summary["audience_keywords"] = equilibrium["audience_keywords"]
        summary["engine"] = summary["engines"]["equilibrium"] = equilibrium["engine"]
        summary["overall_opinion"] = equilibrium["overall_opinion"]
        summary["mean_opinion"] = equilibrium["mean_opinion"]
        summary["audience"] = equilibrium["audience"]
        summary["won"], summary["lost"] = equilibrium["won"], equilibrium["lost"]
        if "audience_answers" in equilibrium:
            summary["audience_answers"] = equilibrium["audience_answers"]
        if "declined" in equilibrium:
            summary["declined"] = equilibrium["declined"]
        summary["goal"] = equilibrium["goal"]
        summary["error_bound"] = equilibrium["error_bound"]
        summary["polarization"] = equilibrium["polarization"]
        summary["disagreement"] = equilibrium["disagreement"]
    if comparison:
        summary["warnings"] += comparison.get("warnings", ())
        if "eligible" in comparison:
            summary["eligible"] = comparison["eligible"]
        summary["engine"] = summary["engines"]["select"] = comparison["engine"]
        summary["selections"] = comparison["selections"]
    if check:
        summary["warnings"] += check["warnings"]
        summary["checked"], summary["scenarios"] = check["algorithm"], check["scenarios"]
        summary["chosen_in_all"], summary["arrival"] = check["chosen_in_all"], check["arrival"]
    return summary
