"""Fill in this folder's HTML templates. All text is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from opinion_spark.report import charts, digits
from opinion_spark.report.answers import Answers
from opinion_spark.selection.facts import CLEAR_MOVE


def _setting(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


# It keeps each template compiled, which takes longer than to fill one in.
_TEMPLATES = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters.update(count="{:,}".format, amount=digits.amount, within=digits.within, counted=digits.counted)
_TEMPLATES.filters.update(setting=_setting, shade=charts.shade, at_least_percent=digits.at_least_percent)


def filled(template: str, answers: Answers, **values: Any) -> str:
    everywhere = {
        "answers": answers,
        "summary": answers.summary,
        "selection": answers.selection,
        "privacy": answers.privacy,
    }
    return _TEMPLATES.get_template(template).render({**everywhere, "clear_move": CLEAR_MOVE, **values})
