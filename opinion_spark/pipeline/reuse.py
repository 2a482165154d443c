"""The one rule: a stored stage serves only if its settings, its inputs and its parent are what this run would use."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from opinion_spark import settings
from opinion_spark.backends.files import shown
from opinion_spark.errors import InputError
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline.resolution import spelled
from opinion_spark.warehouse import damage
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import Recipe, StageManifest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Need:
    """What a run needs of one stage.

    `gone` says, by setting, which of its inputs can no longer be read. A stage that is not the command's `own`, but
    one that it builds on, may come from any engine and any version.
    """

    recipe: Recipe
    gone: Mapping[str, str]
    own: bool
    force: bool


def stored_result(warehouse: Warehouse, need: Need, last: StageManifest[Any] | None) -> StageManifest[Any] | None:
    """The stage to reuse, or None if it must be made. One line of the log says which, and why.

    `last` is the campaign's own latest. It comes first, because the campaign's later stages build on it.
    """
    recipe = need.recipe
    if need.force and need.own:
        reason = "--force was given"
    else:
        faults: dict[str, str | None] = {}
        for stored in chain([last] if last else [], warehouse.stages_with_key(recipe.stage, recipe.key)):
            if stored.folder not in faults and not any(_changes(stored, need)):
                faults[stored.folder] = damage.of_stage(warehouse, stored)
                if faults[stored.folder] is None:
                    _log_reuse(stored, need)
                    return stored
        changes = list(_changes(last, need)) if last else ["there is no earlier result"]
        reason = ", and ".join(changes) or f"its stored files have changed: {next(iter(faults.values()))}"
    for setting, loss in need.gone.items():
        raise InputError(f"The {recipe.stage} stage must be redone, since {reason}, but {loss}. Give {flag(setting)}.")
    log.info("%s: started, since %s", recipe.stage, reason)
    return None


def _changes(stored: Recipe, need: Need) -> Iterator[str]:
    wanted = need.recipe
    if stored.version != wanted.version and need.own:
        yield f"version {stored.version} made the last result"
        return
    if stored.parent != wanted.parent:
        yield f"it builds on another {str(wanted.parent).split('/')[1]} result"
    for name, value in wanted.parameters.items():
        # A setting that is newer than the stored stage had its default then.
        earlier = stored.parameters.get(name, settings.default(name))
        earlier = list(earlier) if isinstance(earlier, tuple) else earlier
        if earlier != value and (need.own or name != "engine"):
            yield _difference(name, earlier, value)
        elif (now := wanted.fingerprints(name)) != (then := stored.fingerprints(name)):
            mark = next((mark for mark in now + then if mark not in now or mark not in then), (now + then)[0])
            other = "the campaign's answers have changed" if "readings" in mark else "a DataFrame may have changed"
            yield f"{shown(mark['uri'])} has changed" if "uri" in mark else other


def _difference(setting: str, earlier: Value, now: Value) -> str:
    if earlier in (None, []):
        return f"{spelled(setting, now)} is new"
    if now in (None, []):
        return f"{spelled(setting, earlier)} is dropped"
    return f"{spelled(setting, now)} replaces {spelled(setting, earlier)}"


def _log_reuse(stored: StageManifest[Any], need: Need) -> None:
    notes = [f"{loss}, so the stored result serves" for loss in need.gone.values()]
    if stored.version != need.recipe.version:
        notes.append(f"version {stored.version} made it (`run INPUT` would redo it with today's checks)")
    line = "; ".join([f"{stored.stage}: reused from {stored.finished[:19].replace('T', ' ')} UTC", *notes])
    log.log(logging.WARNING if notes else logging.INFO, "%s", line)
