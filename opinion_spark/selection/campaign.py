"""A campaign on an engine: whose opinion counts, who is free, who may be chosen, and what a target does.

Every setting ends here, as a change to the system, to its right-hand side or to one number. The algorithms see only
the headroom y, which is how far an opinion can still move the campaign's way, and the influence c = M^T a.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from opinion_spark.engines.base import Array, Engine, Names, Problem, Solution, System, Vector, not_converged
from opinion_spark.errors import InputError
from opinion_spark.selection.facts import Goal

# Influence is of use as long as its relative error is below this, since that error is carried along.
_LOOSEST = 0.01


@dataclass(frozen=True, eq=False)
class State:
    """The network with some targets convinced.

    `exposure` is at least M^T 1, the influence on everybody. Influence j is off by at most its error times exposure j.
    """

    system: System
    headroom: Solution
    influence: Solution
    exposure: Vector
    accuracy: float

    @property
    def least_influence(self) -> Vector:
        return self.influence.values - self.influence.error * self.exposure


@dataclass(frozen=True, eq=False)
class Model:
    """How opinions settle, and whose count. `won` and `lost` are ones and zeros, and `audience` is weights.

    `expressed` is the equilibrium without targets, if an earlier stage has found it. With `after_campaign`, the
    internal opinions hold the effect of the won already, so those stay at what they would express if they were free.
    """

    internal: Vector
    stubbornness: Vector | float = 1.0
    won: Vector | None = None
    lost: Vector | None = None
    audience: Vector | None = None
    goal: Goal = "raise"
    tolerance: float = 1e-6
    expressed: Vector | None = None
    after_campaign: bool = False


@dataclass(frozen=True, eq=False)
class Terms:
    """Who may be a target, at what price, and what it then does.

    `barred` has ones for those who may not be chosen, under a name for each cause that a message can give.
    `acceptance` is each node's chance to accept. No algorithm chooses the `reluctant`, but the user may name them.
    """

    barred: Mapping[str, Vector] = field(default_factory=dict)
    costs: Vector | Literal["degree"] | None = None
    strength: float | None = None
    acceptance: Vector | float | None = None
    reluctant: Vector | None = None


class Campaign:
    """`resistance` is 1 / strength, which a target adds to M_jj, and 0 for a full convert."""

    def __init__(self, engine: Engine, model: Model, terms: Terms | None = None) -> None:
        self.engine, self.model, self.terms = engine, model, terms or Terms()
        self.internal, self.goal, self.tolerance = model.internal, model.goal, model.tolerance
        self.won, self.lost, self.audience, self.strength = model.won, model.lost, model.audience, self.terms.strength
        stubbornness, costs, acceptance = model.stubbornness, self.terms.costs, self.terms.acceptance
        self.resistance: Vector | float = 0.0 if self.strength is None else 1 / self.strength
        self.acceptance = engine.constant(acceptance) if isinstance(acceptance, int | float) else acceptance
        self.accuracy = model.tolerance * engine.sharpness
        self.uniform_stubbornness = float(stubbornness) if isinstance(stubbornness, int | float) else None
        self.stubbornness = engine.constant(stubbornness) if isinstance(stubbornness, int | float) else stubbornness
        self.costs = 1 + engine.degree("in") if isinstance(costs, str) else costs
        self.free = _without(engine.constant(1), model.won, model.lost)
        self.approachable = _without(self.free, *self.terms.barred.values())
        self._eligible, self._undecided = _without(self.approachable, self.terms.reluctant), self.free
        # The weight of one's internal opinion. It is less than the stubbornness where the campaign has a part in that.
        self._own_weight = self.stubbornness
        # Undirected, with one stubbornness and nobody fixed, M^T 1 = 1 / q and sum z = sum s need no solve.
        is_free = model.won is None and model.lost is None
        self._conserving = engine.symmetric and is_free and self.uniform_stubbornness is not None
        self._guess = self.headroom_of(model.internal if model.expressed is None else model.expressed)
        self._base: State | None = None
        self._check()
        # The headroom of the nodes that are not free, unless it is 0 for all of them, and the most by which it is off.
        self.fixed_headroom, self._fixed_error = model.lost, 0.0
        if model.after_campaign and model.won is not None:
            self._hold(model.won)

    def _hold(self, won: Vector) -> None:
        """That headroom is not negative, so neither is the right-hand side, and every bound holds."""
        unfixed = Campaign(self.engine, replace(self.model, won=None)).problem()
        (solution,) = self.engine.solve([unfixed], tolerance=self.tolerance, aim=self.tolerance / 100)
        held = won * self.engine.clip(solution.values, 0, 1)
        self.fixed_headroom = held if self.lost is None else held + self.lost
        self._guess, self._fixed_error = solution.values, solution.error

    def _check(self) -> None:
        if self.won is not None and self.lost is not None:
            both, _ = self.engine.best(self.won, self.won * self.lost, 1)
            if both:
                raise InputError(f"{both[0]!r} is in both --won and --lost. Take it out of one list.")
        if not self.audience_size > 0:
            raise InputError("--audience is empty: no node has a weight above 0. Name at least one node in it.")

    @property
    def sign(self) -> int:
        """Which way the overall opinion moves."""
        return 1 if self.goal == "raise" else -1

    def with_resistance(self, resistance: Vector) -> "Campaign":
        """The same campaign, where every target accepts and has a strength of its own."""
        self.state()  # So that both have the same one, and can share its columns.
        other = copy.copy(self)
        other.resistance, other.acceptance = resistance, None
        return other

    def admitting(self, names: Names) -> "Campaign":
        """The same campaign, where these may be chosen though they are reluctant."""
        if not names or self.terms.reluctant is None:
            return self
        other = copy.copy(self)
        other._eligible = (self._eligible + self.engine.indicator(names)) > 0
        vars(other).pop("eligible_count", None)
        return other

    def after(self, targets: Names, *, internally: bool = False) -> "Campaign":
        """The campaign that is left once these are convinced, as in i-Campaign if `internally`."""
        marks = self.engine.indicator(targets)
        terms = replace(self.terms, barred={**self.terms.barred, "--include": marks}, acceptance=self.acceptance)
        if internally:
            internal = self.headroom_of(self.headroom_of(self.internal) * (1 - marks))
            return self._holding_the_same(replace(self.model, internal=internal), terms)
        system = self._system(marks)
        won = self.free - system.free + (0 if self.won is None else self.won)
        other = self._holding_the_same(replace(self.model, stubbornness=system.stubbornness, won=won), terms)
        other.resistance, other._own_weight = self.resistance, self._own_weight
        other._undecided = self.undecided(targets)
        return other

    def _holding_the_same(self, model: Model, terms: Terms) -> "Campaign":
        """Those who are convinced from now on go all the way, also after a campaign."""
        other = Campaign(self.engine, replace(model, expressed=None, after_campaign=False), terms)
        other.fixed_headroom, other._fixed_error = self.fixed_headroom, self._fixed_error
        return other

    def resistance_at(self, names: Names) -> Array:
        if isinstance(self.resistance, float):
            return np.full(len(names), self.resistance)
        return self.engine.gather(names, self.resistance)[0]

    @property
    def members(self) -> Vector:
        """1 for those whose opinion counts at all."""
        return self.engine.constant(1) if self.audience is None else self.audience > 0

    @property
    def weights(self) -> Vector:
        """How much each opinion counts."""
        return self.engine.constant(1) if self.audience is None else self.audience

    @cached_property
    def audience_size(self) -> float:
        return self.engine.size if self.audience is None else self.engine.totals(self.audience)[0]

    @cached_property
    def component_audience(self) -> Vector:
        """At least the audience's weight in each node's connected component."""
        return self.engine.component_totals(self.weights)

    @cached_property
    def heaviest(self) -> float:
        """The largest weight in the audience."""
        return 1.0 if self.audience is None else self.engine.maxima(self.audience)[0]

    @cached_property
    def eligible_count(self) -> int:
        return round(self.engine.totals(self._eligible)[0])

    def eligible(self, picks: Names = ()) -> Vector:
        return _without(self._eligible, self.marks(picks))

    def undecided(self, picks: Names) -> Vector:
        """The nodes that are not picked, won or lost."""
        return _without(self._undecided, self.marks(picks))

    def marks(self, picks: Names) -> Vector | None:
        return self.engine.indicator(picks) if picks else None

    def headroom_of(self, opinions: Vector) -> Vector:
        """It also turns headroom back into opinions."""
        return 1 - opinions if self.goal == "raise" else opinions

    def total(self, opinions: Vector) -> float:
        return self.engine.totals(opinions if self.audience is None else opinions * self.audience)[0]

    def problem(self, targets: Vector | None = None, *, internal: Vector | None = None) -> Problem:
        """A y = Q (1 - s) for the headroom, which is 0 at the won nodes, unless they are held, and 1 at the lost."""
        system = self._system(targets)
        rhs = self._own_weight * self.headroom_of(self.internal if internal is None else internal)
        return Problem(system, rhs if self.fixed_headroom is None else rhs + self._from_fixed, self._guess)

    def _system(self, targets: Vector | None) -> System:
        if targets is None or (isinstance(self.resistance, float) and not self.resistance):
            return System(self.stubbornness, _without(self.free, targets))
        if isinstance(self.resistance, float):
            return System(self.stubbornness + targets / self.resistance, self.free)
        converts = 1 - (self.resistance > 0)
        strengths = targets * (1 - converts) / (self.resistance + converts)
        return System(self.stubbornness + strengths, _without(self.free, targets * converts))

    def headroom_with_equal_opinions(self) -> Vector:
        """If everybody had the mean internal opinion. With nobody fixed it is the same for all, and 1 serves."""
        engine = self.engine
        if (self.won is None or self.model.after_campaign) and self.lost is None:
            return engine.constant(1)
        mean = engine.constant(engine.totals(self.internal)[0] / engine.size)
        return engine.solve([self.problem(internal=mean)], tolerance=self.tolerance)[0].values

    @cached_property
    def _from_fixed(self) -> Vector:
        assert self.fixed_headroom is not None
        return self.engine.neighbour_sums("out", self.fixed_headroom)[0]

    def equilibria(self, problems: Sequence[Problem], aim: float | None = None) -> list[Solution]:
        """The expressed opinions z for each problem."""
        return [self.equilibrium(each) for each in self.engine.solve(problems, tolerance=self.tolerance, aim=aim)]

    def equilibrium(self, headroom: Solution) -> Solution:
        return Solution(self._opinions(headroom.values), headroom.error + self._fixed_error)

    def _opinions(self, headroom: Vector) -> Vector:
        whole = headroom if self.fixed_headroom is None else headroom + self.fixed_headroom
        return self.engine.clip(self.headroom_of(whole), 0, 1)

    @cached_property
    def expressed(self) -> Vector:
        """The equilibrium without targets."""
        return self._opinions(self.state().headroom.values) if self.model.expressed is None else self.model.expressed

    def overall_opinion(self, expressed: Vector) -> float:
        """g without targets."""
        return self.total(self.internal if self._conserving and self.audience is None else expressed)

    @cached_property
    def baseline(self) -> tuple[float, float]:
        """g without targets as closely as it is known, and the most by which that can be off."""
        if self._conserving and self.audience is None:
            return self.total(self.internal), 0.0
        if self._base:
            headroom = self._base.headroom
        else:
            (headroom,) = self.engine.solve([self.problem()], tolerance=self.tolerance, aim=self.accuracy)
            self._guess = headroom.values
        return self.total(self._opinions(headroom.values)), headroom.error * self.audience_size

    @property
    def room(self) -> float:
        """The lift if everybody agreed with the campaign."""
        overall, _ = self.baseline
        return self.audience_size - overall if self.goal == "raise" else overall

    def state(self, picks: Names = (), accuracy: float | None = None) -> State:
        accuracy = accuracy or self.accuracy
        if not picks and self._base and self._base.accuracy <= accuracy:
            return self._base
        state = self._solve_state(picks, accuracy)
        if not picks:
            self._base, self._guess = state, state.headroom.values
        return state

    def _solve_state(self, picks: Names, accuracy: float) -> State:
        forward, known = self.problem(self.marks(picks)), self._base
        system, problems = forward.system, [forward]
        conserving = self._conserving and not picks
        if not conserving:
            guess = known.exposure if known else 1 / self.stubbornness
            problems.append(Problem(system, self.engine.constant(1), guess, transposed=True))
        if self.audience is not None:
            earlier = known.influence.values / self.heaviest if known else None
            problems.append(Problem(system, self.audience / self.heaviest, earlier, transposed=True))
        headroom, *backward = self.engine.solve(problems, tolerance=max(_LOOSEST, self.tolerance), aim=accuracy)
        if headroom.error > self.tolerance:
            raise not_converged(self.engine.name, headroom.error, self.tolerance)
        everybody = influence = Solution(1 / self.stubbornness, 0.0) if conserving else backward[0]
        if self.audience is not None:
            influence = Solution(backward[-1].values * self.heaviest, backward[-1].error * self.heaviest)
        return State(system, headroom, influence, everybody.values / (1 - everybody.error), accuracy)


def stubbornness_from(engine: Engine, susceptibility: Vector | float) -> Vector:
    """The q at which z_i = l (the mean of what i hears) + (1 - l) s_i. One who hears nobody has 1."""
    degree = engine.degree("out")
    return degree * (1 - susceptibility) / susceptibility + (1 - (degree > 0))


def _without(nodes: Vector, *others: Vector | None) -> Vector:
    for marks in others:
        if marks is not None:
            nodes = nodes * (1 - marks)
    return nodes
