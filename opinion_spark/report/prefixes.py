"""How many targets are enough? The lift of the first few, wherever the list's curve was solved."""

from typing import NamedTuple

from opinion_spark.report.digits import amount, counted, within
from opinion_spark.report.figures import Figures


class Prefix(NamedTuple):
    targets: int
    lift: float


def solved(figures: Figures) -> list[Prefix]:
    """Of the list that is the answer. There are none if it has no lift, or if its gains are private."""
    selection, baseline = figures.selection, figures.summary["overall_opinion"]
    if figures.privacy.hides_gains(figures.shown) or selection["lift"] <= selection["lift_error"]:
        return []
    curve = enumerate(selection["overall_opinion"], 1)
    return [Prefix(count, abs(overall - baseline)) for count, overall in curve if overall is not None]


def fewest(prefixes: list[Prefix], share: float) -> int:
    """The shortest that has this share of the whole list's lift. Just that share survives rounding."""
    return next(each.targets for each in prefixes if each.lift >= (share - 1e-9) * prefixes[-1].lift)


def sentence(figures: Figures, prefix: Prefix, cost: float) -> str:
    (count, lift), error = prefix, figures.selection["lift_error"]
    text = f"With the first {counted(count, 'target')}{', if all accept,' if figures.may_decline else ''} the lift "
    text += f"is {within(lift, error)}, or {lift / figures.selection['lift']:.0%} of the whole list's"
    if not figures.privacy.hides_mean:
        text += f", and the mean opinion is {figures.mean(lift, error)}"
    return f"{text}. That costs {amount(cost)}." if figures.has_costs else f"{text}."
