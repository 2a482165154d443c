"""The table `history`: a row for each target of each answer that a campaign has given. `clean` leaves it alone.

Each run has a file of its own, which holds nothing that is not in the run's manifest. So the next run makes up for one
that was killed between the two, and for the runs of earlier releases.
"""

import io
import logging
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from opinion_spark.backends.files import shown
from opinion_spark.selection.facts import answer
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.manifests import RunManifest

log = logging.getLogger(__name__)

TABLE = "history"
Row = dict[str, Any]
SCHEMA = pa.schema(
    {
        "campaign": pa.string(),
        "run": pa.string(),
        "finished": pa.timestamp("us", "UTC"),
        "as_of": pa.string(),
        "algorithm": pa.string(),
        "rank": pa.int32(),
        "name": pa.string(),
        "kept": pa.bool_(),
        "lift": pa.float64(),
        "mean_opinion": pa.float64(),
        "won": pa.int64(),
        "nodes": pa.int64(),
        "edges": pa.int64(),
    }
)


def folder(warehouse: Warehouse, campaign: str) -> str:
    return warehouse.uri(f"{TABLE}/{campaign}")


def rows(run: RunManifest) -> list[Row]:
    summary = run.stages.summary()
    algorithm, changes = answer(summary["selections"]), summary.get("changes")
    listed, kept = summary["selections"][algorithm], set(changes["kept"] if changes else ())
    shared = {
        "campaign": run.campaign,
        "run": run.run,
        "finished": datetime.fromisoformat(run.finished),
        "as_of": summary.get("as_of"),
        "algorithm": algorithm,
        "lift": listed["lift"],
        "mean_opinion": summary["mean_opinion"],
        "won": summary["won"],
        "nodes": summary["nodes"],
        "edges": summary["edges"],
    }
    return [
        {**shared, "rank": rank, "name": name, "kept": name in kept if changes else None}
        for rank, name in enumerate(listed["targets"], 1)
    ]


def complete(warehouse: Warehouse, campaign: str, scratch: str) -> None:
    """Add the published selections that are missing, retries aside. No reader finds half a file."""
    files, uri = warehouse.files, folder(warehouse, campaign)
    present = {entry.name for entry in files.children(uri)}
    for file in warehouse.run_files(campaign):
        name = f"{file.run}.parquet"
        run = warehouse.run_manifest(file) if file.kind == "select" and name not in present else None
        if run and not run.stages.repeats:
            content = io.BytesIO()
            pq.write_table(pa.Table.from_pylist(rows(run), SCHEMA), content, write_page_checksum=True)
            files.write(f"{scratch}/{name}", content.getvalue())
            files.move(f"{scratch}/{name}", f"{uri}/{name}")


def up_to(warehouse: Warehouse, last: RunManifest, runs: int) -> list[Row]:
    """The rows of a selection, which need not be published yet, and of so many runs before it."""
    found, started = [] if last.stages.repeats else rows(last), last.run.partition("-")[0]
    entries = [
        entry
        for entry in warehouse.files.children(folder(warehouse, last.campaign))
        if entry.name[0].isdigit() and entry.name.partition("-")[0] <= started and last.run not in entry.name
    ]
    for entry in entries[-runs:]:
        try:
            content = io.BytesIO(warehouse.files.read(entry.uri))
            found += pq.ParquetFile(content, page_checksum_verification=True).read().to_pylist()
        except (OSError, pa.ArrowException):
            log.warning("%s is damaged, so the campaign's course lacks that run. Delete it.", shown(entry.uri))
    return [row for row in found if row["finished"] <= datetime.fromisoformat(last.finished)]
