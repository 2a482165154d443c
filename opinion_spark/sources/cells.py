"""What a cell means, as phrases of SQL. They hold for text, JSON, sheets, Parquet and DataFrames alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from string import ascii_lowercase
from unicodedata import normalize

import pyarrow as pa

from opinion_spark.backends.base import Sql, Tables

_STATA = {".", *(f".{letter}" for letter in ascii_lowercase)}
# What R, pandas, spreadsheets, Stata, SPSS and databases write for no value, in lower case.
NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "#null!", *_STATA})
# No name is one of these, in any letter case.
NOBODY = frozenset(
    {"", "-", "--", "?", "n/a", "<na>", "\\n", "#n/a", "#null!", "#div/0!", "#ref!", "#value!", "#name?", "#num!"}
    | {"[deleted]", "[removed]", *(f"undisclosed{gap}recipients{end}" for gap in " -" for end in ("", ":", ":;"))}
    | _STATA
)
# These mean nobody among numbers or quoted names. Among other names they could be somebody.
NOBODY_OR_NAME = frozenset({"NA", "NaN", "nan", "NULL", "null", "None"})
# Stands before such a word if it was in quotes, and so is a name. Cleaning drops it, as it does a byte-order mark.
QUOTED = "\ufeff"
TRUTH = {"true": True, "yes": True, "y": True, "x": True, "false": False, "no": False, "n": False}
# A float holds every whole number up to here.
EXACT = 2**53

_IN_ADDRESS = r"""[^\s<>",;:/()\[\]']"""
ADDRESS = rf"{_IN_ADDRESS}+(?:'{_IN_ADDRESS}+)*@{_IN_ADDRESS}+\.{_IN_ADDRESS}+"
_WHITE_SPACE = " \t-\r\x1c-\x1f\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
# As R, Python, Java and spreadsheets print a float. "1e5" and "12E3" lack their point or sign, and may be hexadecimal.
_EXPONENT = r"\A-?[1-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]{1,3}\z"
# Spreadsheets and C round to 6 digits, and R to 15.
_ROUNDED = r"\A-?[1-9][.,](?:[0-9]{5}[eE]\+(?:0?[6-9]|[1-9][0-9])|[0-9]{14}[eE]\+(?:1[5-9]|[2-9][0-9]))\z"
_POINTED = r"\A-?(?:0|[1-9][0-9]*)\.0+\z"


def clean_name(text: str) -> str:
    """A name that was typed, or that a reader in Python has found: NFC, with white space collapsed."""
    return normalize("NFC", " ".join(text.split()))


def label_key(word: str) -> str:
    """A word for an opinion or an answer, as `Cells.word` gives it."""
    return clean_name(word).lower()


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


@dataclass(frozen=True)
class Cells:
    """Each method takes expressions and gives one. NFC is no phrase: see `Tables.composed`."""

    tables: Tables

    def among(self, text: Sql, words: Iterable[str]) -> Sql:
        listed = ", ".join(map(self.tables.text, sorted(words)))
        return f"({text} IN ({listed}))" if listed else "FALSE"

    def matches(self, text: Sql, pattern: str) -> Sql:
        """The pattern must mean the same to Java and to RE2, so it has no look-around."""
        return f"regexp_like({text}, {self.tables.text(pattern)})"

    def part(self, text: Sql, pattern: str, group: int = 1) -> Sql:
        """Empty if the pattern does not match."""
        return f"regexp_extract({text}, {self.tables.text(pattern)}, {group})"

    def parts(self, text: Sql, pattern: str, group: int = 0) -> Sql:
        return f"regexp_extract_all({text}, {self.tables.text(pattern)}, {group})"

    def sentence(self, template: str, *values: Sql) -> Sql:
        """A message, with the start of a value for each {}."""
        first, *others = map(self.tables.text, template.split("{}"))
        shown = (f"substr(trim(coalesce(CAST({value} AS STRING), '')), 1, 60)" for value in values)
        return f"({' || '.join([first, *(f'{value} || {text}' for value, text in zip(shown, others, strict=True))])})"

    def text(self, cell: Sql, kind: pa.DataType) -> Sql:
        """A cell of any type. Lists and records become JSON, and a float that is whole loses its point."""
        if is_text(kind):
            return cell
        if pa.types.is_nested(kind):
            return self.tables.to_json(cell)
        if pa.types.is_floating(kind):
            whole = f"CAST(CAST({cell} AS BIGINT) AS STRING)"
            return (
                f"CASE WHEN isnan({cell}) THEN NULL WHEN abs({cell}) > {EXACT} THEN CAST({cell} AS STRING) "
                f"WHEN {cell} = floor({cell}) THEN {whole} ELSE CAST({cell} AS STRING) END"
            )
        return f"CAST({cell} AS STRING)"

    def clean(self, text: Sql) -> Sql:
        """With white space collapsed, and never null."""
        bare = f"replace(coalesce({text}, ''), {self.tables.text(QUOTED)}, '')"
        # A single space is left unmatched, which takes a third of the time.
        return f"trim({self.tables.substitute(bare, f' [{_WHITE_SPACE}]+|[{_WHITE_SPACE[1:]}][{_WHITE_SPACE}]*', ' ')})"

    def word(self, text: Sql) -> Sql:
        """As it is looked up among known words."""
        return f"lcase({self.clean(text)})"

    def addresses(self, text: Sql) -> Sql:
        """The e-mail addresses in a text, each once and in lower case."""
        return f"array_distinct({self.parts(self.word(text), ADDRESS)})"

    def id(self, name: Sql, pointed: Sql = "FALSE") -> Sql:
        """A clean name, in which 1e+05 is 100000. Where `pointed`, 7.0 is 7."""
        number = _as_double(name)
        return f"""CASE WHEN {self._is_float(name, pointed)} AND abs({number}) <= {EXACT} AND {number} = floor({number})
            THEN CAST(CAST({number} AS BIGINT) AS STRING) ELSE {name} END"""

    def lost_digits(self, name: Sql, column: Sql, pointed: Sql = "FALSE") -> Sql:
        """The reason to refuse an id, or null. `column` is a text such as "column 'to'"."""
        is_rounded = f"abs({_as_double(name)}) > {EXACT} OR {self.matches(name, _ROUNDED)}"
        reason = self.sentence(
            "The id '{}' in {} was saved as a floating-point number, and has lost its last digits. "
            "Export the ids again, as text or as whole numbers.",
            name,
            column,
        )
        return f"CASE WHEN {self._is_float(name, pointed)} AND ({is_rounded}) THEN {reason} END"

    def _is_float(self, name: Sql, pointed: Sql) -> Sql:
        is_printed = f"{self.matches(name, _EXPONENT)} OR {pointed} AND {self.matches(name, _POINTED)}"
        return f"(CASE WHEN substr({name}, 1, 1) BETWEEN '-' AND '9' THEN {is_printed} ELSE FALSE END)"


def _as_double(text: Sql) -> Sql:
    return f"try_cast(replace({text}, ',', '.') AS DOUBLE)"
