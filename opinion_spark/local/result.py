"""A run of the stages in memory, and what it gives back in the caller's own terms."""

import copy
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opinion_spark import settings
from opinion_spark.backends.embedded import MemoryTables
from opinion_spark.errors import InputError, NeedsSpark
from opinion_spark.objects.arguments import Variations
from opinion_spark.objects.calls import Call
from opinion_spark.pipeline.runs import execute_in_memory
from opinion_spark.pipeline.stages import report_of
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.report import page, stored, text
from opinion_spark.summary import Summary
from opinion_spark.warehouse import receipts

_MOST_SHOWN = 20
_KEYWORDS = {
    "--columns weight=none": "weight=None",
    "--no-directed": "directed=False",
    "--no-ignore-case": "ignore_case=False",
    "--max-nodes": "max_nodes",
    "--split-by": "split_by",
    "--show ": "show ",
    "--overwrite": "overwrite=True",
}


def in_keywords(message: str) -> str:
    """A message that names flags, as it reads for a caller in Python. What it quotes stays as it is."""

    def keyword(found: re.Match[str]) -> str:
        name = found[0].removeprefix("--").replace("-", "_")
        if name not in settings.FIELDS:
            return _KEYWORDS.get(found[0], found[0])
        return f"{name}=True" if settings.kinds(name) == (bool,) else name

    return re.sub(rf"""(?<!\w)(?:'[^']*'|"[^"]*"|{"|".join(_KEYWORDS)}|--[a-z-]+)""", keyword, message)


@contextmanager
def _errors_in_keywords() -> Iterator[None]:
    try:
        yield
    except NeedsSpark as error:
        raise InputError(f"{error.reason}. Use opinion_spark.select, which takes a Spark session.") from None
    except InputError as error:
        error.args = (in_keywords(str(error)),)
        raise


class Run:
    """Making it runs the stages of `command`, and then a check if there is something to `vary`, and `then` more."""

    def __init__(
        self,
        command: str,
        network: Any,
        weight: object,
        arguments: Mapping[str, Any],
        vary: Variations | None = None,
        then: Callable[[Workspace, Call], None] = lambda work, call: None,
    ) -> None:
        with _errors_in_keywords():
            call = Call(network, weight, arguments, on_spark=False)
            if vary is not None:
                call.vary(vary)
            call.given["engine"] = "memory"
            if command == "run" and arguments.get("targets") is None:
                call.given.setdefault("algorithms", ("greedy",))
            self.work = execute_in_memory(MemoryTables(), call.job(command), lambda work: then(work, call))
        self._graph = call.graph
        if self._graph and not self._graph.is_whole:
            stored = self.work.tables.load(self.work.uri("ingest", "nodes"), ["name"])
            self._graph = self._graph.narrowed(stored["name"].to_pylist())

    def named(self, names: Sequence[str]) -> list[Any]:
        return self._graph.named(names) if self._graph else list(names)

    def table(self, stage: str, name: str) -> pd.DataFrame:
        """Of a graph in memory, `name` holds its own nodes and `id` their places. Nodes come in that order."""
        table = self.work.tables.load(self.work.uri(stage, name))
        if self._graph is not None:
            places = pc.index_in(table["name"], pa.array(self._graph.names, table["name"].type)).cast(pa.int64())
            table = table.set_column(table.column_names.index("id"), "id", places)
        if name != "targets":
            # Each algorithm has a row for each node, one algorithm after the other.
            blocks = np.arange(len(table)) // self.work.done.ingest.facts["nodes"]
            keys = pa.table({"block": blocks, "node": table["id" if self._graph else "name"]})
            table = table.take(pc.sort_indices(keys, [("block", "ascending"), ("node", "ascending")]))
        if self._graph is None:
            return table.to_pandas()
        nodes = _node_column(self._graph.nodes).to_numpy()[table["id"].to_numpy()]
        return table.drop_columns("name").to_pandas().assign(name=nodes)[table.column_names]


def _node_column(nodes: Sequence[Any]) -> pd.Series:
    """pandas would turn a mix of whole and decimal numbers into floats."""
    column = pd.Series(nodes, dtype=object)
    return column.infer_objects() if all(type(node) is int for node in nodes) else column


class Result:
    """Nodes are the caller's own objects throughout.

    `summary` has the keys that `--json` prints. `targets` has a row for each algorithm's each pick, and `opinions`
    one for each algorithm and node, with the opinion `before` and `after`. docs/tables.md explains all three.
    """

    summary: dict[str, Any]
    targets: pd.DataFrame
    opinions: pd.DataFrame

    def __init__(self, run: Run) -> None:
        # The report speaks of nodes by their names.
        self._report = report_of(run.work)
        summary = self._report.summary
        summary["backend"], summary["warnings"] = "embedded", list(map(in_keywords, summary["warnings"]))
        unset = (field.name for stage in ("equilibrium", "select") for field in fields(settings.SECTIONS[stage]))
        summary["settings"] = {**dict.fromkeys(unset), **summary["settings"]}

        self.summary = copy.deepcopy({key: value for key, value in summary.items() if key != "show_opinions"})
        for selection in self.summary["selections"].values():
            selection["targets"] = run.named(selection["targets"])
            if selection.get("next"):
                (selection["next"]["name"],) = run.named([selection["next"]["name"]])
        for key in self.summary.keys() & {"chosen_in_all", "withdrawn", "held_back"}:
            self.summary[key] = run.named(self.summary[key])
        if drawn := self.summary.get("trial"):
            drawn["targets"] = run.named(drawn["targets"])
        if changes := self.summary.get("changes"):
            changes |= {key: run.named(changes[key]) for key in ("previous", "kept", "new")}
            for dropped in changes["dropped"]:
                (dropped["name"],) = run.named([dropped["name"]])
        targets, self.opinions = run.table("select", "targets"), run.table("select", "outcomes")
        substitutes = [None if name is None else run.named([name])[0] for name in targets["substitute"]]
        moved = [None if names is None else run.named(names) for names in targets["moves_most"]]
        self.targets = targets.assign(
            substitute=pd.Series(substitutes, dtype=object), moves_most=pd.Series(moved, dtype=object)
        )

    def __repr__(self) -> str:
        return text.described(self._report.summary)

    def _repr_html_(self) -> str:
        return page.for_notebook(self._report.summary, self._report.lists.by_algorithm, _MOST_SHOWN)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        max_nodes: int | None = None,
        show: str | Sequence[str] = (),
        split_by: str | None = None,
        overwrite: bool = False,
        show_opinions: bool = False,
    ) -> Path:
        """Write the answer as `opinion-spark export` does, and return the file's path.

        Args:
            path: ends in .csv for the list, .xlsx for a workbook, or .gexf or .graphml for the graph.
            max_nodes: a graph with more (by default 10,000) is cut to the targets and their neighbours.
            show: node attributes, such as a roster's columns. With them or `split_by`, the list is one for field staff.
            split_by: an attribute. Each value gets a sheet or, if the file's name has {}, a file. Their folder is then
                returned.
            overwrite: replace a file that is not an unchanged export.
            show_opinions: include single people's given opinions.
        """
        from opinion_spark.pipeline import exports

        report = self._report
        show_opinions = show_opinions or report.summary["show_opinions"]
        with _errors_in_keywords():
            to = exports.Destination(os.fspath(path), max_nodes, overwrite, show_opinions, show, split_by)
            return Path(exports.announced(exports.write(copy.copy(report.tables), report.uris, report.summary, to)))

    def write_report(
        self, path: str | os.PathLike[str] = "report.html", *, overwrite: bool = False, show_opinions: bool = False
    ) -> Path:
        """Write the page that `opinion-spark run` writes, to a file or into a folder, and return its path.

        The keywords are those of `export`.
        """
        from opinion_spark.pipeline import exports

        path, report = Path(path) / "report.html" if Path(path).is_dir() else Path(path), self._report
        summary: Summary = {**report.summary, "show_opinions": show_opinions or report.summary["show_opinions"]}
        tables = copy.copy(report.tables)  # With a connection of its own, as other threads may write too.
        try:
            html = stored.RunReport(tables, report.uris, summary, replace(report.origin, campaign=path.stem)).files()
        finally:
            tables.clear()
        with _errors_in_keywords():
            uri = receipts.destination(tables.files, os.fspath(path), exports.inputs_of(summary))
            overwrite = overwrite or (path.is_file() and stored.is_as_written(path.read_bytes()))
            receipts.hand_out(tables.files, uri, html["report.html"], None, overwrite=overwrite)
        return path
