"""Who hears a target: directly, or through one other person."""

from collections.abc import Sequence

from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Groups
from opinion_spark.selection.facts import Coverage, SelectionFacts


def add_coverage(campaign: Campaign, groups: Groups | None, selections: Sequence[SelectionFacts]) -> None:
    """To each selection, and to each of its groups that has some of the audience. Two passes serve all lists."""
    engine, weights = campaign.engine, campaign.weights
    reached, steps = [engine.indicator(found["targets"]) for found in selections], []
    for _ in range(2):
        heard = engine.neighbour_sums("out", *reached)
        reached = [(own + others) > 0 for own, others in zip(reached, heard, strict=True)]
        steps += [weights * each for each in reached]
    slots, count = (engine.constant(0), 1) if groups is None else (groups.slots, len(groups.labels) + 1)
    sizes, *totals = engine.group_totals(slots, count, weights, *steps)
    for found, one, two in zip(selections, totals, totals[len(selections) :], strict=False):
        found["coverage"] = _shares(one.sum(), two.sum(), sizes.sum())
        if groups is None:
            continue
        slot_of = {label: slot for slot, label in enumerate(groups.labels, 1)}
        slotted = [(slot_of[group["group"]], group) for group in found["groups"]]
        for slot, group in [*slotted, *([(0, found["ungrouped"])] if "ungrouped" in found else [])]:
            if sizes[slot] > 0:
                group["coverage"] = _shares(one[slot], two[slot], sizes[slot])
        found["unreached_groups"] = [label for label, slot in slot_of.items() if sizes[slot] > 0 and not two[slot]]


def _shares(one_step: float, two_steps: float, whole: float) -> Coverage:
    return Coverage(one_step=float(one_step / whole), two_steps=float(two_steps / whole))
