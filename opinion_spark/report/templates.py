"""Fill in this folder's HTML templates. All text is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined

from opinion_spark.report import charts, digits
from opinion_spark.report.answers import Answers
from opinion_spark.selection.facts import CLEAR_MOVE


def _setting(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


@cache
def _templates() -> Environment:
    """To compile a template takes far longer than to fill it in, so Jinja keeps the code in its temporary folder."""
    compiled = FileSystemBytecodeCache(pattern="opinion-spark-%s.cache")
    found = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, bytecode_cache=compiled
    )
    found.filters.update(count="{:,}".format, amount=digits.amount, within=digits.within, counted=digits.counted)
    found.filters.update(setting=_setting, shade=charts.shade, at_least_percent=digits.at_least_percent)
    return found


def filled(template: str, answers: Answers, **values: Any) -> str:
    everywhere = {
        "answers": answers,
        "summary": answers.summary,
        "selection": answers.selection,
        "privacy": answers.privacy,
    }
    return _templates().get_template(template).render({**everywhere, "clear_move": CLEAR_MOVE, **values})
