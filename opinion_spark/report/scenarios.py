"""A check in words: the scenarios, the worst of them, who is chosen in all, and how soon the lift arrives."""

from dataclasses import dataclass

from opinion_spark.report.digits import counted, within
from opinion_spark.selection.facts import ScenarioFacts
from opinion_spark.summary import Summary

_MOST_NAMED = 10
_LABELS = {("weights", "none"): "no weights", ("opinions", "equal"): "equal opinions"}


def label(scenario: ScenarioFacts) -> str:
    setting, value = scenario["setting"].replace("_", "-"), scenario["value"]
    if value is None or value is False:
        return f"no {setting}"
    if isinstance(value, float):
        return f"{value * 100:.3g}% accept" if setting == "accept" else f"{setting} {value:.6g}"
    text = "" if value is True else value if isinstance(value, str | int) else ", ".join(value)
    return _LABELS.get((setting, str(text)), f"{setting} {text}".rstrip())


@dataclass(frozen=True)
class Check:
    summary: Summary

    @property
    def _size(self) -> int:
        return len(self.summary["selections"][self.summary["checked"]]["targets"])

    def columns(self) -> dict[str, list[str]]:
        scenarios = self.summary["scenarios"]
        columns = {
            "scenario": [label(each) for each in scenarios],
            "share": [f"{each['share']:.1%}" for each in scenarios],
            "the list's lift": [within(each["lift"], decimals=1) for each in scenarios],
            "fresh picks' lift": [within(each["fresh_lift"], decimals=1) for each in scenarios],
            "in common": [f"{each['in_common']:,} of {self._size:,}" for each in scenarios],
        }
        if any(each["absent"] for each in scenarios):
            columns["not in the graph"] = [f"{each['absent']:,}" for each in scenarios]
        return columns

    def worst_case(self) -> str:
        scenarios = self.summary["scenarios"]
        worst = min(scenarios, key=lambda each: each["share"])
        where = f"In the worst of {len(scenarios)} scenarios," if len(scenarios) > 1 else "In the scenario"
        return (
            f"{where} {label(worst)}, the list has {worst['share']:.1%} of the lift of the picks "
            "made for that scenario."
        )

    def chosen_in_all(self) -> str:
        names = [name for name in self.summary["chosen_in_all"] if name not in self.summary.get("withdrawn", ())]
        if not names:
            return "No target is chosen in every scenario."
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return (
            f"{len(names):,} of the {counted(self._size, 'target')} {'is' if len(names) == 1 else 'are'} chosen in "
            f"every scenario: {', '.join(names[:_MOST_NAMED])}{more}."
        )

    def arrival(self) -> str:
        steps = self.summary["arrival"]
        rounds, shares = (
            f"{', '.join(items[:-1])} and {items[-1]}"
            for items in ([str(step["rounds"]) for step in steps], [f"{step['share']:.0%}" for step in steps])
        )
        accepting = ", if all accept" if "expected_lift" in self.summary["selections"][self.summary["checked"]] else ""
        return f"After {rounds} rounds of averaging, {shares} of the lift has arrived{accepting}."
