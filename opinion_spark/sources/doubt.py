"""Where an input has more than one reading: stop, show each, and give the flags that choose it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from opinion_spark.errors import InputError
from opinion_spark.sources.request import Request

_MOST_SHOWN = 5


@dataclass(frozen=True)
class Choice:
    """A reading. It is chosen by `flags` as they are typed, and by a column for some roles."""

    meaning: str
    flags: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    # The first rows, as this reading has them.
    examples: Sequence[str] = ()


def doubt(question: str, choices: Sequence[Choice], request: Request) -> InputError:
    lines = [f"{question} It can be read as:"]
    for number, choice in enumerate(choices[:_MOST_SHOWN], 1):
        lines += [f"  {number}. {choice.meaning}", *(f"       {row}" for row in choice.examples)]
    for number, choice in enumerate(choices[:_MOST_SHOWN], 1):
        columns = request.columns_advice({**request.columns, **choice.columns}) if choice.columns else ""
        lines.append(f"For {number}, give {' '.join(filter(None, [choice.flags, columns]))}")
    return InputError("\n".join(lines))


def typed(flag: str, value: str) -> str:
    """A flag with its value, as a shell takes them."""
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
