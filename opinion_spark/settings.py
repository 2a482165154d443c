"""Every setting of a job, by stage. Flags, TOML keys and API arguments are all read from these classes."""

import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import Field, dataclass, fields
from datetime import date
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_type_hints

from opinion_spark.backends.files import refuse_secret
from opinion_spark.engines.sizing import MOST_SHARDS
from opinion_spark.errors import InputError, suggestion
from opinion_spark.flags import Value, option
from opinion_spark.network.options import IngestOptions
from opinion_spark.opinions.keywords import phrases
from opinion_spark.opinions.options import ATTRIBUTE_PREFIX, EQUAL, RANDOM, OpinionOptions
from opinion_spark.selection.algorithms import ALGORITHMS, RANKINGS
from opinion_spark.selection.constraints import SAME, SHORTLIST, Budget
from opinion_spark.sources.request import ABOUT_NODES, NAMES

BACKENDS = ("auto", "embedded", "spark")
ENGINES = ("auto", "memory", "graphframes")
TEXTS = tuple[str, ...]
LIST_HELP = "a file or table:NAME of names, or the names with commas between"
_MOST_CANDIDATES = 4096
BY_DEGREE = "degree"
WORDS_FOR_FILES = (("opinions", RANDOM), ("opinions", EQUAL), ("costs", BY_DEGREE))
STUBBORNNESS_TWICE = "--stubbornness and --susceptibility both say how firmly opinions are held. Drop one."
# Where one of these is text that names no file, it is the names themselves.
NAME_LISTS = tuple(name for name, request in ABOUT_NODES.items() if NAMES in request.kinds)
# The settings that may name a file or a table, beside the INPUT.
FROM_TABLES = ("people", "opinions", "quotas", *ABOUT_NODES)
# Among the names in a list, this marks a file or a table with more of them.
FROM = "from:"

Options = TypeVar("Options")


@dataclass(frozen=True)
class JobOptions:
    """Where and how a job runs."""

    out: str | None = option(None, "the warehouse: a folder, any Hadoop URI, or table:DATABASE", metavar="DIR")
    campaign: str = option("default", "the campaign's name; campaigns share the warehouse's graph", metavar="NAME")
    catalog: str | None = option(None, "also publish the result's tables in this database", metavar="DATABASE")
    backend: str = option("auto", "auto runs without Spark unless something asks for it", choices=BACKENDS)
    remote: str | None = option(None, "run through this Spark Connect server: sc://HOST:PORT", metavar="URL")
    engine: str = option("auto", "auto takes memory if the graph fits", choices=ENGINES)
    seed: int = option(0, "for all that is drawn at random", metavar="N")
    force: bool = option(False, "redo stages that an earlier run has finished")
    report: bool = option(True, "write report.html after selecting")
    show_opinions: bool = option(False, "put single people's given opinions into what this command prints and writes")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", self.campaign, re.ASCII):
            raise InputError(f"--campaign {self.campaign!r} names a folder. Use letters, digits, '-', '_' and '.'.")


@dataclass(frozen=True)
class PartitionOptions:
    """How the graphframes engine cuts the graph."""

    shards: int | None = option(
        None, "for --engine graphframes (default: from the graph's size and the executors)", metavar="N"
    )

    def __post_init__(self) -> None:
        if self.shards is not None and not 1 <= self.shards <= MOST_SHARDS:
            raise InputError(f"--shards must be from 1 to {MOST_SHARDS}, not {self.shards}.")


@dataclass(frozen=True)
class MatrixOptions:
    """The `memory` engine's matrix follows from the graph alone."""


@dataclass(frozen=True)
class ModelOptions:
    """How opinions settle."""

    stubbornness: float | str = option(
        1.0, "the weight of one's own opinion: a number, a node,value file or table:NAME", metavar="Q"
    )
    susceptibility: float | str | None = option(
        None,
        "in place of --stubbornness, the share of an opinion that comes from others: a number or a table",
        metavar="L",
    )
    won: str | tuple[str, ...] | None = option(
        None, f"nodes already on the campaign's side: {LIST_HELP}", metavar="NAMES"
    )
    lost: str | tuple[str, ...] | None = option(None, f"nodes on a rival's side: {LIST_HELP}", metavar="NAMES")
    responses: str | tuple[str, ...] | None = option(
        None, "a name,response file or table:NAME: from now on, yes is won and no is never chosen", metavar="SOURCE"
    )
    forget: str | tuple[str, ...] | None = option(None, f"drop their stored yes or no: {LIST_HELP}", metavar="NAMES")
    after_campaign: bool | None = option(
        None, "the opinions date from after the won were won, so hold those where they are and count no effect twice"
    )
    audience: str | tuple[str, ...] | None = option(
        None,
        f"whose opinion counts (default: everyone's): a node,value table of weights, or {LIST_HELP}",
        metavar="NAMES",
    )
    audience_keywords: tuple[str, ...] | None = option(
        None, "the audience is the authors of papers on these, by 1 - 2^-papers", metavar="W,W"
    )
    goal: str = option("raise", "which way the campaign pushes the overall opinion", choices=("raise", "lower"))
    tolerance: float = option(1e-6, "the proven largest error of any opinion", metavar="ERROR")

    def __post_init__(self) -> None:
        if isinstance(self.stubbornness, float) and not 0 < self.stubbornness < math.inf:
            raise InputError(f"--stubbornness must be above 0 and finite, not {self.stubbornness}.")
        if isinstance(self.susceptibility, float) and not 0 < self.susceptibility < 1:
            raise InputError(f"--susceptibility must be above 0 and below 1, such as 0.5, not {self.susceptibility:g}.")
        if self.susceptibility is not None and self.stubbornness != ModelOptions.stubbornness:
            raise InputError(STUBBORNNESS_TWICE)
        if self.audience_keywords is not None:
            phrases(self.audience_keywords, "--audience-keywords")
            if self.audience is not None:
                raise InputError("--audience and --audience-keywords both say whose opinion counts. Drop one.")
        if not 1e-12 <= self.tolerance <= 1e-2:
            raise InputError(f"--tolerance must be from 1e-12 to 0.01, not {self.tolerance}.")


@dataclass(frozen=True)
class SelectOptions:
    """Whom to choose."""

    k: int | None = option(None, "how many targets (default: 10; no limit with --budget or --until)", metavar="N")
    algorithms: tuple[str, ...] | None = option(
        None, f"any of {', '.join(ALGORITHMS)} (default: those up to min-z; with --targets, a Greedy)", metavar="A,B"
    )
    targets: str | tuple[str, ...] | None = option(None, f"your own list, to evaluate: {LIST_HELP}", metavar="NAMES")
    include: str | tuple[str, ...] | None = option(
        None, f"nodes that every list starts with: {LIST_HELP}", metavar="NAMES"
    )
    exclude: str | tuple[str, ...] | None = option(None, f"nodes that may not be chosen: {LIST_HELP}", metavar="NAMES")
    only: str | tuple[str, ...] | None = option(
        None, f"the only nodes that may be chosen: {LIST_HELP}", metavar="NAMES"
    )
    min_opinion: float | str | None = option(
        None, "choose only people with at least this opinion, as it was given (at most, for --goal lower)", metavar="X"
    )
    keep_within: float | None = option(
        None, "answer with a steady list, whose lift is within this share of a fresh list's", metavar="SHARE"
    )
    previous: str | tuple[str, ...] | None = option(
        None, f"the list to stay close to and compare with (default: the campaign's last): {LIST_HELP}", metavar="NAMES"
    )
    active_since: int | None = option(None, "choose only authors of a paper of this year or later", metavar="YEAR")
    costs: str | None = option(
        None, "each node's price: a node,value file, table:NAME, or 'degree' for 1 plus its in-degree", metavar="SOURCE"
    )
    budget: float | None = option(None, "the most to spend on targets, at their --costs", metavar="B")
    strength: float | None = option(
        None, "a target listens to the campaign with this weight (default: it is fully convinced)", metavar="W"
    )
    accept: float | str | None = option(
        None, "the chance that a target accepts: a number, a node,value file or table:NAME (default: 1)", metavar="P"
    )
    until: float | None = option(None, "stop when the audience's mean opinion reaches this level", metavar="MEAN")
    groups: str | None = option(
        None, "report by group: a node,group file, table:NAME or attribute:NAME", metavar="SOURCE"
    )
    min_per_group: int | None = option(None, "at least so many targets in each of the --groups", metavar="N")
    max_per_group: int | None = option(None, "at most so many targets in each of the --groups", metavar="N")
    quotas: str | None = option(
        None, "a group,min,max file or table:NAME; or 'same', for as many in each as --targets has", metavar="SOURCE"
    )
    candidates: int | None = option(None, "how many nodes sampled-greedy tries (default: about 2 k)", metavar="N")
    shortlist: int = option(SHORTLIST, "the most solved candidates that greedy keeps at a time", metavar="N")
    curve_points: int | None = option(
        None, "solve a list's curve at only this many prefixes, the whole list among them", metavar="N"
    )

    def __post_init__(self) -> None:
        if self.k is not None and self.k < 1:
            raise InputError(f"-k must be at least 1, not {self.k}.")
        for name in ("",) if self.algorithms == () else self.algorithms or ():
            if name not in ALGORITHMS:
                raise InputError(
                    f"Unknown algorithm {name!r}.{suggestion(name, ALGORITHMS)} Use {', '.join(ALGORITHMS)}."
                )
        for flag, size in (("--shortlist", self.shortlist), ("--candidates", self.candidates)):
            if size is not None and not 1 <= size <= _MOST_CANDIDATES:
                raise InputError(f"{flag} must be from 1 to {_MOST_CANDIDATES}, not {size}.")
        if self.curve_points is not None and self.curve_points < 1:
            raise InputError(f"--curve-points must be at least 1, not {self.curve_points}.")
        for flag, amount in (("--budget", self.budget), ("--strength", self.strength)):
            if amount is not None and not 0 < amount < math.inf:
                raise InputError(f"{flag} must be above 0 and finite, not {amount:g}.")
        if self.active_since is not None and not 1000 <= self.active_since <= 9999:
            raise InputError(f"--active-since takes a year with four digits, such as 2004, not {self.active_since}.")
        if self.keep_within is not None and not 0 <= self.keep_within < 1:
            raise InputError(f"--keep-within is a share from 0 to below 1, such as 0.03, not {self.keep_within:g}.")
        if self.until is not None and not 0 <= self.until <= 1:
            raise InputError(f"--until is a mean opinion from 0 to 1, such as 0.6, not {self.until:g}.")
        if isinstance(self.accept, float) and not 0 < self.accept <= 1:
            raise InputError(f"--accept is a chance above 0 and at most 1, such as 0.4 for 40%, not {self.accept:g}.")
        if self.quotas == SAME and (self.min_per_group or self.max_per_group):
            raise InputError("--quotas same sets each group's number. Drop it, or --min-per-group and --max-per-group.")
        least, most = self.min_per_group or 0, self.max_per_group
        if least < 0:
            raise InputError(f"--min-per-group must be 0 or more, not {least}.")
        if most is not None and most < max(1, least):
            raise InputError(
                f"--max-per-group must be at least {f'--min-per-group {least}' if least else 1}, not {most}."
            )

    def solves_columns(self, tables: Collection[str] = (), *, is_check: bool = False) -> bool:
        """Whether a run may solve columns of M, which take most of its memory. `tables` stand in for some settings."""
        given = {*tables, *(name for name, value in vars(self).items() if value is not None)}
        if given & {"targets", "include"} or {"costs", "budget"} <= given or self.algorithms is None:
            return True
        is_spread = (self.curve_points or math.inf) < (self.k or 0) and not given & {"budget", "until"}
        adds_greedy = (is_check or "keep_within" in given) and "batch-greedy" not in self.algorithms
        return adds_greedy or not set(self.algorithms) <= {"batch-greedy", *(RANKINGS if is_spread else ())}

    def limits(self, seed: int) -> Budget:
        quotas = self.min_per_group or None, self.max_per_group
        limits = self.k, self.budget, self.until, self.shortlist, self.candidates, seed
        return Budget(*limits, *quotas, curve_points=self.curve_points)


SECTIONS: dict[str, type[Any]] = {
    "job": JobOptions,
    "ingest": IngestOptions,
    "opinions": OpinionOptions,
    "partition": PartitionOptions,
    "matrix": MatrixOptions,
    "equilibrium": ModelOptions,
    "select": SelectOptions,
}
FIELDS: dict[str, Field[Any]] = {field.name: field for section in SECTIONS.values() for field in fields(section)}
HINTS = {name: hint for section in SECTIONS.values() for name, hint in get_type_hints(section).items()}
NOT_ABOUT_READING = ("opinions", "keywords", "tags", "default_opinion", "estimate_missing")
# These say how a survey is read. A trial's second one takes the first one's, unless it is given others.
READING = tuple(field.name for field in fields(OpinionOptions) if field.name not in NOT_ABOUT_READING)
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", TEXTS: "a list of text"}


def kinds(name: str) -> tuple[Any, ...]:
    """The types that a setting may have, apart from None."""
    hint = HINTS[name]
    return tuple(kind for kind in (get_args(hint) if isinstance(hint, UnionType) else [hint]) if kind is not NoneType)


def _as(kind: Any, value: Any) -> Any:
    """The value as this type, or None if it is not one."""
    if isinstance(value, bool) or kind is bool:
        return value if isinstance(value, bool) and kind is bool else None
    if kind == TEXTS and isinstance(value, str):
        return tuple(filter(None, map(str.strip, value.split(","))))
    if kind == TEXTS:
        is_list = isinstance(value, list | tuple | set) and all(isinstance(item, str | Real) for item in value)
        return tuple(map(str, value)) if is_list else None
    try:
        return kind(value) if isinstance(value, str | {int: Integral, float: Real, str: Integral}[kind]) else None
    except ValueError:
        return None


def typed(given: Mapping[str, Any], where: str = "") -> dict[str, Value]:
    """Check the names and types of settings, and convert text. None stands for a setting that was not given."""
    checked = {}
    for name, value in given.items():
        if name not in FIELDS:
            near = suggestion(name, [*FIELDS, "inputs", "spark"]) or " See docs/settings.md."
            raise InputError(f"{where}Unknown setting {name!r}.{near}")
        if value is None:
            continue
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        value = value.isoformat() if isinstance(value, date) else value
        readings = [reading for kind in kinds(name) if (reading := _as(kind, value)) is not None]
        choices = FIELDS[name].metadata["choices"]
        if not readings or (choices and value not in choices):
            wanted = f"one of {', '.join(choices)}" if choices else " or ".join(_WORDS[kind] for kind in kinds(name))
            raise InputError(f"{where}{name} must be {wanted}, not {value!r}.{suggestion(str(value), choices)}")
        checked[name] = readings[0]
    return checked


def part(given: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Those of the given settings that belong to a section."""
    return {name: given[name] for name in _names(SECTIONS[section]) if name in given}


def check(given: Mapping[str, Any]) -> None:
    """Raise for any bad value, so that it shows before Spark starts."""
    for section in SECTIONS.values():
        options(section, given)
    for name in given.keys() & {"out", "inputs", *FROM_TABLES}:
        for place in paths(name, given[name]):
            refuse_secret(place)


def options(section: type[Options], given: Mapping[str, Any]) -> Options:
    """One of the classes above, from those of the given settings that belong to it."""
    return section(**{name: given[name] for name in _names(section) if name in given})


def _names(section: type[Any]) -> list[str]:
    return [field.name for field in fields(section)]


def default(name: str) -> Any:
    return FIELDS[name].default if name in FIELDS else None


def not_default(values: Mapping[str, Value]) -> dict[str, Value]:
    found = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
    return {name: value for name, value in found.items() if value not in (None, default(name))}


def inputs_of(section: str) -> tuple[str, ...]:
    """A stage's settings that may name a file or a table."""
    own = _names(SECTIONS[section])
    tables = tuple(name for name in own if name in FROM_TABLES)
    return ("inputs", *tables) if section == "ingest" else tables


def paths(name: str, value: Value) -> list[str]:
    """The files, folders, globs or tables that a setting, or "inputs", may name."""
    if isinstance(value, list | tuple):
        are_places = name in ("inputs", "responses")
        places = [item.removeprefix(FROM) for item in value if are_places or item.startswith(FROM)]
        return [place for place in places if not place.startswith(ATTRIBUTE_PREFIX)]
    if not isinstance(value, str) or value.startswith(ATTRIBUTE_PREFIX):
        return []
    return [] if (name, value) in (*WORDS_FOR_FILES, ("responses", ""), ("quotas", ""), ("quotas", SAME)) else [value]


def added_up(*lists: Value) -> tuple[str, ...]:
    """Several values of a setting that lists people, as one."""
    items: list[str] = []
    for value in filter(None, lists):
        items += value if isinstance(value, list | tuple) else [f"{FROM}{value}"]
    return tuple(dict.fromkeys(items))
