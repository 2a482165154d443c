"""What a second survey says of a trial: the effect, the targets' own move, and the influence."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opinion_spark.engines.base import Vector
from opinion_spark.errors import InputError
from opinion_spark.trials import influence
from opinion_spark.trials.arms import FEWEST_GROUPS, Arms, Survey
from opinion_spark.trials.estimates import Estimate, arm_difference
from opinion_spark.trials.facts import ArmAnswers, ExposureBand, Firmness, LearnedFacts
from opinion_spark.trials.influence import NO_FIT, RATIOS, Fit, Spread

# No figure rests on fewer answers in an arm, which also keeps each of them private.
_FEWEST_ANSWERS, _FEWEST_TARGETS = 15, 5
_MOST_BANDS, _FINE_BANDS = 8, 1000


@dataclass(frozen=True, eq=False)
class Premises:
    """What the list was chosen under. The nodes that are not `free` were won or lost before the trial.

    `predicted` is each node's move in the model, and `sign` the way that the campaign pushes. Some of those who have
    `accepted` since may be on no list, such as a target's substitute.
    """

    free: Vector
    audience: Vector
    predicted: Vector
    sign: int = 1
    firmness: Firmness = "stubbornness"
    accepted: Vector | None = None


def learn(arms: Arms, premises: Premises, first: Survey, second: Survey, label: str) -> LearnedFacts:
    """`label` names the second survey in a message. `next` gets the fitted setting alone."""
    engine, asked = arms.engine, premises.free * premises.audience
    _require_news(arms, first, second, label)
    effect, answers = _effect(arms, asked, first, second, label)
    persuasion, fit = None, NO_FIT
    typical = engine.totals(engine.degree("out"))[0] / engine.size
    by_degree = premises.firmness == "susceptibility"
    unit = engine.degree("out") + (1 - (engine.degree("out") > 0)) if by_degree else engine.constant(typical or 1)
    listed = arms.targets
    if premises.accepted is not None:  # Or their own move would be taken for influence.
        arms = replace(arms, targets=(listed + premises.accepted * premises.free * arms.treated) > 0)
    spread = Spread(arms, listed, premises.free, unit)

    (heard,) = arms.totals(arms.targets * second.answered)
    if all(heard[own].sum() >= _FEWEST_TARGETS and own.sum() > 1 for own in arms.counting(heard > 0)):
        differences = influence.persuasion(arms, first, second)
        persuasion = Estimate.jackknifed(differences[np.append(True, heard > 0)], int((heard > 0).sum()) - 2)
    moved = persuasion is not None and min(premises.sign * end for end in persuasion.range()) > 0
    if moved:
        fit = influence.fit(spread, first, second, differences)

    def value(ratio: float) -> float | None:
        return 1 / (1 + ratio) if by_degree else ratio * typical if np.isfinite(ratio) else None

    def usable(ratio: float) -> float:
        """Within the solved values, and to the digits that anybody would type."""
        return float(f"{value(float(np.clip(ratio, RATIOS[-1], max(RATIOS[0], fit.lowest)))):.3g}")

    is_fitted, ends = fit is not NO_FIT, (fit.highest, fit.lowest) if by_degree else (fit.lowest, fit.highest)
    facts = LearnedFacts(
        effect=effect.value,
        effect_range=effect.range(),
        predicted_effect=arms.contrast(premises.predicted, asked * second.answered),
        arms=answers,
        persuasion=persuasion.value if persuasion else None,
        persuasion_range=persuasion.range() if persuasion else None,
        predicted_persuasion=arms.mean_difference(premises.predicted, listed),
        targets_moved=moved,
        influence_detected=bool(np.isfinite(fit.highest)),
        fitted=premises.firmness,
        by_exposure=_bands(spread, fit, first, second) if is_fitted else [],
        next={premises.firmness: usable(fit.ratio)} if is_fitted else {},
        vary=list(dict.fromkeys(map(usable, ends))) if is_fitted else [],
        warnings=_about_response(answers),
    )
    found, found_range = value(fit.ratio) if is_fitted else None, [value(end) for end in ends]
    if by_degree:
        return {**facts, "susceptibility": found, "susceptibility_range": found_range}
    return {**facts, "stubbornness": found, "stubbornness_range": found_range}


def _require_news(arms: Arms, first: Survey, second: Survey, label: str) -> None:
    both, change = first.answered * second.answered, second.opinions - first.opinions
    twice, changed = arms.engine.totals(both, both * (change * change > 1e-18))
    if twice and not changed:
        raise InputError(
            f"{label} is the first survey again: all {round(twice):,} people who are in both give the same answer. "
            "Give the answers from after the campaign. For another column, give --opinion-columns value=NAME."
        )


def _effect(
    arms: Arms, asked: Vector, first: Survey, second: Survey, label: str
) -> tuple[Estimate, dict[str, ArmAnswers]]:
    """Both means of a group are over the same people: those who gave a later answer."""
    weights = asked * second.answered
    people, answers, weight, before, after = arms.totals(
        asked > 0, weights > 0, weights, weights * first.opinions, weights * second.opinions
    )
    counts, found = answers > 0, {}
    best_rate = max(answers[own].sum() / max(people[own].sum(), 1) for own in arms.by_name.values())
    for name, own in arms.by_name.items():
        size, count, reached = round(people[own].sum()), round(answers[own].sum()), own & counts
        if count < max(_FEWEST_ANSWERS, size * best_rate / 10) or 2 * reached.sum() < FEWEST_GROUPS:
            raise InputError(
                f"{label} reaches hardly anybody in the {name} arm: {count:,} of its {size:,} people, in "
                f"{reached.sum():,} of its {own.sum():,} groups. Survey both arms alike. Each needs at least "
                f"{_FEWEST_ANSWERS} answers from {FEWEST_GROUPS // 2} groups."
            )
        earlier, later = (float((total[reached] / weight[reached]).mean()) for total in (before, after))
        found[name] = ArmAnswers(people=size, answers=count, before=earlier, after=later)
    means = before[counts] / weight[counts], after[counts] / weight[counts]
    return arm_difference(*means, arms.is_treated[counts].astype(float))[0], found


def _about_response(answers: dict[str, ArmAnswers]) -> list[str]:
    treated, control = (answers[name]["answers"] / answers[name]["people"] for name in ("treated", "control"))
    if abs(treated - control) < min(0.1, max(treated, control) / 4):
        return []
    return [
        f"{treated:.0%} of the treated arm answered the second survey, and {control:.0%} of the control arm. If the "
        "campaign changed who answers, the effect is off by more than its range says."
    ]


def _bands(spread: Spread, fit: Fit, first: Survey, second: Survey) -> list[ExposureBand]:
    """By exposure to the whole list, which a control group has too. Bands hold about equal shares of all exposure."""
    arms, engine, ratio = spread.arms, spread.arms.engine, [min(fit.ratio, RATIOS[0])]
    (exposure,), (real,) = (spread.exposures(each, ratio) for each in (spread.listed, arms.targets * arms.treated))
    others, move = second.answered * spread.free * (1 - arms.targets), second.opinions - first.opinions
    fine = engine.clip(exposure / engine.maxima(exposure * others)[0], 0, 1) * (_FINE_BANDS - 1)
    columns = [others * arm * each for arm in (arms.treated, arms.control) for each in (1, exposure, move, real)]
    sums = np.reshape(engine.group_totals(fine, _FINE_BANDS, *columns), (2, 4, _FINE_BANDS))[..., ::-1]
    running, edges = np.insert(sums.cumsum(axis=-1), 0, 0, axis=-1), [0]
    for place in range(1, _FINE_BANDS):
        band, rest = running[..., place] - running[..., edges[-1]], running[..., -1] - running[..., place]
        is_wide = band[:, 1].sum() * _MOST_BANDS >= running[:, 1, -1].sum()
        if is_wide and min(*band[:, 0], *rest[:, 0]) >= _FEWEST_ANSWERS:
            edges.append(place)
    bands = []
    for start, end in pairwise([*edges, _FINE_BANDS]) if len(edges) > 1 else ():
        band = running[..., end] - running[..., start]
        (_, near, treated, reached), (_, _, control, spilled) = (band / band[:, :1]).tolist()
        fitted = control + fit.move * (reached - spilled) * min(1.0, RATIOS[0] / fit.ratio)
        answers = round(band[:, 0].sum())
        bands.append(ExposureBand(exposure=near, treated=treated, control=control, fitted=fitted, answers=answers))
    return bands[::-1]
