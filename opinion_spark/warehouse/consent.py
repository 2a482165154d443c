"""What a campaign knows of who may be approached. It outlives the runs, and `clean` leaves it alone.

    consent/NAME/responses/READING-KEY-RUN.parquet    every yes and no that the campaign has read
    consent/NAME/SEQUENCE-RUN.json                    its --exclude, --only and --responses, whenever they changed

Files are only ever added, so neither a kill nor two runs at once can lose an answer.
"""

import re
from dataclasses import dataclass
from typing import Any

from opinion_spark.backends import listing
from opinion_spark.backends.base import Tables
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError
from opinion_spark.flags import Value
from opinion_spark.network.responses import COLUMNS
from opinion_spark.sources.people.answers import NO, YES
from opinion_spark.warehouse import damage
from opinion_spark.warehouse.layout import RUN, WHAT_IFS, Warehouse
from opinion_spark.warehouse.manifests import StageManifest

LISTS = ("responses", "exclude", "only")
# Stands for a list that came as a caller's table, and so cannot be read again.
DATAFRAME = "DataFrame"
# The key of the answers that release 0.3.0 kept in its stages alone.
EARLIER = "earlier"


@dataclass(frozen=True)
class Consent:
    warehouse: Warehouse
    campaign: str

    @property
    def _path(self) -> str:
        return f"consent/{self.campaign}"

    @property
    def responses(self) -> str:
        """The table's URI."""
        return self.warehouse.uri(f"{self._path}/responses")

    def readings(self) -> list[str]:
        """The keys of the stored readings, oldest first."""
        keys = []
        for entry in self.warehouse.files.children(self.responses):
            if found := re.fullmatch(rf"\d{{8}}-(\w+)-{RUN}\.parquet", entry.name):
                with self.warehouse.files.local_copy(entry.uri) as path:
                    if not damage.pages_are_sound(path):
                        raise InputError(
                            f"{shown(entry.uri)} is damaged, and may hold refusals. Restore it. Or delete it, and give "
                            "those answers again with --responses."
                        )
                keys.append(found[1])
        return keys

    def add(self, table: str, reading: int, key: str, run: str) -> None:
        """Move a table from a run's scratch space. Only its last file has the key, so half a reading is read again."""
        files = self.warehouse.files
        *others, last = (entry.uri for entry in files.children(table) if listing.is_data(entry.name))
        for number, part in enumerate(others):
            files.move(part, f"{self.responses}/{reading:08d}-part{number}-{run}.parquet")
        files.move(last, f"{self.responses}/{reading:08d}-{key}-{run}.parquet")

    def _list_files(self) -> list[str]:
        """Newest first."""
        names = (entry.name for entry in self.warehouse.files.children(self.warehouse.uri(self._path)))
        return sorted((name for name in names if re.fullmatch(rf"\d{{8}}-{RUN}\.json", name)), reverse=True)

    def lists(self) -> dict[str, Value] | None:
        """Those of LISTS that the campaign has. None if it has never stored them."""
        for name in self._list_files()[:1]:
            if (content := self.warehouse.read(f"{self._path}/{name}")) is None:
                raise InputError(
                    f"{shown(self.warehouse.uri(f'{self._path}/{name}'))} is damaged, and says who may be approached. "
                    "Delete it, and give --exclude, --only and --responses again."
                )
            return {key: tuple(value) if isinstance(value, list) else value for key, value in content["lists"].items()}
        return None

    def keep_lists(self, lists: dict[str, Value], run: str) -> None:
        lists = {name: value for name, value in lists.items() if value}
        if lists != (self.lists() or {}):
            draft = f"work/{run}/scratch/lists.json"
            self.warehouse.write(draft, {"lists": lists})
            name = f"{1 + max((int(name[:8]) for name in self._list_files()), default=0):08d}-{run}.json"
            self.warehouse.files.move(self.warehouse.uri(draft), self.warehouse.uri(f"{self._path}/{name}"))

    def take_back_lists(self, run: str) -> None:
        for name in self._list_files():
            if run in name:
                self.warehouse.files.delete(self.warehouse.uri(f"{self._path}/{name}"))

    def save_earlier(self, tables: Tables, run: str) -> None:
        """Store what release 0.3.0 kept in its runs alone, before those are removed."""
        if answers := self.earlier_answers(tables):
            self.add(answers, 0, EARLIER, run)
        if self.lists() is None:
            self.keep_lists(lists_of(self.warehouse.last_stages(self.campaign, strict=False)), run)

    def earlier_answers(self, tables: Tables) -> str | None:
        """A new table of the answers in the campaign's runs from release 0.3.0, unless they are stored already."""
        if self._list_files() or EARLIER in self.readings():
            return None
        runs = (run for run in self.warehouse.runs(self.campaign, strict=False) if run.kind not in WHAT_IFS)
        stages = {stage.folder: stage for run in runs if (stage := run.stages.get("equilibrium"))}
        answered = [stage for stage in stages.values() if "declined" in stage.facts]
        if not answered:
            return None
        rows = " UNION ALL ".join(self._answers_in(tables, stage, age) for age, stage in enumerate(answered, 1))
        tables.write(rows, uri := tables.new_place(), COLUMNS)
        return uri

    def _answers_in(self, tables: Tables, stage: StageManifest[Any], age: int) -> str:
        """Its column `won` does not tell those who said yes from those in a file of --won."""
        if fault := damage.of_stage(self.warehouse, stage):
            raise InputError(f"{fault}, and that stage holds refusals. Restore it, or delete the runs that use it.")
        typed = stage.parameters.get("won") or []
        said_yes = "FALSE" if stage.fingerprints("won") else "won > 0"
        if typed and isinstance(typed, list):
            said_yes += f" AND name NOT IN ({', '.join(map(tables.text, typed))})"
        return f"""
            SELECT name, CASE WHEN declined > 0 THEN '{NO}' ELSE '{YES}' END AS response,
                CAST(NULL AS DOUBLE) AS time, 0 AS reading, {age} AS age
            FROM ({tables.read(self.warehouse.uri(f"{stage.folder}/expressed"))}) WHERE declined > 0 OR ({said_yes})"""


def lists_of(stages: dict[str, StageManifest[Any]]) -> dict[str, Value]:
    """Those that a run had."""
    found: dict[str, Value] = {}
    for stage in stages.values():
        found |= {name: stage.parameters[name] for name in LISTS if stage.parameters.get(name)}
        found |= {mark["setting"]: DATAFRAME for mark in stage.inputs if mark.get("dataframe") in LISTS}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in found.items()}
