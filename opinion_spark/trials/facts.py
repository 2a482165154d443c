"""What a trial and its results are stored and reported as. Every range is a 95% one."""

from typing import Literal, NotRequired, TypedDict

from opinion_spark.flags import Value

Firmness = Literal["stubbornness", "susceptibility"]
# How well a group's mean opinion in one survey correlates with that in the next, unless the user knows better.
USUAL_RETEST = 0.8


class ArmSize(TypedDict):
    groups: int
    people: int
    targets: int


class TrialFacts(TypedDict):
    """`treated` and `control` name the groups, and those `left_out` have no target. `targets` is the whole list.

    The effects are changes of a group's mean opinion. `ties_between` is a share of the weight of the arms' ties.
    """

    treated: list[str]
    control: list[str]
    left_out: list[str]
    targets: list[str]
    sizes: dict[str, ArmSize]
    detectable_effect: float
    predicted_effect: float
    ties_between: float
    retest: float
    warnings: list[str]


class ArmAnswers(TypedDict):
    """How many of an arm's `people` gave a later answer, and its groups' mean opinion among those."""

    people: int
    answers: int
    before: float
    after: float


class ExposureBand(TypedDict):
    """People with about the same `exposure`: their mean move in each arm, and in the treated one as `fitted`."""

    exposure: float
    treated: float
    control: float
    fitted: float
    answers: int


class LearnedFacts(TypedDict):
    """Either the stubbornness or the susceptibility is `fitted`. `persuasion` is None if too few targets answered.

    A stubbornness of None is an infinite one, or none at all if the targets did not move. `next` has the settings for
    the next list, and `vary` the values to check it at. `commands` spell both out for a warehouse.
    """

    effect: float
    effect_range: list[float]
    predicted_effect: float
    arms: dict[str, ArmAnswers]
    persuasion: float | None
    persuasion_range: list[float] | None
    predicted_persuasion: float
    targets_moved: bool
    influence_detected: bool
    fitted: Firmness
    stubbornness: NotRequired[float | None]
    stubbornness_range: NotRequired[list[float | None]]
    susceptibility: NotRequired[float | None]
    susceptibility_range: NotRequired[list[float | None]]
    by_exposure: list[ExposureBand]
    next: dict[str, Value]
    vary: list[float]
    commands: NotRequired[list[str]]
    warnings: list[str]
