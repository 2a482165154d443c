"""The settings of the opinions stage."""

import math
import re
from dataclasses import dataclass

from opinion_spark.errors import InputError, suggestion
from opinion_spark.flags import option
from opinion_spark.network.options import PeopleReading
from opinion_spark.opinions.keywords import phrases
from opinion_spark.sources.cells import label_key
from opinion_spark.sources.people.answers import AGREEMENT
from opinion_spark.sources.people.columns import ROLES
from opinion_spark.sources.request import ATTRIBUTE_PREFIX as ATTRIBUTE_PREFIX
from opinion_spark.sources.request import VALUES, Request, column_mapping

RANDOM, EQUAL = "random", "equal"


@dataclass(frozen=True)
class OpinionOptions:
    """Where internal opinions come from. With nothing given, a bibliography gets the paper's keywords."""

    keywords: tuple[str, ...] | None = option(
        None,
        "an author's opinion is the share of these in their titles; secur* matches any ending "
        "(default: the paper's eight)",
        metavar="W,W",
    )
    tags: bool = option(False, "look for the keywords in the papers' tags, in place of their titles")
    opinions: str | None = option(
        None,
        "a node,value file, table:NAME, attribute:NAME, 'random', or 'equal' for everybody at one half",
        metavar="SOURCE",
    )
    opinion_columns: tuple[str, ...] = option(
        (),
        "the column, by name or position, for node, value, time and within; value=Q1+Q2 takes the mean",
        metavar="ROLE=COLUMN,...",
    )
    reversed: tuple[str, ...] = option((), "the questions whose scale runs the other way", metavar="COLUMN,...")
    opinion_scale: tuple[str, ...] | None = option(
        None, "the given values that mean 0 and 1, as in --opinion-scale=-1,1", metavar="LOW,HIGH"
    )
    opinion_labels: tuple[str, ...] = option(
        (), "the value that each word stands for, as in for=1,against=0", metavar="WORD=VALUE,..."
    )
    average_opinions: bool = option(False, "take the mean where a node has several rows")
    latest_opinions: bool = option(False, "take each node's newest row, up to --as-of, from a table with times")
    default_opinion: float | None = option(
        None, "for nodes that have no value, on the scale of the given ones", metavar="VALUE"
    )
    estimate_missing: bool = option(False, "give the nodes that have no value one from their ties to those that do")
    people_columns: tuple[str, ...] = option(
        (),
        "the columns of the other tables and lists about people, as in costs=fee,costs.node=email,won=email",
        metavar="SETTING=COLUMN,...",
    )
    people_encoding: str | None = option(
        None, "of the tables and lists about people that have no byte-order mark, such as cp1252", metavar="NAME"
    )

    def __post_init__(self) -> None:
        PeopleReading(people_encoding=self.people_encoding, people_columns=self.people_columns)
        if self.opinions is not None and (self.keywords is not None or self.tags):
            raise InputError("--opinions gives the opinions, so it cannot go with --keywords or --tags. Drop one.")
        if self.keywords is not None:
            phrases(self.keywords)
        if self.estimate_missing and self.default_opinion is not None:
            raise InputError("--estimate-missing and --default-opinion both fill in the missing opinions. Drop one.")
        low, high = self.request().bounds
        if self.default_opinion is not None and not low <= self.default_opinion <= high:
            raise InputError(f"--default-opinion {self.default_opinion} is outside [{low:g}, {high:g}].")

    def input_files(self) -> list[str]:
        """The files and tables that the opinions depend on."""
        if self.opinions is None or self.opinions in (RANDOM, EQUAL) or self.opinions.startswith(ATTRIBUTE_PREFIX):
            return []
        return [self.opinions]

    def uses_seed(self) -> bool:
        return self.opinions == RANDOM

    def shapes_given_values(self) -> bool:
        """Whether a setting is on that means nothing for keywords or random opinions."""
        has_default = self.default_opinion is not None
        picks_rows = self.average_opinions or self.latest_opinions or self.reversed
        return bool(self.opinion_columns or self.opinion_scale or self.opinion_labels or picks_rows or has_default)

    def scale(self) -> tuple[float, float]:
        """The given values that mean 0 and 1. The first may be the larger."""
        try:
            low, high = map(float, (0, 1) if self.opinion_scale is None else self.opinion_scale)
        except ValueError:
            low = high = 0.0
        if low == high or not math.isfinite(high - low):
            raise InputError(f"--opinion-scale takes two different numbers, as in -1,1, not {self.opinion_scale}.")
        return low, high

    def labels(self) -> dict[str, float]:
        """The value of each word, on the scale of the given ones."""
        low, high = sorted(self.scale())
        labels: dict[str, float] = {}
        # The command line parts the list at every comma, also at one within a word.
        for pair in re.findall(r"(?:[^=\n]+\n)*.+", "\n".join(self.opinion_labels)):
            pair = pair.replace("\n", ", ")
            word, _, text = pair.rpartition("=")
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            if not label_key(word) or label_key(word) in labels or not low <= value <= high:
                raise InputError(
                    f"--opinion-labels takes WORD=VALUE once for each word, with a value from {low:g} to {high:g}, "
                    f"not {pair!r}."
                )
            labels[label_key(word)] = value
        first, last = self.scale()
        return {word: first + share * (last - first) for word, share in AGREEMENT.items()} | labels

    def internal(self, given: float | str, flag: str) -> float:
        """From 0 to 1, of a number on the scale of the given opinions or one of its words."""
        low, high = self.scale()
        value = self.labels().get(label_key(given), math.nan) if isinstance(given, str) else given
        if not min(low, high) <= value <= max(low, high):
            near = suggestion(given, self.labels()) if isinstance(given, str) else ""
            raise InputError(
                f"{flag} takes a number from {low:g} to {high:g}, or a word such as 'agree', not {given!r}.{near}"
            )
        return (value - low) / (high - low)

    def request(self) -> Request:
        """What these settings ask of the readers."""
        mapping = column_mapping(self.opinion_columns, ROLES, "--opinion-columns")
        if "none" in map(str.lower, mapping.values()):
            raise InputError("--opinion-columns needs both a node and a value, so neither can be 'none'.")
        low, high = sorted(self.scale())
        return Request(
            kinds=(VALUES,),
            columns=mapping,
            bounds=(low, high),
            labels=self.labels(),
            reversed=self.reversed,
            encoding=self.people_encoding,
            timed=self.latest_opinions,
            columns_flag="--opinion-columns",
        )
