"""Read what earlier versions stored as if it were today's. Nothing is written."""

import fnmatch
import posixpath
import re
from typing import Any, cast

from opinion_spark.selection.facts import SelectionFacts, limits_of_bound
from opinion_spark.summary import Summary

_FILE_SETTINGS = ("opinions", "won", "stubbornness", "targets", "exclude")
_NAME_LISTS = ("won", "targets", "exclude")


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """A stage's. Version 0.1 kept paths as they were typed, and did not note which setting had named which file."""
    if not manifest["version"].startswith("0.1.") or any("setting" in mark for mark in manifest["inputs"]):
        return manifest
    parameters, facts, marks = dict(manifest["parameters"]), manifest["facts"], manifest["inputs"]
    if manifest["stage"] == "ingest":
        inputs = [{**mark, "setting": "inputs"} for mark in marks]
        parameters["inputs"] = list(dict.fromkeys(_table_of(mark["uri"]) for mark in marks if "uri" in mark))
    else:
        inputs = [{**mark, "setting": mark["dataframe"]} for mark in marks if "dataframe" in mark]
        for setting in _FILE_SETTINGS:
            if not isinstance(typed := parameters.get(setting), str):
                continue
            named = [(path, mark) for mark in marks if (path := _full_path(typed, mark.get("uri", "")))]
            inputs += [{**mark, "setting": setting} for _, mark in named]
            if named:
                parameters[setting] = named[0][0]
            elif setting in _NAME_LISTS:
                parameters[setting] = [name for name in map(str.strip, typed.split(",")) if name]
    if manifest["stage"] == "equilibrium":
        facts = {"lost": 0, "audience": None, "goal": "raise", **facts}
    return {**manifest, "parameters": parameters, "inputs": inputs, "facts": facts}


def completed(summary: Summary) -> Summary:
    """For showing it: with the errors and bounds that versions 0.1 and 0.2 left out, and without two wrong ones."""
    if "selections" not in summary:
        return summary
    return {**summary, "selections": {name: _completed(each, summary) for name, each in summary["selections"].items()}}


def _completed(stored: SelectionFacts, summary: Summary) -> SelectionFacts:
    facts, given = stored.copy(), cast(dict[str, Any], summary["settings"])
    # In version 0.1 a lift was the difference of two sums over all nodes, and its bound an overall opinion.
    facts.setdefault("lift_error", summary["nodes"] * (summary["error_bound"] + facts["error_bound"]))
    if "optimum_at_most" in facts:
        facts.setdefault("lift_at_most", facts["optimum_at_most"] - summary["overall_opinion"])
    if "bound_for" in facts or "lift_at_most" not in facts:
        return facts
    spent = len(facts["targets"]), facts.get("cost", 0.0), facts.get("reached", False)
    facts["bound_for"] = limits_of_bound(given.get("k"), given.get("budget"), *spent)
    if given.get("budget"):
        # Version 0.2 left the nodes beyond the budget out of this count, and other free nodes out of that bound.
        facts.pop("targets_at_least", None)
        if facts.get("reached") and not facts["cost"]:
            facts["lift_at_most"] = 0.0
            if facts["targets"]:
                del facts["lift_at_most"]
    return facts


def _table_of(uri: str) -> str:
    """The folder, if the file is a part of a table: parts get new names when it is written again."""
    part = re.fullmatch(r"(.*?)(?:(?:/[^/=]+=[^/]*)+/[^/]+|/part-\d+-[0-9a-f-]{36}[^/]*)", uri)
    return part[1] if part else uri


def _full_path(typed: str, uri: str) -> str | None:
    """The file, folder or glob that was typed, from the root, if `uri` is one of its files."""
    if typed == uri:
        return uri
    tail = re.sub(r"^(\w+:(//[^/]*)?(?=/))?(\.\./|~/|/)*", "", typed)
    steps, found = posixpath.normpath(tail).split("/"), uri.split("/")
    for start in range(len(found) - len(steps), 0, -1):
        pairs = zip(found[start:], steps, strict=False)
        if all(name == step or fnmatch.fnmatchcase(name, step) for name, step in pairs):
            return "/".join([*found[:start], *steps])
    return None
