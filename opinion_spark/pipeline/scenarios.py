"""The scenarios of a check. Each changes one setting."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from opinion_spark import settings
from opinion_spark.errors import InputError, suggestion
from opinion_spark.flags import Value
from opinion_spark.sources.loading import Source

# Each setting that may vary, with the first stage that it bears on.
STAGE_OF = {
    **{
        each.name: stage for stage in ("ingest", "opinions", "equilibrium") for each in fields(settings.SECTIONS[stage])
    },
    **{"seed": "opinions", "accept": "select", "strength": "select"},
}
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_FORM = "--vary takes SETTING=V1,V2, as in --vary stubbornness=0.1,10"


@dataclass(frozen=True)
class Scenario:
    """A value of None drops the setting. A caller's `table` stands in for the value, which then only describes it."""

    setting: str
    value: Value
    table: Source = field(default=None, compare=False)

    def __str__(self) -> str:
        value = "+".join(self.value) if isinstance(self.value, tuple) else "" if self.value is None else self.value
        return f"{self.setting}={value:g}" if isinstance(value, float) else f"{self.setting}={value}"

    @property
    def is_built_in(self) -> bool:
        """Whether its value is one that only a scenario can have."""
        return self.table is None and (self in (NO_WEIGHTS, EQUAL_OPINIONS) or self.factor is not None)

    @property
    def factor(self) -> float | None:
        """Of stubbornness=x10, which scales everybody's own."""
        found = self.setting == "stubbornness" and re.fullmatch(r"x(\d*\.?\d+)", str(self.value))
        return float(found[1]) or None if found else None


NO_WEIGHTS = Scenario("weights", "none")
EQUAL_OPINIONS = Scenario("opinions", "equal")


def parse(text: str) -> list[Scenario]:
    """From SETTING=V1,V2. The items of a value that is a list have + between them, and an empty one is no value."""
    setting, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"{_FORM}, not {text!r}.")
    return [of(setting.strip().lstrip("-").replace("-", "_"), value.strip()) for value in values.split(",")]


def of(setting: str, value: Any) -> Scenario:
    """The value is checked as the setting's own would be."""
    if setting == NO_WEIGHTS.setting and value in (NO_WEIGHTS.value, None):
        return NO_WEIGHTS
    require_variable(setting)
    if isinstance(value, str) and settings.kinds(setting) == (bool,):
        value = _TRUTH.get(value.lower(), value)
    elif isinstance(value, str) and settings.kinds(setting) == (settings.TEXTS,):
        value = value.replace("+", ",")
    given = settings.typed({setting: None if value == "" else value}, "--vary: ")
    return Scenario(setting, given.get(setting))


def require_variable(setting: str) -> None:
    if setting not in STAGE_OF:
        cure = suggestion(setting, STAGE_OF) if setting not in settings.FIELDS else " Use select or evaluate for that."
        raise InputError(
            f"--vary takes a setting of the graph, the opinions or the model, or weights=none, not {setting!r}.{cure}"
        )


def usual(own: Mapping[str, Value], is_weighted: bool) -> list[Scenario]:
    """What a planner seldom knows, for a campaign with the settings `own`."""
    stubbornness, accept = own.get("stubbornness"), own.get("accept")
    firmness = (stubbornness / 10, stubbornness * 10) if isinstance(stubbornness, int | float) else ("x0.1", "x10")
    return [
        *(Scenario("stubbornness", value) for value in firmness),
        Scenario("stubbornness", 1.0) if own.get("susceptibility") == 0.5 else Scenario("susceptibility", 0.5),
        *([NO_WEIGHTS] if is_weighted else []),
        EQUAL_OPINIONS,
        Scenario("accept", accept / 2 if isinstance(accept, int | float) else 0.5),
    ]
