"""Tell whether a stored stage is as it was written.

Every Parquet page has a checksum, which Spark and Arrow test as they read it. On a remote file system that and the
files' sizes must do, since a second read would cost as much as the first. DuckDB tests none, and no page covers a
file's footer, so for the local disk a manifest also holds each file's digest. Those take a second for some gigabytes.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from opinion_spark.backends.files import shown
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import ENGINES_OWN, StageManifest, Stages

# A result is whole without these. The next run makes them again.
_AIDS = (*ENGINES_OWN, "report")
_OPENED = ("targets.csv", "report.html")


def digests(warehouse: Warehouse, folder: str, sizes: Mapping[str, int]) -> dict[str, str]:
    """Of a stage's files, by their paths within it. On a remote file system, only of those that people open."""
    local = warehouse.files.local_path(warehouse.uri(folder))
    found = {name: _digest(local / name) for name in _table_files(sizes)} if local else {}
    return found | {name: _small_digest(warehouse, folder, name) for name in sizes if name in _OPENED}


def _small_digest(warehouse: Warehouse, folder: str, name: str) -> str:
    return xxhash.xxh3_64_hexdigest(warehouse.files.read(warehouse.uri(f"{folder}/{name}")))


def edited(warehouse: Warehouse, stage: StageManifest[Any]) -> set[str]:
    """The stage's files that somebody has saved again. Without a digest, a later time than the manifest's tells."""
    entries = {entry.name: entry for entry in warehouse.files.children(warehouse.uri(stage.folder))}

    def is_edited(name: str) -> bool:
        if name in stage.digests:
            return _small_digest(warehouse, stage.folder, name) != stage.digests[name]
        is_later = entries[name].modified > entries["manifest.json"].modified + 2000
        return is_later or entries[name].size != stage.files.get(name)

    return set(filter(is_edited, entries.keys() & set(_OPENED)))


def of_stage(warehouse: Warehouse, stage: StageManifest[Any], *, thorough: bool = False) -> str | None:
    """What is wrong with it, as in "FILE is missing". A `thorough` look reads remote files too."""
    faults = (
        f"{shown(warehouse.uri(f'{stage.folder}/{name}'))} {what}" for name, what in _faults(warehouse, stage, thorough)
    )
    return next(faults, None)


def of_result(warehouse: Warehouse, stages: Stages, *, thorough: bool = False) -> str | None:
    faults = (of_stage(warehouse, stage, thorough=thorough) for name, stage in stages.items() if name not in _AIDS)
    return next(filter(None, faults), None)


def _faults(warehouse: Warehouse, stage: StageManifest[Any], thorough: bool) -> Iterator[tuple[str, str]]:
    own = warehouse.stage_manifest(stage.folder)
    # A run's manifest holds a copy. Older manifests have no checksum, but there the two can vouch for each other.
    if own is None or not own.facts.items() <= stage.facts.items():
        yield "manifest.json", "is missing or damaged"
        return
    listed, found = _table_files(own.files), _table_files(warehouse.sizes(stage.folder))
    yield from ((name, "is missing") for name in sorted(listed.keys() - found.keys()))
    yield from ((name, "is not one of the stage's files") for name in sorted(found.keys() - listed.keys()))
    yield from ((name, "has another size") for name in listed if found.get(name) != listed[name])
    if thorough or warehouse.files.local_path(warehouse.root):
        for name in listed:
            with warehouse.files.local_copy(warehouse.uri(f"{stage.folder}/{name}")) as path:
                is_sound = _digest(path) == own.digests[name] if name in own.digests else pages_are_sound(path)
                if not is_sound:
                    yield name, "is damaged"


def _table_files(sizes: Mapping[str, int]) -> dict[str, int]:
    """Without the hidden checksum and marker files, which no reader needs and copying tools often skip."""
    return {name: size for name, size in sizes.items() if "/" in name and not re.search(r"(^|/)[._]|\$folder\$$", name)}


def _digest(path: Path) -> str:
    digest = xxhash.xxh3_64()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def pages_are_sound(path: Path) -> bool:
    if path.suffix != ".parquet":
        return True
    try:
        with pq.ParquetFile(str(path), page_checksum_verification=True) as file:
            return bool(sum(map(len, file.iter_batches())) == file.metadata.num_rows)
    except (OSError, ValueError, pa.ArrowException):
        return False
