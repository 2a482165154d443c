"""What a trial means for a campaign's other runs: spare the control groups, and count no effect twice."""

from collections.abc import Collection, Mapping

import pyarrow as pa

from opinion_spark import settings
from opinion_spark.backends.base import Tables
from opinion_spark.errors import InputError
from opinion_spark.flags import Value
from opinion_spark.pipeline.consent import proposed
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.warehouse import damage
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import Stages
from opinion_spark.warehouse.trials import Trials


def held_back(tables: Tables, arms_uri: str, names: Collection[str], nodes: int) -> list[str]:
    """Those of these people who are in no treated group."""
    tables = tables.small(nodes)
    wanted = tables.of(pa.table({"name": pa.array(names, pa.string())}))
    treated = f"SELECT name FROM ({tables.read(arms_uri)}) WHERE treated > 0"
    others = tables.fetch(f"SELECT name FROM ({wanted}) AS w ANTI JOIN ({treated}) AS t USING (name)")
    return sorted(name for (name,) in others)


def hold_back(tables: Tables, warehouse: Warehouse, campaign: str, stages: Stages) -> None:
    """While the campaign has a trial, none of its lists hands on anybody outside the treated groups."""
    trial = Trials(warehouse, campaign).latest()
    if trial is None or "select" not in stages or not trial.covers(stages):
        return
    drawn = trial.drew.stages
    if fault := damage.of_stage(warehouse, drawn["trial"]):
        raise InputError(f"{fault}, and says who is in the trial's control groups. Restore it, or run trial --end.")
    names = proposed(tables, warehouse.uri(stages.select.folder), stages)
    stages.held_back = held_back(tables, warehouse.uri(drawn.tables()["arms"]), names, drawn.ingest.facts["nodes"])


def require_counted_once(work: Workspace) -> None:
    """Answers from after the campaign hold the effect of the won already."""
    values = work.settings.values
    if work.writer is None or values.get("after_campaign") is not None or not work.done.equilibrium.facts["won"]:
        return
    trial = Trials(work.writer.warehouse, work.job.options.campaign).latest()
    if trial and trial.after and settings.not_default(trial.after) == survey_place(values):
        raise InputError(
            f"{values['opinions']} is the survey from after the trial, so it holds the effect of those who are won, "
            "and to fix them would count that twice. Give --after-campaign, or --no-after-campaign if they were won "
            "since."
        )


def survey_place(values: Mapping[str, Value]) -> dict[str, Value]:
    """Both surveys may be columns of one file."""
    return settings.not_default({name: values.get(name) for name in ("opinions", "opinion_columns")})
