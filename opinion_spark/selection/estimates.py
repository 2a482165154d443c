"""Opinions for those who were not asked, from their ties to those who were.

The lift is linear in the opinions, so the best picks for uncertain opinions are the best for their expected values.
The answers are spread over the ties, and a logistic curve turns what arrives into such a value. The curve is fitted
to answers that were held out of the spreading, so it is flat where the ties say nothing.
"""

from dataclasses import dataclass

import numpy as np

from opinion_spark.engines.base import Array, Engine, Vector
from opinion_spark.opinions.facts import ENOUGH_ANSWERS, EstimateFacts

_FOLDS, _SWEEPS = 5, 16
# The curve is fitted to totals over so many bins of scores, so that no answer needs to reach the driver.
_BINS = 1024
_SCORES = (np.arange(_BINS) + 0.5) * 2 / _BINS - 1
# This much weight against a steep curve keeps it finite where the scores part the answers perfectly.
_RIDGE = 0.01
_NEWTON_STEPS = 50
# Ties that explain a smaller share than this explain little.
_LITTLE = 0.1
# So that the folds are not the order of the algorithm `random`.
_SEED_OFFSET = 7919


@dataclass(frozen=True, eq=False)
class Estimate:
    """`opinions` has the known ones as they were."""

    opinions: Vector
    facts: EstimateFacts
    warnings: list[str]


def estimate_missing(engine: Engine, values: Vector, known: Vector, seed: int = 0) -> Estimate:
    """`known` is 1 at the nodes that have an answer in `values`, and there is at least one."""
    count, total = engine.totals(known, known * values)
    mean = total / count
    centred = known * (values - mean)
    (squares,), spread = engine.totals(centred * centred), max(engine.maxima(centred, 0 - centred))
    guesses, explained = engine.constant(mean), 0.0
    if spread > 1e-12:
        folds = engine.lookup(_FOLDS * engine.uniform(seed + _SEED_OFFSET), np.arange(float(_FOLDS)))
        in_fold = [known * engine.lookup(folds, row) for row in np.eye(_FOLDS)]
        scores = _spread(engine, centred / spread, [known - held for held in in_fold])
        held_out = sum((held * score for held, score in zip(in_fold, scores, strict=True)), engine.constant(0))
        cells = known * (folds * _BINS + _bin(engine, held_out) + 1) - 1
        counts, sums = (
            each.reshape(_FOLDS, _BINS) for each in engine.group_totals(cells, _FOLDS * _BINS, known, values)
        )
        explained = _explained(counts, sums, squares)
        if trust := _trust(explained, count):
            score = sum(scores, engine.constant(0)) / _FOLDS
            curve = _curve(counts.sum(axis=0), sums.sum(axis=0))
            guesses = engine.lookup(_bin(engine, score), mean + trust * (curve - mean))
    facts = EstimateFacts(known=round(count), explained=explained)
    return Estimate(known * values + (1 - known) * guesses, facts, _doubts(facts) if count < engine.size else [])


def _spread(engine: Engine, answers: Vector, fixed: list[Vector]) -> list[Vector]:
    """With each set of answers held fixed, everyone else takes their neighbours' mean, in both directions.

    The same sweeps of a vector of ones say how much has arrived at all, so that distance does not dilute.
    """
    degree = engine.degree("out") if engine.symmetric else engine.degree("out") + engine.degree("in")
    degree = degree + (1 - (degree > 0))
    vectors = starts = [*(marks * answers for marks in fixed), *fixed]
    for _ in range(_SWEEPS):
        sums = engine.neighbour_sums("out", *vectors)
        if not engine.symmetric:
            sums = [heard + other for heard, other in zip(sums, engine.neighbour_sums("in", *vectors), strict=True)]
        vectors = [
            start + (1 - marks) * each / degree for start, marks, each in zip(starts, 2 * fixed, sums, strict=True)
        ]
    pairs = zip(vectors[: len(fixed)], vectors[len(fixed) :], strict=True)
    return [total / (arrived + (1 - (arrived > 0))) for total, arrived in pairs]


def _bin(engine: Engine, score: Vector) -> Vector:
    return engine.clip((score + 1) * (_BINS / 2), 0.5, _BINS - 0.5)


def _curve(counts: Array, sums: Array) -> Array:
    """The logistic curve at each bin, by Newton's method. One that would fall with the neighbours' opinion is flat."""
    mean = sums.sum() / counts.sum() if counts.any() else 0.5
    if not 1e-9 < mean < 1 - 1e-9 or (sums - mean * counts) @ _SCORES <= 0:
        return np.full(_BINS, mean)
    design, ridge = np.column_stack([np.ones(_BINS), _SCORES]), np.diag([1e-9, _RIDGE])
    weights = np.array([np.log(mean / (1 - mean)), 0.0])
    for _ in range(_NEWTON_STEPS):
        curve: Array = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        curvature = design.T * (counts * curve * (1 - curve)) @ design + ridge
        step = np.linalg.solve(curvature, design.T @ (sums - counts * curve) - ridge @ weights)
        weights += step / max(1.0, np.abs(step).max() / 2)
    return curve


def _explained(counts: Array, sums: Array, squares: float) -> float:
    """Each fold's answers are predicted by the curve of the others. `squares` is the answers' sum about their mean."""
    mean, saved = sums.sum() / counts.sum(), 0.0
    for own_counts, own_sums in zip(counts, sums, strict=True):
        shift = _curve(counts.sum(axis=0) - own_counts, sums.sum(axis=0) - own_sums) - mean
        saved += float(2 * shift @ (own_sums - mean * own_counts) - shift**2 @ own_counts)
    return max(0.0, saved / squares)


def _trust(explained: float, count: float) -> float:
    """The share of the curve's departure from the mean that is kept: 1 - 4 / F, for the fit's F statistic.

    So a fit within two standard errors of none, which luck gives now and then, moves no estimate.
    """
    evidence, luck = (count - 2) * explained, 4 * (1 - explained)
    return 1 - luck / evidence if evidence > max(luck, 0) else 0.0


def _doubts(facts: EstimateFacts) -> list[str]:
    known, explained = facts["known"], facts["explained"]
    if known < ENOUGH_ANSWERS:
        return [
            f"{known:,} known {'opinion is' if known == 1 else 'opinions are'} too few to tell what the ties say of "
            f"the others, so the estimates are guesses. Ask at least {ENOUGH_ANSWERS} people."
        ]
    if explained < _LITTLE:
        return [
            f"The ties explain little of how the known opinions differ ({explained:.0%}), so the estimates lie close "
            "to their mean. The list then follows from the ties, and says little of who disagrees."
        ]
    return []
