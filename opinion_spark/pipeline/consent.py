"""A no stays a no: take new answers into the campaign's stored ones, and keep its lists of who may be approached."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from opinion_spark import settings
from opinion_spark.backends.base import Tables
from opinion_spark.errors import InputError, examples
from opinion_spark.flags import Value
from opinion_spark.network.responses import FORGOTTEN, Responses
from opinion_spark.pipeline.node_inputs import NodeLists
from opinion_spark.pipeline.resolution import Resolved
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.sources.request import ATTRIBUTE_PREFIX
from opinion_spark.warehouse.consent import DATAFRAME, EARLIER, LISTS, Consent
from opinion_spark.warehouse.layout import WHAT_IFS
from opinion_spark.warehouse.manifests import Stages

log = logging.getLogger(__name__)


def _store(work: Workspace) -> Consent | None:
    return Consent(work.writer.warehouse, work.job.options.campaign) if work.writer else None


def _key(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def take_answers(work: Workspace) -> list[str]:
    """Fill `work.answers` from the stored answers, --forget and --responses, and return the warnings.

    The new ones are stored at once, unless the job is a what-if. A fingerprint then stands for all readings.
    """
    store, given = _store(work), NodeLists(work)
    keys = store.readings() if store else []
    work.answers = [store.responses] if store and keys else []
    new = [(EARLIER, earlier)] if store and (earlier := store.earlier_answers(work.tables)) else []
    marks = [mark for mark in work.settings.fingerprints.get("responses", ()) if "readings" not in mark]
    if any(isinstance(each, str) and each.startswith(ATTRIBUTE_PREFIX) for each in given.sources("responses")):
        marks.append(
            {"setting": "responses", "readings": _key([work.done.ingest.folder, work.settings.values.get("responses")])}
        )

    def known() -> list[str]:
        return [*work.answers, *(uri for _, uri in new)]

    responses, reading = Responses(given.nodes), len(keys) + 1
    forgotten = given.names("forget")
    if answered := _answered(responses, known(), forgotten):
        new.append((_key([answered, reading]), responses.forgetting(answered, reading)))
    if _is_news(work.settings, _key(marks), keys):
        # Old answers that are given again are no later than the noes since.
        is_old = _key(marks) in keys
        sources, label = given.sources("responses"), given.label("responses")
        if found := responses.read(sources, label, known(), reading + 1, only_noes=is_old):
            for name, response in responses.newest([found], forgotten).items():
                raise InputError(f"--forget has {name!r}, but {label} still says {response} for it. Remove that row.")
            new.append((_key(marks), found))

    if store and work.writer and work.job.kind not in WHAT_IFS:
        for number, (key, uri) in enumerate(new, reading):
            store.add(uri, number, key, work.writer.run)
            work.answers = [store.responses]
    else:
        work.answers += [_beyond_the_stage(work, uri) for _, uri in new]
    if keys := [*keys, *(key for key, _ in new)]:
        marks.append({"setting": "responses", "readings": _key(keys)})
    # --forget has done its work, and no later command inherits it.
    fingerprints = {**work.settings.fingerprints, "responses": marks, "forget": []}
    work.settings = replace(work.settings.with_values(forget=None), fingerprints=fingerprints)
    return given.warnings


def _beyond_the_stage(work: Workspace, uri: str) -> str:
    """The scratch space of the tables is cleared after each stage."""
    if work.writer is None:
        return uri
    kept = work.writer.scratch(f"answers/{uri.rpartition('/')[2]}")
    for entry in work.tables.files.children(uri):
        work.tables.files.move(entry.uri, f"{kept}/{entry.name}")
    return kept


def _answered(responses: Responses, answers: list[str], names: list[str]) -> list[str]:
    """Those who have an answer to forget. To forget it twice, as a retry does, is no slip."""
    said = responses.newest(answers, names)
    if unknown := [repr(name) for name in names if name not in said]:
        raise InputError(
            f"--forget: the campaign has no yes or no from {examples(unknown, len(unknown))}. Check the spelling. To "
            "take somebody off --exclude, give that list again without them."
        )
    return [name for name in names if said[name] != FORGOTTEN]


def _is_news(resolved: Resolved, key: str, keys: list[str]) -> bool:
    """Whether --responses must be read."""
    if loss := resolved.gone.get("responses"):
        if not loss.endswith("no longer there"):
            raise InputError(f'{loss}, and may hold new refusals. Mend that, or drop it with --responses "".')
        log.info("%s, so the stored answers serve", loss)
        return False
    if "responses" not in resolved.frames and not resolved.values.get("responses"):
        return False
    if "responses" in resolved.inherited:
        return key not in keys
    return key not in keys[-1:] or resolved.source("forget") is not None


def proposed(tables: Tables, folder: str, stages: Stages) -> set[str]:
    """Everybody whom the selection in this folder may put forward: its targets, substitutes and candidates."""
    rows = tables.load(f"{folder}/targets").to_pylist()
    if "candidates" in stages.select.tables:
        rows += tables.load(f"{folder}/candidates", ["name"]).to_pylist()
    rows += [following for each in stages.select.facts["selections"].values() if (following := each.get("next"))]
    return {row[key] for row in rows for key in ("name", "substitute") if row.get(key)}


def _lists(work: Workspace) -> dict[str, Value]:
    """Those that this job has a stage for."""
    names = [name for name in LISTS if name == "responses" or "select" in work.job.stages]
    return {name: DATAFRAME if name in work.settings.frames else work.settings.values.get(name) for name in names}


def keep_new_lists(work: Workspace, earlier: dict[str, Value]) -> None:
    """Before the long work, so that a kill loses no refusal. Whatever the job drops stays until it is published."""
    if (store := _store(work)) is None or work.writer is None or work.job.kind in WHAT_IFS:
        return
    new = {name: value for name, value in _lists(work).items() if value and value != earlier.get(name)}
    if new.keys() & {"exclude", "only"}:
        NodeLists(work).check_bars()
    if "only" in earlier:
        new.pop("only", None)
    if "exclude" in new and "exclude" in earlier:
        both = earlier["exclude"], new["exclude"]
        new["exclude"] = DATAFRAME if DATAFRAME in both else settings.added_up(*both)
    store.keep_lists(earlier | new, work.writer.run)


@contextmanager
def lists_unchanged_by_bad_input(work: Workspace) -> Iterator[None]:
    try:
        yield
    except InputError:
        if (store := _store(work)) and work.writer:
            store.take_back_lists(work.writer.run)
        raise


def keep_lists(work: Workspace, kind: str) -> None:
    """Once a run of this kind is published."""
    if (store := _store(work)) and work.writer and kind in ("equilibrium", "select"):
        store.keep_lists((store.lists() or {}) | _lists(work), work.writer.run)
