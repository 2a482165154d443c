"""A campaign's trial. It outlives the runs, and `clean` keeps the stages that it needs until it is ended.

    trials/NAME/SEQUENCE-RUN.json    the trial whenever it changed: when it was drawn, learned from or ended

Files are only ever added, each in one move, so neither a kill nor a new draw loses an earlier one.
"""

import re
from dataclasses import dataclass

from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError
from opinion_spark.flags import Value
from opinion_spark.warehouse.layout import RUN, Warehouse
from opinion_spark.warehouse.manifests import RunManifest, Stages

_FOLDER = "trials"


@dataclass(frozen=True)
class Trial:
    """The run that `drew` it. Once it is `learned` from, at that time, `after` says where the second survey was."""

    drew: RunManifest
    learned: str | None = None
    after: dict[str, Value] | None = None
    ended: bool = False

    def covers(self, stages: Stages) -> bool:
        """Whether a run's list must spare the control groups."""
        return not self.ended and (self.learned is None or stages.select.finished < self.learned)


@dataclass(frozen=True)
class Trials:
    warehouse: Warehouse
    campaign: str

    def _paths(self) -> list[str]:
        """Oldest first."""
        folder = f"{_FOLDER}/{self.campaign}"
        names = (entry.name for entry in self.warehouse.files.children(self.warehouse.uri(folder)))
        return [f"{folder}/{name}" for name in names if re.fullmatch(rf"\d{{8}}-{RUN}\.json", name)]

    def latest(self) -> Trial | None:
        for path in self._paths()[-1:]:
            if (content := self.warehouse.read(path)) is None:
                raise InputError(
                    f"{shown(self.warehouse.uri(path))} is damaged, and says which groups must not be approached. "
                    "Restore it. Or delete it, and run trial as before, which draws the same groups for the same list."
                )
            return Trial(RunManifest.parse(content["drew"]), content["learned"], content["after"], content["ended"])
        return None

    def keep(self, trial: Trial, run: str) -> None:
        draft = f"work/{run}/scratch/trial.json"
        self.warehouse.write(draft, {**vars(trial), "drew": trial.drew.as_json()})
        sequence = 1 + max((int(path.rpartition("/")[2][:8]) for path in self._paths()), default=0)
        path = f"{_FOLDER}/{self.campaign}/{sequence:08d}-{run}.json"
        self.warehouse.files.move(self.warehouse.uri(draft), self.warehouse.uri(path))


def stages_in_use(warehouse: Warehouse) -> set[str]:
    """The folders that the campaigns' trials need."""
    trials = (Trials(warehouse, entry.name).latest() for entry in warehouse.files.children(warehouse.uri(_FOLDER)))
    return {stage.folder for trial in trials if trial and not trial.ended for stage in trial.drew.stages.values()}
