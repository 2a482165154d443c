"""The network under a list that is still changing, solved roughly from the last such solution."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from opinion_spark.engines.base import Problem, Solution, Vector
from opinion_spark.selection.campaign import Campaign, State

# Errors as a share of the mean headroom: enough to steer by, enough to choose by, and enough to prove something.
ROUGH, CHOOSING, FINE = 0.25, 0.1, 0.002


class Wanted(NamedTuple):
    """Whatever the `accuracy`, the headroom is solved to within `most_error`."""

    problem: Problem
    accuracy: float
    most_error: float = math.inf


class Draft:
    """The headroom y of `problem` and the influence c in its system. Whatever else costs a pass is found on demand."""

    def __init__(self, campaign: Campaign, problem: Problem, headroom: Solution, influence: Solution) -> None:
        self.campaign, self.system, self._rhs = campaign, problem.system, problem.rhs
        self.headroom, self.influence, self._audience = headroom, influence, campaign.weights

    @staticmethod
    def without_targets(campaign: Campaign) -> "Draft":
        """From the solves that all algorithms share."""
        state = campaign.state()
        draft = Draft(campaign, campaign.problem(), state.headroom, state.influence)
        draft.state = state
        return draft

    @staticmethod
    def solved(campaign: Campaign, problem: Problem, earlier: "Draft | None", accuracy: float) -> "Draft":
        return Draft.together(campaign, earlier, Wanted(problem, accuracy))[0]

    @staticmethod
    def together(campaign: Campaign, earlier: "Draft | None", *wanted: Wanted) -> list["Draft"]:
        """On shards they share their supersteps."""
        audience, left = campaign.weights, earlier.left if earlier else campaign.room
        mean = max(left / campaign.audience_size, campaign.tolerance)
        guess = earlier.influence.values if earlier else audience / campaign.stubbornness
        aim, problems = min(wanted[0].accuracy * mean, wanted[0].most_error), []
        for problem, accuracy, most_error in wanted:
            near = earlier.headroom.values if earlier else problem.guess
            problems += [
                replace(problem, guess=near, slack=min(accuracy * mean, most_error) / aim),
                Problem(problem.system, audience, guess, transposed=True, slack=accuracy * campaign.heaviest / aim),
            ]
        found = campaign.engine.solve(problems, tolerance=max(aim, campaign.tolerance), aim=aim)
        return [Draft(campaign, each.problem, *found[2 * at : 2 * at + 2]) for at, each in enumerate(wanted)]

    @cached_property
    def absorbed(self) -> tuple[Vector, Vector]:
        """What is left of the equations without targets: the headroom and the influence that flow into each target."""
        campaign, engine, y, c = self.campaign, self.campaign.engine, self.headroom.values, self.influence.values
        if engine.symmetric:
            heard, listening = engine.neighbour_sums("out", y, c)
        else:
            (heard,), (listening,) = engine.neighbour_sums("out", y), engine.neighbour_sums("in", c)
        diagonal = campaign.stubbornness + engine.degree("out")
        return self._rhs + heard - diagonal * y, self._audience + listening - diagonal * c

    @property
    def strengths(self) -> Vector:
        return self.system.stubbornness - self.campaign.stubbornness

    @property
    def flows(self) -> tuple[Vector, Vector]:
        """The same without the residual, at the targets that have a strength."""
        (alpha, gamma), fixed, strengths = self.absorbed, 1 - self.system.free, self.strengths
        return alpha * fixed + strengths * self.headroom.values, gamma * fixed + strengths * self.influence.values

    @cached_property
    def _residual(self) -> Vector:
        return (self.absorbed[0] - self.strengths * self.headroom.values) * self.system.free

    @cached_property
    def left(self) -> float:
        """The audience's headroom."""
        return self.campaign.total(self.headroom.values)

    @cached_property
    def lift(self) -> float:
        """The true headroom is y + M r for the residual r, so c . r takes the first-order error out of its total."""
        campaign, own = self.campaign, self._audience * self.headroom.values
        fixed = 0 if campaign.fixed_headroom is None else campaign.fixed_headroom
        rest = self.influence.values * self._residual + self._audience * fixed
        # One pass gives both, which spares a cluster a job in each round.
        self.left, correction = campaign.engine.totals(own, rest)
        return campaign.room - self.left - correction

    @cached_property
    def lift_error(self) -> float:
        """What the error of c leaves in c . r, the error of the overall opinion without targets, and rounding."""
        campaign, engine = self.campaign, self.campaign.engine
        magnitude = 2 * engine.clip(self._residual, 0, math.inf) - self._residual
        second_order = self.influence.error * engine.totals(self.state.exposure * magnitude)[0]
        return second_order + campaign.baseline[1] + 1e-12 * campaign.audience_size

    @cached_property
    def state(self) -> State:
        campaign, everybody = self.campaign, self.influence
        if campaign.audience is not None or everybody.error > 0.5:
            problem = Problem(self.system, campaign.engine.constant(1), 1 / self.system.stubbornness, transposed=True)
            (everybody,) = campaign.engine.solve([problem], tolerance=0.1)
        exposure = everybody.values / (1 - everybody.error)
        return State(self.system, self.headroom, self.influence, exposure, self.headroom.error)
