"""What the page's script needs to edit the list, and the commands that go with it.

The candidates' matrix gives their opinions away, and so may the mere fact of being a candidate. A private page has
neither.
"""

import base64
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from opinion_spark.backends.files import shown
from opinion_spark.flags import Value, flag
from opinion_spark.report.figures import Figures, audience_size
from opinion_spark.report.lists import cell
from opinion_spark.selection.facts import GIVEN

FILE = "edited-list.csv"
# `select` inherits none of these, so the command repeats them. It has the limits only if the edited list keeps them.
_TERMS = "costs", "strength", "accept", "groups", "active_since"
_LIMITS = "budget", "min_per_group", "max_per_group", "quotas"
_DIGITS = 5


@dataclass(frozen=True)
class Address:
    """Where a run is stored: the settings that name its campaign, and its id."""

    settings: Mapping[str, Value]
    run: str


def _words(settings: Mapping[str, Value], names: Sequence[str]) -> str:
    given = {name: settings[name] for name in names if settings.get(name) is not None}
    return "".join(f" {flag(name)} {shlex.quote(shown(str(value)))}" for name, value in given.items())


def command_to_show(address: Address | None) -> str:
    """That which writes this page again, with the opinions."""
    if address is None:
        return "result.write_report(show_opinions=True)"
    return f"opinion-spark report{_words(address.settings, ('out', 'campaign'))} --run {address.run} --show-opinions"


def _adoption(figures: Figures, address: Address | None) -> dict[str, str | bool]:
    """The script puts the list's length between `start` and `end`. A shell cannot name a caller's DataFrame."""
    settings = figures.summary["settings"]
    if address is None or any(settings.get(name) == "DataFrame" for name in (*_TERMS, *_LIMITS)):
        return {"isShell": False, "start": f'select(..., include="{FILE}", k=', "end": ")", "limits": ""}
    algorithm = figures.prover or "greedy"
    return {
        "isShell": True,
        "start": f"opinion-spark select{_words(address.settings, list(address.settings))} --include {FILE} -k ",
        "end": f" --algorithms {algorithm}{_words(settings, _TERMS)}",
        "limits": "" if figures.shown == GIVEN else _words(settings, _LIMITS),
    }


def _decimals(figures: Figures) -> int:
    lift, error = figures.selection["lift"], figures.selection["lift_error"]
    wanted = _DIGITS - 1 - math.floor(math.log10(lift)) if lift > error else _DIGITS
    return max(0, min(wanted, math.floor(-math.log10(2 * error)) if error > 0 else wanted, 12))


def model(figures: Figures, candidates: pa.Table | None, address: Address | None) -> dict[str, Any] | None:
    """As `page.js` types it. Those who have refused since are left out."""
    if candidates is None or figures.privacy.hides_opinions or figures.summary.get("held_back"):
        return None
    summary, withdrawn = figures.summary, set(figures.summary.get("withdrawn", ()))
    places = [place for place, name in enumerate(candidates["name"].to_pylist()) if name not in withdrawn]
    if not places:
        return None
    rows, targets = candidates.take(places).to_pylist(), figures.selection["targets"]
    ranks = {name: rank for rank, name in enumerate(targets, 1)}
    tableau = np.array(
        [
            *([*(row["inverse"][place] for place in places), row["headroom"]] for row in rows),
            [*(row["influence"] for row in rows), 0.0],
        ],
        "<f8",
    )
    return {
        "candidates": [
            {key: row[key] for key in ("name", "group", "cost", "least", "most")}
            | {"cell": cell(row["name"]), "rank": ranks.get(row["name"])}
            for row in rows
        ],
        "tableau": base64.b64encode(tableau.tobytes()).decode(),
        "decimals": _decimals(figures),
        "mean": summary["overall_opinion"] / audience_size(summary),
        "meanPerLift": (-1 if figures.lowers else 1) / audience_size(summary),
        "meanDecimals": len(figures.mean().partition(".")[2]),
        "budget": figures.budget,
        "included": figures.selection.get("included", 0),
        "file": FILE,
        "adoption": _adoption(figures, address),
    }
