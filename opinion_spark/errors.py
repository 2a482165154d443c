"""The failures that are reported as a message, without a traceback."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

SHOWN_EXAMPLES = 5
# In each, the first group stays and the rest is secret: a URL's password, its parameters, and the like elsewhere.
_SECRETS = (
    r"(\w://[^\s/:@]*:)(?!\d+/)[^\s@]+(?=@)",
    r"(\w://[^\s;?]*(?:/;|\?)[\w.-]+=)[^\s'\"]*[^\s'\".,:)]",
    r"(?i)((?:token|passw(?:or)?d|secret|\bsig|signature|(?:access|account|api|secret)[._-]?key)=)[^\s'\"]+",
)


def without_secrets(text: str) -> str:
    for pattern in _SECRETS:
        text = re.sub(pattern, r"\1***", text)
    return text


class OpinionSparkError(Exception):
    """A failure whose message says what happened and what to do. The command line exits with 1."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class InputError(OpinionSparkError, ValueError):
    """Bad usage or bad input. The command line exits with 2."""


class MissingInput(InputError):
    """There is nothing of that name."""


class NeedsSpark(InputError):
    """Only Spark can do this. With `--backend auto` the command goes on there, and logs the `reason`."""

    def __init__(self, reason: str, cure: str = "Run it on Spark, with --backend spark.") -> None:
        super().__init__(f"{reason}. {cure}")
        self.reason = without_secrets(reason)


class ConvergenceError(OpinionSparkError):
    """A solve did not reach its error bound."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known word, or nothing when none is near."""
    near = get_close_matches(word, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def examples(values: Sequence[str], total: int) -> str:
    """The first few of `total` values, each as it is to be shown."""
    shown = values[:SHOWN_EXAMPLES]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def first_line(error: BaseException) -> str:
    """Of a library's error, without the stack that Java's carry."""
    text = error.java_exception.toString() if hasattr(error, "java_exception") else str(error)
    return without_secrets(str(text).strip().split("\n")[0])[:300]
