"""A trial in words, a table and a chart. Every mean rests on many answers, so none is private."""

import math
import re
from dataclasses import dataclass

from opinion_spark.flags import flag
from opinion_spark.report.charts import Axis, Chart, Series
from opinion_spark.report.digits import counted
from opinion_spark.report.privacy import Privacy
from opinion_spark.summary import Summary
from opinion_spark.trials.facts import LearnedFacts

_TREATED, _CONTROL = "#0072b2", "#d55e00"
_MOST_NAMED = 30


def _change(value: float) -> str:
    """Two digits, and at least three places."""
    places = max(3, 1 - math.floor(math.log10(abs(value)))) if abs(value) > 1e-6 else 3
    return f"{round(value, places) + 0.0:+.{places}f}"


def _with_range(value: float, ends: list[float]) -> str:
    return f"{_change(value)} (95% range {_change(ends[0])} to {_change(ends[1])})"


def _digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


@dataclass(frozen=True)
class TrialView:
    summary: Summary

    @property
    def learned(self) -> LearnedFacts | None:
        return self.summary.get("learned")

    @property
    def _sign(self) -> int:
        return -1 if self.summary.get("goal") == "lower" else 1

    def headline(self) -> str:
        if (learned := self.learned) is None:
            treated, control = (self.summary["trial"]["sizes"][arm] for arm in ("treated", "control"))
            return (
                f"Approach the {counted(treated['targets'], 'target')} in the {treated['groups']:,} treated groups, "
                f"and leave the {control['groups']:,} control groups alone."
            )
        (low, high), effect = learned["effect_range"], _with_range(learned["effect"], learned["effect_range"])
        if low <= 0 <= high:
            return f"No effect can be detected: the treated groups' mean opinion differs by {effect}."
        against = ", which is against its goal" if learned["effect"] * self._sign < 0 else ""
        return f"The campaign moved the treated groups' mean opinion by {effect}{against}."

    def sentences(self) -> list[str]:
        if (learned := self.learned) is None:
            return self._prospects()
        return [self._prediction(learned), self._persuasion(learned), self._influence(learned)]

    def _prospects(self) -> list[str]:
        trial = self.summary["trial"]
        detectable, predicted = trial["detectable_effect"], trial["predicted_effect"]
        verdict = "That is too little for this trial: add groups or targets."
        if abs(predicted) >= detectable:
            share = math.ceil(100 * detectable / abs(predicted))
            verdict = f"The trial is large enough if at least {share}% of that is real."
        found = [
            f"Four times in five, this trial would detect a change of {_change(detectable)[1:]} in a group's mean "
            "opinion. That assumes that as many answer again, and that the groups' means in two surveys correlate by "
            f"{trial['retest']:g} (--retest).",
            f"The model predicts {_change(predicted)}. {verdict}",
            f"{trial['ties_between']:.1%} of the ties join the two arms, and blur the comparison."
            if trial["ties_between"]
            else "No tie joins the two arms.",
        ]
        if left_out := len(trial["left_out"]):
            found.append(f"In neither arm, for want of a target or an audience: {counted(left_out, 'group')}.")
        return found

    def _prediction(self, learned: LearnedFacts) -> str:
        predicted, effect, (low, high) = learned["predicted_effect"], learned["effect"], learned["effect_range"]
        start = f"The model predicted {_change(predicted)}"
        if low <= predicted <= high:
            return f"{start}, which is within that range."
        if low <= 0 <= high or predicted * effect <= 0:
            return f"{start}, which the trial rules out."
        ratio = predicted / effect
        return f"{start}: {f'{ratio:,.1f} times' if ratio > 1 else f'only {ratio:.0%} of'} what happened."

    def _persuasion(self, learned: LearnedFacts) -> str:
        moved, ends = learned["persuasion"], learned["persuasion_range"]
        if moved is None or ends is None:
            return "Too few targets answered in one of the arms to tell how far they moved."
        return (
            f"The targets themselves moved by {_with_range(moved, ends)}, those who declined included. The model had "
            f"{_change(learned['predicted_persuasion'])}."
        )

    def _influence(self, learned: LearnedFacts) -> str:
        name = learned["fitted"]
        if not learned["targets_moved"]:
            return f"No influence can be detected, and no {name} fitted: that takes targets who are seen to move."
        by_share = name == "susceptibility"
        value = learned.get("susceptibility") if by_share else learned.get("stubbornness")
        low, high = learned["susceptibility_range"] if by_share else learned["stubbornness_range"]
        if value is not None and low is not None and high is not None and learned["influence_detected"]:
            own = self.summary["settings"].get(name)
            return (
                f"Influence is detected: the nearer people are to a target, the more they moved. A {name} of "
                f"{_digits(value)} fits best (95% range {_digits(low)} to {_digits(high)})."
                + (f" The list was chosen at {_digits(own)}." if isinstance(own, float) else "")
            )
        bound = ""
        if by_share and high is not None and high < 1:
            bound = f" The susceptibility is at most {_digits(high)}."
        elif low and not by_share:
            bound = f" The stubbornness is at least {_digits(low)}."
        return f"No influence can be detected: the answers also fit nobody being moved through their ties.{bound}"

    def columns(self) -> dict[str, list[str]]:
        sizes = self.summary["trial"]["sizes"]
        columns = {
            "arm": list(sizes),
            "groups": [f"{each['groups']:,}" for each in sizes.values()],
            "people": [f"{each['people']:,}" for each in sizes.values()],
            "targets": [f"{each['targets']:,}" for each in sizes.values()],
        }
        if (learned := self.learned) is None:
            return columns
        arms = [learned["arms"][name] for name in sizes]
        return columns | {
            "answered": [f"{each['answers'] / each['people']:.0%}" for each in arms],
            "before": [f"{each['before']:.3f}" for each in arms],
            "after": [f"{each['after']:.3f}" for each in arms],
            "change": [f"{each['after'] - each['before']:+.3f}" for each in arms],
        }

    def groups(self, most: int | None = _MOST_NAMED) -> dict[str, list[str]]:
        """By arm, with how many more there are at the end."""
        trial = self.summary["trial"]
        return {
            arm: [*names[:most], *([f"and {len(names) - most:,} more"] if most and len(names) > most else [])]
            for arm, names in (("Treated", trial["treated"]), ("Control", trial["control"]))
        }

    def comparison(self) -> list[tuple[str, str, float]]:
        """The predicted and the observed effect, each with its text and the length of its bar in percent."""
        if (learned := self.learned) is None:
            return []
        predicted, effect = learned["predicted_effect"] * self._sign, learned["effect"] * self._sign
        longest = max(predicted, effect, 1e-12)
        return [
            ("predicted", _change(learned["predicted_effect"]), 100 * max(predicted, 0) / longest),
            ("observed", _with_range(learned["effect"], learned["effect_range"]), 100 * max(effect, 0) / longest),
        ]

    def next_steps(self) -> list[str]:
        if (learned := self.learned) is None:
            return ["Hand on the list with `export`. Afterwards, survey both arms alike and run `learn --after FILE`."]
        hidden = self.summary["settings"].keys() - Privacy(self.summary).settings().keys()
        if "commands" not in learned:
            shown = {name: "..." if name in hidden else repr(value) for name, value in learned["next"].items()}
            keywords = ", ".join(map("=".join, shown.items()))
            return [f"For the next list, select on the second survey with {keywords}."]
        select, *check = learned["commands"]
        for name in hidden:
            select = re.sub(rf"'?{flag(name)}[ =](?:'[^']*'|\S+)", f"{flag(name)} AS-BEFORE", select)
        lines = ["The next list, which may hold every group:", f"  {select}"]
        return [*lines, "Then check it over the fitted range:", f"  {check[0]}"] if check else lines

    def chart(self) -> Chart | None:
        """The observed move against the modelled exposure."""
        if not (bands := self.learned["by_exposure"] if self.learned else []):
            return None
        treated = [(band["exposure"], band["treated"]) for band in bands]
        control = [(band["exposure"], band["control"]) for band in bands]
        fitted = [(band["exposure"], band["fitted"]) for band in bands]
        moves = [0.0, *(move for _, move in treated + control + fitted)]
        step = Axis.linear("", max(moves) - min(moves)).ticks[1]
        ticks = [round(step * n, 12) for n in range(math.floor(min(moves) / step), math.floor(max(moves) / step) + 2)]
        series = [
            Series("line", fitted, _TREATED, "treated, as fitted", dashes="6 3"),
            Series("rings", control, _CONTROL, "control"),
            Series("dots", treated, _TREATED, "treated"),
        ]
        exposure = Axis.linear("modelled exposure to the list", 1.05 * bands[-1]["exposure"])
        return Chart("The move against the exposure", exposure, Axis("mean move", ticks[0], ticks[-1], ticks), series)
