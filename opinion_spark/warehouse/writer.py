"""One run's writes to a warehouse: stages first, and its manifest last."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from opinion_spark.errors import OpinionSparkError
from opinion_spark.warehouse import damage, history
from opinion_spark.warehouse.cleanup import CHECKPOINTS, remove_leftovers
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.lease import Lease
from opinion_spark.warehouse.manifests import Facts, Recipe, RunManifest, StageManifest, Stages, now

log = logging.getLogger(__name__)


class Writer:
    def __init__(self, warehouse: Warehouse, lease: Lease) -> None:
        self.warehouse, self._lease = warehouse, lease
        self.run = lease.run

    @property
    def scratch_path(self) -> str:
        """Within the warehouse."""
        return f"work/{self.run}/scratch"

    def scratch(self, name: str) -> str:
        """A folder that the executors reach, and that goes when the run ends."""
        return self.warehouse.uri(f"{self.scratch_path}/{name}")

    def checkpoints(self, key: str) -> tuple[str, list[str]]:
        """This run's folder for the checkpoints of some work, and the other runs' folders for the same work."""
        runs = [self.run, *(other.run for other in self._lease.others())]
        own, *earlier = (self.warehouse.uri(f"work/{run}/{CHECKPOINTS}/{key}") for run in runs)
        return own, earlier

    def stage(self, recipe: Recipe, tables: Sequence[str], build: Callable[[str], Facts]) -> StageManifest[Facts]:
        """Store a new stage. `build` fills the folder at a URI with some of `tables`, and returns its facts."""
        folder, started = f"stages/{recipe.stage}/{recipe.key}-{self.run}", time.perf_counter()
        facts = build(self.warehouse.uri(folder))
        files = self.warehouse.sizes(folder)
        written = [table for table in tables if any(path.startswith(f"{table}/") for path in files)]
        made = recipe.made(folder, started, facts, written)
        manifest = replace(made, files=files, digests=damage.digests(self.warehouse, folder, files))
        self._check_lease()
        self.warehouse.write(f"{folder}/manifest.json", manifest.as_json())
        return manifest

    def publish(self, campaign: str, kind: str, catalog: str | None, stages: Stages) -> None:
        self._check_lease()
        sequence = 1 + max((file.sequence for file in self.warehouse.run_files(campaign)), default=0)
        manifest = RunManifest(campaign, self.run, kind, now(), catalog, stages)
        self.warehouse.write(f"campaigns/{campaign}/{sequence:08d}-{self.run}.{kind}.json", manifest.as_json())
        if kind == "select":
            history.complete(self.warehouse, campaign, self.scratch("history"))

    def _check_lease(self) -> None:
        if not self._lease.is_held():
            raise OpinionSparkError("This run was silent for so long that another removed its files. Run it again.")


@contextmanager
def writing(warehouse: Warehouse) -> Iterator[Writer]:
    """However the run ends, its temporary files go. Those of killed runs go too, their checkpoints only on success."""
    warehouse.check_format()
    lease = Lease(warehouse)
    try:
        lease.start()
        while any(other.cleaning and other.alive for other in lease.others()):
            log.info("Waiting for a clean of the warehouse to end")
            time.sleep(5)
        killed = [other.run for other in lease.others() if not other.alive]
        for run in killed:
            remove_leftovers(warehouse, run, keep_checkpoints=True)
        yield Writer(warehouse, lease)
        for run in killed:
            remove_leftovers(warehouse, run)
    finally:
        lease.stop()
        try:
            remove_leftovers(warehouse, lease.run)
        except Exception:  # The first failure is the one to report, and the next run will try again.
            log.warning("Could not remove this run's temporary files. The next run, or clean, will.")
