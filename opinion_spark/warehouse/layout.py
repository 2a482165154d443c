"""Read a warehouse: its finished stages and its published runs."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import xxhash

from opinion_spark.backends.files import Files, shown
from opinion_spark.errors import InputError, first_line
from opinion_spark.warehouse.manifests import Json, RunManifest, StageManifest, Stages

log = logging.getLogger(__name__)

FORMAT = 1
RUN = r"\d{8}T\d{6}Z-[0-9a-f]{8}"
WHAT_IFS = ("evaluate", "check", "trial", "learn")
_Manifest = TypeVar("_Manifest")


@dataclass(frozen=True)
class StageFolder:
    """`path` is relative to the warehouse, so that a warehouse can be moved."""

    path: str
    key: str
    run: str


@dataclass(frozen=True)
class RunFile:
    path: str
    campaign: str
    sequence: int
    run: str
    kind: str


class Warehouse:
    def __init__(self, files: Files, root: str) -> None:
        self.files = files
        try:
            self.root = files.qualify(root).rstrip("/")
            entry = files.stat(self.root)
        except OSError as error:
            raise InputError(f"Cannot open the warehouse {root} ({first_line(error)}). Check --out.") from None
        if entry and not entry.is_folder:
            raise InputError(f"{shown(self.root)} is a file. --out takes a folder.")

    def uri(self, path: str) -> str:
        return f"{self.root}/{path}"

    def read(self, path: str) -> Json | None:
        """A manifest, or None if it is absent, cut short or altered."""
        try:
            manifest = json.loads(self.files.read(self.uri(path)))
        except (FileNotFoundError, ValueError):
            return None
        if not isinstance(manifest, dict) or not isinstance(manifest.get("format"), int):
            return None
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{shown(self.uri(path))} has format version {manifest['format']}, and this opinion-spark reads up to "
                f"version {FORMAT}. Upgrade opinion-spark, or use another --out. If no later release has written "
                "here, that file is damaged: delete it."
            )
        checksum = manifest.pop("checksum", None)
        return manifest if checksum in (None, _checksum(manifest)) else None

    def write(self, path: str, content: Json) -> None:
        content = json.loads(json.dumps({"format": FORMAT, **content}, allow_nan=False))
        text = json.dumps({**content, "checksum": _checksum(content)}, indent=1)
        self.files.write(self.uri(path), text.encode())

    def _parsed(self, path: str, parse: Callable[[Json], _Manifest]) -> _Manifest | None:
        content = self.read(path)
        try:
            return parse(content) if content else None
        except (LookupError, TypeError, AttributeError, ArithmeticError):  # Older manifests have no checksum.
            return None

    def stage_manifest(self, folder: str) -> StageManifest[Any] | None:
        manifest = self._parsed(f"{folder}/manifest.json", StageManifest.parse)
        return manifest if manifest and manifest.folder == folder else None

    def run_manifest(self, file: RunFile) -> RunManifest | None:
        return self._parsed(file.path, RunManifest.parse)

    def is_damaged(self, file: RunFile) -> bool:
        """Of a manifest that cannot be read. While its run's lease is there, it may be one that was never finished."""
        is_left_over = self.files.exists(self.uri(f"work/{file.run}"))
        return not is_left_over and self.run_manifest(file) is None and self.files.exists(self.uri(file.path))

    def all_stage_folders(self) -> list[StageFolder]:
        stages = [entry.name for entry in self.files.children(self.uri("stages")) if entry.is_folder]
        return [folder for stage in stages for folder in self.stage_folders(stage)]

    def stage_folders(self, stage: str) -> list[StageFolder]:
        """Finished or not, newest first."""
        names = (entry.name for entry in self.files.children(self.uri(f"stages/{stage}")) if entry.is_folder)
        matches = filter(None, (re.fullmatch(rf"([0-9a-f]{{16}})-({RUN})", name) for name in names))
        folders = [StageFolder(f"stages/{stage}/{match[0]}", match[1], match[2]) for match in matches]
        return sorted(folders, key=lambda folder: folder.run, reverse=True)

    def sizes(self, folder: str) -> dict[str, int]:
        """The sizes of the files below a folder, by their paths within it."""
        uri = self.uri(folder)
        return {entry.uri[len(uri) + 1 :]: entry.size for entry in self.files.walk(uri)}

    def stages_with_key(self, stage: str, key: str) -> Iterator[StageManifest[Any]]:
        """Of any campaign or none, newest first."""
        folders = (folder.path for folder in self.stage_folders(stage) if folder.key == key)
        return filter(None, map(self.stage_manifest, folders))

    def campaigns(self) -> list[str]:
        return [entry.name for entry in self.files.children(self.uri("campaigns")) if entry.is_folder]

    def run_files(self, campaign: str) -> list[RunFile]:
        """Complete or not, newest first."""
        names = [entry.name for entry in self.files.children(self.uri(f"campaigns/{campaign}"))]
        matches = filter(None, (re.fullmatch(rf"(\d{{8}})-({RUN})\.([a-z]+)\.json", name) for name in reversed(names)))
        return [RunFile(f"campaigns/{campaign}/{m[0]}", campaign, int(m[1]), m[2], m[3]) for m in matches]

    def runs(self, campaign: str, *, strict: bool = True) -> Iterator[RunManifest]:
        """A campaign's published runs, newest first, without those that only wrote a report again.

        To pass over a damaged one would bring back an older run's settings, so that is an error if `strict`.
        """
        for file in (file for file in self.run_files(campaign) if file.kind != "report"):
            if manifest := self.run_manifest(file):
                yield manifest
            elif self.is_damaged(file):
                fault = f"The run's manifest {shown(self.uri(file.path))} is damaged."
                if strict:
                    raise InputError(
                        f"{fault} Repeat that run with `run INPUT` and all its settings, which reuses its stages. "
                        "Or delete the file, to go on from the run before it."
                    )
                log.warning("%s This run needs nothing of it.", fault)

    def own_runs(self, campaign: str, *, strict: bool = True) -> Iterator[RunManifest]:
        """The runs that make the campaign what it is, newest first. No what-if is among them.

        The exception comes last: the evaluation that `founder` names.
        """
        founding = founder(self.run_files(campaign))
        for run in self.runs(campaign, strict=strict):
            if run.kind not in WHAT_IFS:
                yield run
        if founding and (first := self.run_manifest(founding)):
            yield first

    def last_stages(self, campaign: str, *, strict: bool) -> Stages:
        """Each stage as the campaign last ran it, what-ifs aside."""
        last = Stages()
        for run in self.own_runs(campaign, strict=strict):
            last.update({name: stage for name, stage in run.stages.items() if name not in last})
            if "select" in last:
                break
        return last

    def check_format(self) -> None:
        """Refuse a warehouse to which a later release has written."""
        for campaign in self.campaigns():
            next(filter(None, map(self.run_manifest, self.run_files(campaign))), None)


def founder(files: list[RunFile]) -> RunFile | None:
    """Of a campaign's runs, newest first, the first evaluation, if no other kind of run has given it opinions."""
    later = [file for file in files if file.kind not in ("ingest", "report", "check", "trial", "learn")]
    return later[-1] if later and all(file.kind == "evaluate" for file in later) else None


def _checksum(manifest: Json) -> str:
    """Without the versions, whose change only has a stage made again."""
    stages = {name: {**stage, "version": None} for name, stage in _stages_of(manifest).items()}
    return xxhash.xxh3_64_hexdigest(
        json.dumps({**manifest, "version": None, "stages": stages}, sort_keys=True).encode()
    )


def _stages_of(manifest: Json) -> dict[str, Json]:
    stages = manifest.get("stages")
    return {name: each for name, each in stages.items() if isinstance(each, dict)} if isinstance(stages, dict) else {}
