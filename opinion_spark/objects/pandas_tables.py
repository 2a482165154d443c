"""A pandas table as Arrow, to which the rules for any table then apply."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from opinion_spark.objects.graph import Graph, name_of
from opinion_spark.sources.edges import columns as edges
from opinion_spark.sources.people import columns as people
from opinion_spark.sources.request import NAMES, Request
from opinion_spark.sources.tables.table import ArrowTable


def as_table(frame: pd.DataFrame, name: str) -> ArrowTable:
    columns = [_as_arrow(cells) for _, cells in frame.items()]
    return ArrowTable.of(name, "pandas table", pa.Table.from_arrays(columns, list(map(str, frame.columns))))


def _as_arrow(cells: pd.Series) -> pa.Array:
    """Arrow would take a tuple for a list, but it is one node."""
    if cells.dtype != object or not any(isinstance(cell, tuple | frozenset) for cell in cells):
        try:
            array = pa.array(cells.astype(float) if cells.dtype == np.float16 else cells, from_pandas=True)
            array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
            return array.cast(pa.string()) if pa.types.is_null(array.type) else array
        except (pa.ArrowException, OverflowError):  # Cells of several types, such as years as numbers and as text.
            pass
    if any(map(_is_list, cells)):
        return pa.array([list(map(name_of, _entries(cell))) for cell in cells], pa.list_(pa.string()))
    return pa.array([None if _is_null(cell) else name_of(cell) for cell in cells], pa.string())


def _is_list(cell: Any) -> bool:
    return isinstance(cell, list | set | np.ndarray)


def _is_null(cell: Any) -> bool:
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def _entries(cell: Any) -> list[Any]:
    return [entry for entry in (cell if _is_list(cell) else [cell]) if not _is_null(entry)]


def as_graph(frame: pd.DataFrame, table: ArrowTable, request: Request) -> Graph:
    """Its nodes are the objects at the ends of the edges, so that their names lead back to them."""
    found = edges.decide(table, request)
    objects: dict[str, Any] = {}
    for role, place in zip(["source"] + ["target"] * len(found.targets), found.ends, strict=True):
        cells = frame.iloc[:, place]
        is_flat = not pa.types.is_nested(table.rows.schema.types[place])
        for node in cells.dropna().unique().tolist() if is_flat else _within(cells.tolist(), found.paths.get(role, ())):
            objects.setdefault(name_of(node), node)
    return Graph(list(objects.values()), list(objects), table, is_whole=False)


def _within(cell: Any, path: tuple[str | None, ...]) -> Iterator[Any]:
    """The nodes in lists, and in the field of records that `path` leads to."""
    keys = tuple(filter(None, path))
    for entry in _entries(cell):
        if _is_list(entry):
            yield from _within(entry, keys)
        elif not isinstance(entry, dict):
            yield entry.item() if isinstance(entry, np.number) else entry
        elif keys:
            yield from _within(entry.get(keys[0]), keys[1:])


def about_people(frame: pd.DataFrame, argument: str, request: Request) -> ArrowTable:
    """Where no column can name the nodes, the index does. It becomes the last column, so that positions hold."""
    header = list(map(str, frame.columns))
    are_values = all(map(people.quantity_of, header)) or (len(header) == 1 and NAMES not in request.kinds)
    is_labelled = frame.index.name is not None or not pd.api.types.is_numeric_dtype(frame.index)
    if (are_values or is_labelled) and "node" not in request.columns and not any(map(people.is_key_name, header)):
        frame = frame.assign(node=frame.index.to_flat_index())
    return as_table(frame, argument)
