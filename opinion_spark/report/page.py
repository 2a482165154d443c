"""Put the page and its CSV together."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import pyarrow as pa

from opinion_spark import __version__
from opinion_spark.report import brief, changes, charts, drawing, editor
from opinion_spark.report.answers import Answers
from opinion_spark.report.data import Data
from opinion_spark.report.lists import Lists, Target, filled_columns
from opinion_spark.report.privacy import FEWEST_ANSWERS
from opinion_spark.report.scenarios import Check
from opinion_spark.report.templates import filled
from opinion_spark.report.trials import TrialView
from opinion_spark.selection.rounds import MOST_PICKS_IN_A_ROUND
from opinion_spark.summary import Summary

# The page shows the first targets, folds the next away, and leaves the rest to the CSV.
_UNFOLDED, _MOST_LISTED = 50, 500
# Beyond so many rows, the CSV inside the page has only the list that is the answer.
_MOST_EMBEDDED = 10_000


@dataclass(frozen=True)
class Origin:
    """What the page says of a run beyond its summary. `finished` is an ISO time in UTC, and `inputs` are by stage."""

    campaign: str
    finished: str
    inputs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    authors_per_keyword: Mapping[str, int] = field(default_factory=dict)
    # The rows of the table `history` up to this run.
    history: Sequence[Mapping[str, object]] = ()
    # None without a warehouse.
    address: editor.Address | None = None


def _shared(answers: Answers, targets: Mapping[str, list[Target]]) -> dict[str, Any]:
    own = targets[answers.shown]
    return {
        "targets": own,
        # Where only some prefixes were solved, a gain here and there is of no use.
        "has": [*filled_columns(own), *(["gain"] if 2 * answers.gains().count(None) <= len(own) else [])],
        "cautions": brief.cautions(answers),
        "curves": charts.curves(answers, targets) if own else None,
        "trial": TrialView(answers.summary) if "trial" in answers.summary else None,
        "check": Check(answers.summary) if "scenarios" in answers.summary else None,
    }


def for_notebook(summary: Summary, targets: Mapping[str, list[Target]], most_listed: int) -> str:
    """The answers, the curve and the first targets, as a piece of HTML."""
    answers = Answers(summary)
    return filled("notebook.html.j2", answers, **_shared(answers, targets), most_listed=most_listed)


def _script() -> dict[str, str]:
    """The page's policy lets only the script with this digest run."""
    script = (resources.files(__package__) / "page.js").read_text("utf-8")
    return {"script": script, "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}


def render(lists: Lists, data: Data, origin: Origin, candidates: pa.Table | None) -> str:
    """`data` is about the algorithm that `Answers` shows. Earlier releases stored no `candidates`."""
    summary, targets = lists.summary, lists.by_algorithm
    answers = Answers(summary)
    is_private = answers.privacy.hides_opinions
    own = targets[answers.shown]
    chosen = {
        name: set(selection["targets"])
        for name, selection in summary["selections"].items()
        if not answers.privacy.hides_list(name)
    }
    has_all = sum(map(len, chosen.values())) <= _MOST_EMBEDDED
    embedded = lists.csv(*chosen) if has_all else lists.csv(answers.shown)
    shared = _shared(answers, targets)
    return filled(
        "report.html.j2",
        answers,
        **shared,
        **_script(),
        steps=charts.steps(answers, own, shared["curves"]) if own else [],
        model=editor.model(answers, candidates, origin.address),
        has_candidates=bool(candidates),
        command_to_show=editor.command_to_show(origin.address),
        most_editable=MOST_PICKS_IN_A_ROUND,
        listed_groups=sorted({row["group"] for row in own[:_MOST_LISTED] if row.get("group")}),
        version=__version__,
        origin=origin,
        brief=brief.outline(answers),
        terms=brief.terms(answers),
        about_changes=changes.sentences(answers),
        dropped=changes.by_cause(summary["changes"]) if "changes" in summary else {},
        course=changes.course(origin.history),
        unfolded=_UNFOLDED,
        most_listed=_MOST_LISTED,
        overlap={name: [len(mine & other) for other in chosen.values()] for name, mine in chosen.items()},
        distribution=charts.distribution(data, FEWEST_ANSWERS if is_private else 1),
        degrees=None if is_private else charts.degree_against_opinion(data, own),
        order=charts.in_order(data, own, with_opinions=not is_private),
        network=None if data.network is None else drawing.of(data.network, own),
        csv="data:text/csv;base64," + base64.b64encode(embedded).decode(),
        csv_has_all=has_all and len(chosen) > 1,
    )
