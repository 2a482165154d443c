"""The tables that a JSON value can hold without being a list of records, as pandas and plain dicts give them."""

from typing import Any

from opinion_spark.sources.reading import vocabulary
from opinion_spark.sources.request import NAMES, Request

Records = list[dict[str, Any]]


def _is_flat(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _by_column(value: dict[str, Any]) -> Records | None:
    """From columns of equal length, each a list or an object by row label."""
    columns = list(value.values())
    if all(isinstance(column, list) for column in columns) and len({len(column) for column in columns}) == 1:
        return [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)]
    if all(isinstance(column, dict) for column in columns):
        labels = dict.fromkeys(label for column in columns for label in column)
        return [{"": label, **{name: column.get(label) for name, column in value.items()}} for label in labels]
    return None


def _is_table(value: dict[str, Any], request: Request) -> bool:
    """Whether an object's keys are the names of columns, and no nodes."""
    if vocabulary.declared(list(value), request) or value.keys() >= {"columns", "data"}:
        return True
    if not request.is_network:
        return bool(vocabulary.named(request.kinds[0], list(value), request)) or list(value) == ["0"]
    if any(isinstance(row, dict) and vocabulary.declared(list(row), request) for row in list(value.values())[:1]):
        return False
    return list(value) == [str(place) for place in range(len(value))]  # pandas calls columns without names so.


def records(value: Any, request: Request) -> Records | None:
    """None if the value is a record, a list of records or an envelope around them."""
    if isinstance(value, list) and value:
        if all(isinstance(row, list) for row in value):
            return [{str(place): cell for place, cell in enumerate(row)} for row in value]
        return [{"node": name} for name in value] if NAMES in request.kinds and all(map(_is_flat, value)) else None
    if not isinstance(value, dict) or not value:
        return None
    if isinstance(value.get("columns"), list) and isinstance(rows := value.get("data"), list):
        header = list(map(str, value["columns"]))
        labels = value["index"] if isinstance(value.get("index"), list) else range(len(rows))
        if len(labels) == len(rows) and all(isinstance(row, list) and len(row) == len(header) for row in rows):
            return [{"": label, **dict(zip(header, row, strict=True))} for label, row in zip(labels, rows, strict=True)]
    if value.keys() == {"name", "index", "data"} and not request.is_network:  # A Series, split.
        return _by_column({"node": value["index"], "value": value["data"]})
    if all(map(_is_flat, value.values())):
        is_record = request.is_network or vocabulary.declared(list(value), request)
        return None if is_record else [{"node": node, "value": each} for node, each in value.items()]
    if _is_table(value, request) and (table := _by_column(value)) is not None:
        return table
    if all(isinstance(row, dict) and all(map(_is_flat, row.values())) for row in value.values()):
        return [{"": label, **row} for label, row in value.items()]
    return None
