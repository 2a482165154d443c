"""The settings about single nodes: as stored tables, and as an engine's vectors."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa

from opinion_spark import settings
from opinion_spark.engines.base import Engine, Vector
from opinion_spark.errors import InputError, examples
from opinion_spark.flags import flag
from opinion_spark.network import timing
from opinion_spark.network.node_tables import NodeTables
from opinion_spark.network.options import IngestOptions, PeopleReading
from opinion_spark.network.responses import Responses
from opinion_spark.opinions import keywords, topics
from opinion_spark.opinions.facts import KeywordFacts
from opinion_spark.opinions.options import ATTRIBUTE_PREFIX, OpinionOptions
from opinion_spark.pipeline.resolution import spelled
from opinion_spark.pipeline.workspace import Workspace
from opinion_spark.selection.campaign import stubbornness_from
from opinion_spark.selection.constraints import SAME, Groups, QuotasByGroup
from opinion_spark.selection.facts import ANSWERING, Goal
from opinion_spark.settings import ModelOptions, SelectOptions
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.loading import Source
from opinion_spark.sources.quotas import read_quotas
from opinion_spark.sources.request import ABOUT_NODES, BARRED, NAMES, PAPERS

# The columns of the table `expressed` that keep a node from being chosen, each with the settings that fill it.
_FIXED = {"won": ("won", "responses"), "declined": ("responses",), "lost": ("lost",)}
ABSENT = "absent"
# An answer that is just the limit passes it, whatever scaling and averaging did to its last digits.
_ROUNDING = 1e-9


class _Bar(NamedTuple):
    """The (id, value) at `uri` are the nodes that may not be chosen or, if it `admits`, the only ones that may."""

    uri: str
    admits: bool


def _is_source(setting: str, item: str) -> bool:
    """Whether an item of a list is a file, a table or an attribute, and no name."""
    return bool(settings.paths(setting, [item])) or item.removeprefix(settings.FROM).startswith(ATTRIBUTE_PREFIX)


class NodeLists:
    """What needs no engine. `warnings` gathers those of the readers, and those about names that are left out."""

    def __init__(self, work: Workspace) -> None:
        self._work = work
        self.nodes = NodeTables(
            work.tables,
            work.uri("ingest", "nodes"),
            work.done.ingest.facts["nodes"],
            answering=ANSWERING,
            reading=work.settings.options(PeopleReading),
        )
        self.warnings = self.nodes.warnings

    def sources(self, setting: str) -> list[Source]:
        """A setting's files and tables, and its typed names as tuples, in their order."""
        value = self._work.settings.source(setting)
        if not isinstance(value, tuple | list):
            return [] if value is None or isinstance(value, float) else [value]
        found: list[Source] = []
        for are_names, group in groupby(value, lambda item: not _is_source(setting, item)):
            items = tuple(group)
            found += [items] if are_names else [item.removeprefix(settings.FROM) for item in items]
        return found or [()]

    def names(self, setting: str, *, to_choose: bool = False) -> list[str]:
        """Those in a list that this machine can hold, in order and each once, in the graph or not.

        Where they are people `to_choose`, a typed name must be a node's.
        """
        found: list[str] = []
        for source in self.sources(setting):
            if not isinstance(source, tuple):
                found += self.nodes.listed_names(source, ABOUT_NODES[setting])
            else:
                found += self.nodes.typed_names(source, self.label(setting)) if to_choose else map(clean_name, source)
        return list(dict.fromkeys(found))

    def _stored(self, setting: str) -> str | None:
        """(id, value). Several lists add up."""
        uris = [self._stored_source(setting, source) for source in self.sources(setting)]
        if len(uris) < 2:
            return next(iter(uris), None)
        tables = self._work.tables
        rows, uri = " UNION ALL ".join(map(tables.read, uris)), tables.new_place()
        tables.write(f"SELECT id, max(value) AS value FROM ({rows}) GROUP BY id", uri, ["id", "value"])
        return uri

    def _stored_source(self, setting: str, source: Source) -> str:
        tables, request, label = self._work.tables, ABOUT_NODES[setting], self.label(setting, source)
        if request.quantity == BARRED:
            return self._barred(setting, source, label)
        if not isinstance(source, tuple):
            return self.nodes.values(source, request, label, complete=NAMES not in request.kinds)
        if setting == "only" and setting in self._work.settings.inherited and source:
            source = self.nodes.present(source, label)
        ids = pa.array(self.nodes.typed_names(source, label).values(), pa.int64())
        return tables.add(tables.new_place(), pa.table({"id": ids, "value": pa.repeat(1.0, len(ids))}))

    def _barred(self, setting: str, source: Source, label: str) -> str:
        """A name that was typed for an earlier run may have left the graph since."""
        if isinstance(source, tuple):
            names = self._work.tables.of(pa.table({"name": pa.array(map(clean_name, source), pa.string())}))
        else:
            names = self.nodes.load(source, ABOUT_NODES[setting]).rows
        uri, (some, absent, total) = Responses(self.nodes).barred(names)
        if absent and not isinstance(source, tuple):
            self.nodes.note_absent(label, some, absent, total)
        elif absent and setting in self._work.settings.inherited:
            self.warnings.append(f"{label}: not in this graph: {some}")
        elif absent:
            raise InputError(
                f"{label}: not in the graph: {some} If you meant a file, check its path. Otherwise write the names "
                "as the graph does."
            )
        return uri

    def check_bars(self) -> None:
        """Raise for a bad --exclude or --only."""
        for setting in ("exclude", "only"):
            self._stored(setting)

    @cached_property
    def _bars(self) -> dict[str, _Bar]:
        """By setting."""
        found = {name: _Bar(uri, name == "only") for name in ("exclude", "only") if (uri := self._stored(name))}
        if (year := self._work.settings.options(SelectOptions).active_since) is not None:
            active = topics.active_since(self._work.tables, self._papers("--active-since"), year)
            found["active_since"] = _Bar(self.nodes.by_id(active, "--active-since"), admits=True)
        return found

    def obstacles(self, names: Sequence[str]) -> dict[str, str]:
        """For those who cannot be chosen, why not: ABSENT, "won", "declined", "lost", or the setting that bars them."""
        tables = self._work.tables.small(self.nodes.count)
        wanted = tables.of(pa.table({"name": pa.array(names, pa.string())}))
        nodes = f"""
            SELECT * FROM ({tables.read(self._work.uri("equilibrium", "expressed"))}) AS e
            SEMI JOIN ({wanted}) AS w USING (name)"""
        columns = tables.schema(nodes).names  # Earlier releases stored fewer.
        cases = [f"WHEN {column} > 0 THEN '{column}'" for column in _FIXED if column in columns]
        for setting, bar in self._bars.items():
            marks = f"SELECT id, value AS by_{setting} FROM ({tables.read(bar.uri)})"
            nodes = f"SELECT * FROM ({nodes}) AS n LEFT JOIN ({marks}) AS m USING (id)"
            cases.append(f"WHEN coalesce(by_{setting}, 0e0) {'=' if bar.admits else '>'} 0 THEN '{setting}'")
        found: dict[str, str] = dict(tables.fetch(f"SELECT name, CASE {' '.join(cases)} END FROM ({nodes})"))
        return {name: obstacle for name in names if (obstacle := found.get(name, ABSENT))}

    def refusing(self, names: Collection[str]) -> list[str]:
        """Those of these nodes who have said no, or whom --exclude or --only rules out."""
        tables, answers = self._work.tables.small(self.nodes.count), self._work.answers
        ids = {node["id"]: name for name, node in self.nodes.look_up(list(names)).items()}
        wanted, found = tables.of(pa.table({"id": pa.array(ids, pa.int64())})), set()
        marks = [(bar.uri, "value", bar.admits) for bar in self._bars.values()]
        marks += [(Responses(self.nodes).standing(answers), "declined", False)] if answers else []
        for uri, column, admits in marks:
            marked = f"SELECT id FROM ({tables.read(uri)}) WHERE {column} > 0"
            barred = f"SELECT id FROM ({wanted}) AS w {'ANTI' if admits else 'SEMI'} JOIN ({marked}) AS m USING (id)"
            found |= {ids[id] for (id,) in tables.fetch(barred)}
        return sorted(found)

    def own_targets(self, k: int | None) -> list[str] | None:
        """The first k of --targets, without those who have left the graph or can no longer be chosen."""
        if not (sources := self.sources("targets")):
            return None
        label, names = self.label("targets"), self.names("targets", to_choose=True)
        is_typed = all(isinstance(source, tuple) for source in sources)
        if len(names) < (k or 1):
            raise InputError(f"--targets has {len(names)} names, fewer than k = {k or 1}. Add names, or leave out -k.")
        names = self.nodes.present(names[:k], label)
        obstacles = self.obstacles(names)
        for obstacle, fault in self._faults(label, obstacles).items():
            # To type a name and bar it in the same command is a slip. That somebody has answered since is not.
            if len(obstacles) == len(names) or (is_typed and obstacle not in _FIXED):
                raise InputError(f"{fault} Change one of the two.")
            self.warnings.append(f"{fault} The lift is that of the other {len(names) - len(obstacles):,}.")
        return [name for name in names if name not in obstacles]

    def included(self) -> list[str]:
        """The names in --include. Those who are on the campaign's side already need no place on a list."""
        label, names = self.label("include"), self.names("include", to_choose=True)
        if not names:
            return []
        names = self.nodes.present(names, label)
        obstacles = self.obstacles(names)
        for obstacle, fault in self._faults(label, obstacles).items():
            if obstacle != "won":
                raise InputError(f"{fault} Take them out of --include.")
            self.warnings.append(f"{fault} They are on the campaign's side already, and are left off the list.")
        return [name for name in names if name not in obstacles]

    def _faults(self, label: str, obstacles: Mapping[str, str]) -> dict[str, str]:
        """For each kind of obstacle, whom of a list it rules out."""
        faults = {}
        for obstacle in dict.fromkeys(obstacles.values()):
            barred = [repr(name) for name in obstacles if obstacles[name] == obstacle]
            causes = [self._origin(setting) for setting in _FIXED.get(obstacle, [obstacle]) if self._is_set(setting)]
            faults[obstacle] = f"{label} has {examples(barred, len(barred))}, whom {' or '.join(causes)} rules out."
        return faults

    def quotas(self) -> QuotasByGroup | None:
        source = self._work.settings.source("quotas")
        if isinstance(source, str) and source in (SAME, ""):
            return SAME if source else None
        return None if source is None else read_quotas(self._work.tables, source, self.nodes.reading.people_encoding)

    def previous(self) -> list[str]:
        """The names in --previous. To have left the graph is one way of dropping out, so only some need be in it."""
        names = self.names("previous")
        self.nodes.present(names, self.label("previous"))
        return names

    def _papers(self, wanted_by: str) -> str:
        if self._work.done.ingest.facts["kind"] != PAPERS:
            raise InputError(
                f"{wanted_by} needs a bibliography, and this graph is an edge list without papers. Drop it."
            )
        return self._work.uri("ingest", "papers")

    def _is_set(self, setting: str) -> bool:
        work = self._work
        if setting == "responses" and work.answers:
            return True
        return setting in work.settings.frames or bool(
            work.settings.values.get(setting) or work.done.settings().get(setting)
        )

    def _origin(self, setting: str) -> str:
        value = self._work.settings.values.get(setting)
        if setting == "responses":
            return "the campaign's --responses"
        return (spelled(setting, value) if value else flag(setting)) + self._whence(setting)

    def label(self, setting: str, source: Source = None) -> str:
        """What a message calls a setting, or one `source` of it."""
        source = self._work.settings.source(setting) if source is None else source
        return (f"{flag(setting)} {source}" if isinstance(source, str) else flag(setting)) + self._whence(setting)

    def _whence(self, setting: str) -> str:
        return " (from the campaign's last run)" if setting in self._work.settings.inherited else ""


class NodeInputs(NodeLists):
    def __init__(self, work: Workspace, engine: Engine) -> None:
        super().__init__(work)
        self.engine = engine

    def vector(self, setting: str) -> Vector | None:
        """1 at the nodes of a list, or the numbers of a table. Where no list would do, every node needs one.

        None if the setting is not given, or is one number for all nodes.
        """
        uri = self._stored(setting)
        return None if uri is None else self._read(uri)

    def numbers(self, setting: str) -> Vector | float | None:
        """Of a setting that is one number for all nodes, or a table."""
        source = self._work.settings.source(setting)
        return source if isinstance(source, float) else self.vector(setting)

    def stubbornness(self) -> Vector | float:
        if (susceptibility := self.numbers("susceptibility")) is not None:
            return stubbornness_from(self.engine, susceptibility)
        given = self.numbers("stubbornness")
        return float(ModelOptions.stubbornness) if given is None else given

    def standing(self) -> tuple[Vector | None, Vector | None, Vector | None]:
        """Who is won, who is lost and who has declined, by --won, --lost and --responses."""
        work, won, lost = self._work, self.vector("won"), self.vector("lost")
        if not work.answers:
            return won, lost, self.engine.constant(0) if self._is_set("responses") else None
        found = work.vectors(self.engine, Responses(self.nodes).standing(work.answers))
        accepted, declined = found["accepted"], found["declined"]
        for answer, said, setting, listed in (("yes", accepted, "lost", lost), ("no", declined, "won", won)):
            if listed is not None and (both := self.engine.best(said, said * listed, 1)[0]):
                raise InputError(
                    f"{both[0]!r} says {answer} in --responses, and is in {self._origin(setting)}. Take it out of that "
                    "list, or drop the answer with --forget."
                )
        return accepted if won is None else (won + accepted) > 0, lost, declined

    def answered(self) -> Vector:
        """1 for those whose opinion is their own. Of a sample that does not say who they are, nobody counts."""
        work = self._work
        stored = work.vectors(self.engine, work.uri("opinions", "internal"))
        if "answered" in stored:
            return stored["answered"]
        is_sample = work.done.opinions.facts["counts"].keys() & {"nodes_given_default", "nodes_estimated"}
        return self.engine.constant(0 if is_sample else 1)

    def groups(self) -> Groups | None:
        if (source := self._work.settings.source("groups")) is None:
            return None
        if isinstance(source, str) and source.startswith(ATTRIBUTE_PREFIX):
            labels, uri = self.nodes.attribute_groups(source.removeprefix(ATTRIBUTE_PREFIX), self.label("groups"))
        else:
            labels, uri = self.nodes.groups(source, ABOUT_NODES["groups"], self.label("groups"))
        return Groups(labels, self._read(uri, default=-1.0), self.answered())

    def audience(self) -> tuple[Vector | None, dict[str, KeywordFacts] | None]:
        """With what each of its keywords matched, if it has any."""
        work = self._work
        if (typed := work.settings.options(ModelOptions).audience_keywords) is None:
            return self.vector("audience"), None
        papers, wanted = self._papers("--audience-keywords"), keywords.phrases(typed)
        matches = topics.Matches.find(work.tables, papers, wanted, work.settings.options(OpinionOptions).tags)
        if not any(matches.papers):
            raise InputError(
                f"--audience-keywords: nobody uses {matches.unused()} in their {matches.where}, so the audience is "
                "empty. Check the spelling, or end a word with * to match any ending."
            )
        if unused := matches.unused():
            self.warnings.append(f"Nobody uses the audience's keyword {unused} in their {matches.where}.")
        counts = timing.faded(work.settings.options(IngestOptions).half_life, work.done.ingest.facts.get("newest_year"))
        return self._read(self.nodes.by_id(matches.audience(counts), "--audience-keywords")), matches.facts()

    def barred(self) -> dict[str, Vector]:
        """By flag, 1 at the nodes that it keeps from being chosen."""
        return {
            flag(setting): 1 - self._read(bar.uri) if bar.admits else self._read(bar.uri)
            for setting, bar in self._bars.items()
        }

    def reluctant(self, internal: Vector, goal: Goal) -> Vector | None:
        """1 for those whom --min-opinion rules out. It is none of the `obstacles`, since those are told by name."""
        options = self._work.settings.options
        if (given := options(SelectOptions).min_opinion) in (None, ""):
            return None
        limit = options(OpinionOptions).internal(given, "--min-opinion")
        return (limit - internal if goal == "raise" else internal - limit) > _ROUNDING

    def _read(self, uri: str, default: float = 0.0) -> Vector:
        return self._work.vectors(self.engine, uri, default)["value"]
