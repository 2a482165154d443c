"""Turn a call's arguments into the paths, settings and rows of a job."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd
import pyarrow as pa

from opinion_spark import settings
from opinion_spark.errors import InputError
from opinion_spark.network.options import IngestOptions
from opinion_spark.objects import networks, pandas_tables, per_node
from opinion_spark.objects.arguments import Variations, examples, plain_scenario, plain_settings, unusable, variations
from opinion_spark.objects.graph import UNKNOWN, Graph, name_of
from opinion_spark.opinions.options import ATTRIBUTE_PREFIX, OpinionOptions
from opinion_spark.pipeline import scenarios
from opinion_spark.pipeline.job import Job
from opinion_spark.pipeline.scenarios import Scenario
from opinion_spark.sources.graphs import conversion
from opinion_spark.sources.loading import Source
from opinion_spark.sources.request import ABOUT_NODES, NAMES, PEOPLE, VALUES, Request
from opinion_spark.sources.tables.table import ArrowTable

# A longer list goes as a table, since settings are stored in the manifests.
_MOST_LISTED = 1000


def is_spark(value: object) -> bool:
    """Whether it is one of Spark's DataFrames. Asking imports no PySpark."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pyspark.sql") for kind in type(value).__mro__
    )


class Call:
    """`graph` is the network if it is one in memory, whose nodes may be any objects.

    A call that is `on_spark` may give DataFrames.
    """

    def __init__(self, network: Any, weight: object, arguments: Mapping[str, Any], *, on_spark: bool) -> None:
        # The roster comes first, since the others may name its columns.
        about_nodes = [name for name in ("people", *sorted({"opinions", *ABOUT_NODES})) if name in arguments]
        tables = *about_nodes, "quotas"
        self.given = plain_settings({name: value for name, value in arguments.items() if name not in tables})
        self.graph: Graph | None = None
        self._paths: list[str] = []
        self._frames: dict[str, Source] = {}
        self._scenarios: list[Scenario] | None = None
        self._on_spark = on_spark
        self._add_network(network, weight)
        for name in about_nodes:
            self._add_about_nodes(name, arguments[name])
        self._add_quotas(arguments.get("quotas"))
        settings.check(self.given)

    def job(self, command: str) -> Job:
        return Job(command, self._paths, self.given, self._frames, inherits=False, scenarios=self._scenarios)

    def vary(self, vary: Variations | None) -> None:
        """Make the job end in a check."""
        self._scenarios = [self._scenario(setting, value) for setting, value in variations(vary)]

    def with_opinions(self, opinions: Any) -> Job:
        """A job that has these opinions, with the call's settings about reading them, and no other table."""
        other = copy.copy(self)
        other.given, other._frames = {name: each for name, each in self.given.items() if name in settings.READING}, {}
        other._add_about_nodes("opinions", opinions)
        return other.job("opinions")

    def _scenario(self, setting: str, value: Any) -> Scenario:
        is_about_nodes = setting in ("opinions", *ABOUT_NODES)
        if not is_about_nodes or (isinstance(value, str) and Scenario(setting, value).is_built_in):
            return plain_scenario(setting, value)
        scenarios.require_variable(setting)
        other = copy.copy(self)
        other.given, other._frames = {name: each for name, each in self.given.items() if name != setting}, {}
        other._add_about_nodes(setting, value)
        if setting not in other._frames:
            return Scenario(setting, other.given.get(setting))
        return Scenario(setting, value if isinstance(value, str) else type(value).__name__, other._frames[setting])

    def _add_network(self, network: Any, weight: object) -> None:
        options = settings.options(IngestOptions, self.given)
        columns = networks.with_weight(options.request().columns, weight)
        request = replace(options.request(), columns=columns, columns_flag="columns")
        if networks.is_in_memory(network):
            found = networks.read(network, request)
            self.graph = found if isinstance(found, Graph) else None
            network = found.edges if isinstance(found, Graph) else found
        if columns != options.request().columns:
            self.given["columns"] = tuple(f"{role}={column}" for role, column in columns.items())
        paths = list(network) if isinstance(network, list | tuple) else [network]
        if self._is_table(network):
            self._frames["network"] = network
        elif self._is_table(getattr(network, "vertices", None)):
            self._frames |= {"network": network.edges, "nodes": network.vertices}
            self.given.setdefault("directed", True)
        elif paths and all(isinstance(path, str | os.PathLike) for path in paths):
            self._paths = [os.fspath(path) for path in paths]
        else:
            also = "a Spark DataFrame, a GraphFrame, " if self._on_spark else ""
            raise unusable("The network", network, also + networks.KINDS)

    def _is_table(self, value: object) -> bool:
        return isinstance(value, pa.Table | ArrowTable) or (self._on_spark and is_spark(value))

    def _add_about_nodes(self, name: str, value: Any) -> None:
        request = (
            settings.options(OpinionOptions, self.given).request()
            if name == "opinions"
            else ABOUT_NODES.get(name, PEOPLE)
        )
        kinds = request.kinds
        if isinstance(value, pd.DataFrame):
            self._frames[name] = pandas_tables.about_people(value, name, request)
        elif self._is_table(value):
            self._frames[name] = value
        elif value is None or self._is_setting(name, value):
            self.given |= settings.typed({name: value})
        elif name == "people":
            raise unusable(name, value, "a file or a table with a row for each person")
        elif NAMES in kinds and not (VALUES in kinds and per_node.is_weighted(value, self.graph)):
            self._add_list(name, per_node.members(value, name, self.graph))
        else:
            self._add_values(name, value, request)

    def _add_quotas(self, value: Any) -> None:
        """In a dict, each group has (min, max), or one number for both."""
        if isinstance(value, Mapping | pd.Series):
            pairs = [each if isinstance(each, tuple | list) else (each, each) for _, each in value.items()]
            if any(len(pair) != 2 for pair in pairs):
                raise InputError("quotas takes a number or (min, max) for each group. None is no limit.")
            value = pd.DataFrame(pairs, columns=["min", "max"]).assign(group=[name_of(key) for key, _ in value.items()])
        if isinstance(value, pd.DataFrame):
            has_labels = len(value.columns.difference(["min", "max"])) > 0
            self._frames["quotas"] = pandas_tables.as_table(value if has_labels else value.reset_index(), "quotas")
        elif self._is_table(value):
            self._frames["quotas"] = value
        else:
            self.given |= plain_settings({"quotas": value})

    def _is_setting(self, name: str, value: Any) -> bool:
        """Whether the command line could have given it. The pipeline then tells a file from typed names."""
        if not isinstance(value, str):
            return isinstance(value, os.PathLike) or (isinstance(value, Real) and float in settings.kinds(name))
        if self.graph is None or (name, value) in settings.WORDS_FOR_FILES:
            return True
        if "people" in {*self.given, *self._frames} and value.startswith(ATTRIBUTE_PREFIX):
            return True  # Only the pipeline has the roster's columns.
        if per_node.names_attribute(value, self.graph):
            return self._on_spark and name in ("opinions", "groups") and value.startswith(ATTRIBUTE_PREFIX)
        if name in settings.NAME_LISTS:
            return self.graph.place(value) == UNKNOWN
        # A bare word that names no file was meant as an attribute, and the error for that lists them.
        return self._on_spark or os.path.exists(value) or re.search(r"[./:\\]", value) is not None

    def _names(self, nodes: list[Any]) -> list[str]:
        if (graph := self.graph) is None:
            return list(map(name_of, nodes))
        places = zip(nodes, map(graph.place, nodes), strict=True)
        return [name_of(node) if place == UNKNOWN else graph.names[place] for node, place in places]

    def _add_list(self, name: str, nodes: list[Any]) -> None:
        # A previous target may have left the graph, and those who must not be chosen match in any spelling.
        if (
            self.graph
            and self.graph.is_whole
            and name not in ("previous", "forget", "exclude", "lost")
            and (strangers := [node for node in nodes if self.graph.place(node) == UNKNOWN])
        ):
            raise InputError(f"{name}: not in the graph: {examples(strangers)}. Give the graph's own nodes.")
        names = self._names(nodes)
        if len(names) <= _MOST_LISTED:
            self.given[name] = tuple(names)
        else:
            self._frames[name] = ArrowTable.of(name, "list", pa.table({"node": names}))

    def _add_values(self, name: str, given: Any, request: Request) -> None:
        if request.columns:
            raise InputError(f"opinion_columns names the columns of a table, and {name} is none. Leave it out.")
        pairs = per_node.values(given, name, self.graph)
        values = [value for _, value in pairs]
        cells = conversion.as_cells(values if VALUES in request.kinds else list(map(name_of, values)))
        rows = pa.table({"node": pa.array(self._names([node for node, _ in pairs]), pa.string()), "value": cells})
        form = f"the node attribute {given}" if isinstance(given, str) else type(given).__name__
        self._frames[name] = ArrowTable.of(name, form, rows)
