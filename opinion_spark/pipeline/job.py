"""What a front end asks of the pipeline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from opinion_spark import settings
from opinion_spark.flags import Value
from opinion_spark.pipeline.scenarios import Scenario
from opinion_spark.sources.loading import Source


@dataclass(frozen=True)
class Job:
    """A command with the settings that were given. In `frames`, the caller's tables stand in for some.

    With `inherits`, a command for one stage builds on the campaign's earlier stages and their settings.
    With `scenarios` the job ends in a check, against the usual ones if there are none.
    """

    command: str
    inputs: Sequence[str] = ()
    given: Mapping[str, Value] = field(default_factory=dict)
    frames: Mapping[str, Source] = field(default_factory=dict)
    inherits: bool = True
    scenarios: Sequence[Scenario] | None = None

    def __post_init__(self) -> None:
        settings.check({**self.given, "inputs": self.inputs})

    @property
    def options(self) -> settings.JobOptions:
        return settings.options(settings.JobOptions, self.given)

    @property
    def has_input(self) -> bool:
        return bool(self.inputs) or "network" in self.frames

    @property
    def stages(self) -> list[str]:
        """The stages that have settings, up to the command's own."""
        names = [name for name in settings.SECTIONS if name != "job"]
        return names[: names.index(self.command) + 1] if self.command in names else names

    @property
    def kind(self) -> str:
        """What the run is published as. Only a "select" replaces the campaign's current result."""
        if self.scenarios is not None:
            return "check"
        last = self.stages[-1]
        return "evaluate" if last == "select" and "targets" in {*self.given, *self.frames} else last

    def owns(self, stage: str) -> bool:
        """Whether the stage is the command's own, and not just one that it builds on."""
        if stage == "ingest" and not self.has_input:
            return False
        return self.command == "run" or stage == self.stages[-1] or not self.inherits
