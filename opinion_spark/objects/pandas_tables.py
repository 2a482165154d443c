"""Read a pandas table by the rules that files are read by."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from opinion_spark.backends.embedded import MemoryTables
from opinion_spark.errors import InputError
from opinion_spark.network.node_tables import answering_algorithm
from opinion_spark.objects.graph import Graph, name_of
from opinion_spark.selection.facts import ANSWERING
from opinion_spark.sources import formats, previews
from opinion_spark.sources.parallel.loading import Checked, Decided, load
from opinion_spark.sources.reading import answers, nested, roles, vocabulary
from opinion_spark.sources.reading.cells import BadRecord
from opinion_spark.sources.reading.description import TableReading
from opinion_spark.sources.reading.evidence import SAMPLE_ROWS, Sample
from opinion_spark.sources.reading.names import as_id
from opinion_spark.sources.request import ABOUT_NODES, BARRED, NAMES, PAPERS, VALUES, Request


def _sample(table: pd.DataFrame, label: str) -> Sample:
    def rows() -> list[list[Any]]:
        first = table.head(SAMPLE_ROWS).astype(object)
        cells = first.where(first.notna(), None).to_numpy().tolist()
        return [list(map(_listed, row)) for row in cells]

    typed = [place for place, dtype in enumerate(table.dtypes) if pd.api.types.is_numeric_dtype(dtype)]
    return Sample(label, [str(name) for name in table.columns], rows, typed=typed)


def _columns(table: pd.DataFrame, label: str, request: Request) -> dict[str, pd.Series]:
    places = previews.decide_table(_sample(table, label), request).places
    return {role: table.iloc[:, place] for role, place in places.items()}


def as_papers(table: pd.DataFrame, request: Request) -> pa.Table | None:
    """None unless it is a bibliography."""
    try:
        if roles.decide(_sample(table, "The table"), formats.for_format(request)).kind != PAPERS:
            return None
    except InputError:
        if "authors" not in request.columns and not request.is_two_mode:
            return None  # The reader of edges says what is wrong.
    return _as_table(table)


def with_times(table: pd.DataFrame, request: Request) -> pa.Table:
    """A table in which a node may have several rows, for the reader of any typed table."""
    return _as_table(_with_nodes(table, request))


def _as_table(table: pd.DataFrame) -> pa.Table:
    return pa.Table.from_arrays([_as_arrow(cells) for _, cells in table.items()], [str(name) for name in table.columns])


def _as_arrow(cells: pd.Series) -> pa.Array:
    try:
        array = pa.array(cells.astype(float) if cells.dtype == np.float16 else cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Cells of several types, such as years as numbers and as text.
        if not cells.map(pd.api.types.is_scalar).all():
            raise InputError(f"The column {cells.name!r} mixes lists with other values. Give one kind.") from None
        return pa.array(cells.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def as_graph(table: pd.DataFrame, request: Request) -> Graph:
    """The rows pass through the reader of typed tables, and their names then lead back to the caller's objects."""
    label = "The edge table"
    reading = previews.decide_table(_sample(table, label), request)
    objects: dict[str, Any] = {}
    columns = {}
    for role, place in reading.places.items():
        cells = table.iloc[:, place]
        if path := reading.paths.get(role):
            cells = pd.Series([nested.at(_listed(cell), path) for cell in cells], dtype=object, name=cells.name)
        if role == "target" and (mark := reading.between_targets):
            lists = [list(map(str.strip, cell.split(mark))) if isinstance(cell, str) else cell for cell in cells]
            cells = pd.Series(lists, dtype=object, name=cells.name)
        if role in reading.watched and cells.dtype == object:
            cells = cells.map(str, na_action="ignore")
        is_end = role in ("source", "node") or role.startswith("target")
        columns[role] = _as_names(cells, reading, objects) if is_end else _as_arrow(cells)
    reader, tables = previews.table_reader("pandas table", reading), MemoryTables()
    try:
        loaded = load(
            tables, [Decided(label, reader, replace(reading.narrowed(), paths={}), pa.table(columns))], request
        )
        rows = pa.Table.from_batches(tables.stream(loaded.rows), tables.schema(loaded.rows))
        if loaded.rejects:
            bad = f"SELECT 0 AS bad_source, 0 AS bad_part, reason, record FROM ({loaded.rejects})"
            rejects = pa.Table.from_batches(tables.stream(bad), tables.schema(bad))
            rows = pa.concat_tables([rows, rejects], promote_options="default")
    finally:
        tables.clear()
    used = {str(name) for end in ("src", "dst") for name in rows[end].unique().drop_null().to_pylist()}
    names = [name for name in objects if name in used]
    checked = Checked(label, reader, rows, loaded.totals.tally)
    return Graph([objects[name] for name in names], names, checked, ordered=False)


def _listed(cell: Any) -> Any:
    return cell.tolist() if isinstance(cell, np.ndarray) else cell


def _as_names(cells: pd.Series, reading: TableReading, objects: dict[str, Any]) -> pa.Array:
    """A column of nodes as text or numbers. `objects` gains the first object of each name."""

    def written(node: Any) -> str:
        node = node.item() if isinstance(node, np.number) else node
        if isinstance(node, list | dict | set):
            raise InputError(
                f"The edge table: {column} holds records or sets. Give one node or a list of them in each cell, or "
                f"name a field, as in columns='source={cells.name}.id'."
            )
        try:
            name = as_id(node if isinstance(node, float) else name_of(node), column, reading.pointed_ids)
        except BadRecord as error:
            raise InputError(f"The edge table: {error}") from None
        objects.setdefault(name, node)
        return name

    column = f"column {cells.name!r}"
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        nested_cells = [_listed(cell) if isinstance(cell, list | np.ndarray) else [cell] for cell in cells]
        return pa.array(
            [[written(node) for node in cell if not _is_null(node)] for cell in nested_cells], pa.list_(pa.string())
        )
    names = [written(node) for node in distinct.tolist()]
    if pd.api.types.is_signed_integer_dtype(cells):
        return _as_arrow(cells)
    return pa.array(names, pa.string()).take(pa.array(codes, mask=codes < 0))


def _is_null(cell: Any) -> bool:
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def _with_nodes(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Where no column can name the nodes, the index does. It becomes the last column, so that positions hold."""
    header = [str(name) for name in table.columns]
    if "node" in request.columns or any(vocabulary.is_usual(name, VALUES, "node") for name in header):
        return table
    are_values = len(header) == 1 or all(map(vocabulary.quantity_of, header))
    if are_values or table.index.name is not None or not pd.api.types.is_numeric_dtype(table.index):
        return table.assign(node=table.index.to_flat_index())
    return table


def value_column(table: pd.DataFrame, argument: str, request: Request) -> pd.Series:
    """The values, with the nodes as the index."""
    request = replace(request, columns_flag=request.columns_flag and "opinion_columns")
    found = _columns(_with_nodes(table, request), argument, request)
    return found["value"].set_axis(found["node"])


def holds_weights(audience: pd.DataFrame) -> bool:
    sample = _sample(audience, "audience")
    return roles.has_numbers(sample, ABOUT_NODES["audience"]) or vocabulary.quantity_of(sample.header[0]) == "weight"


def node_column(table: pd.DataFrame, argument: str) -> pd.Series:
    found = _columns(table, argument, replace(ABOUT_NODES[argument], kinds=(NAMES,)))
    if marks := [column for role, column in found.items() if role.startswith("refusal")]:
        refused = pd.concat(marks, axis=1).map(answers.is_refusal).any(axis=1)
        if ABOUT_NODES[argument].quantity == BARRED:
            return found["node"][refused]
        if refused.any():
            raise InputError(f"{argument}: the column {marks[0].name!r} holds refusals. Remove those rows.")
    if "answer" in found and found["answer"].map(answers.known).nunique(dropna=False) > 1:
        raise InputError(f"{argument}: the column {found['answer'].name!r} says yes or no. Give it as responses.")
    if "algorithm" in found and len(algorithms := sorted(found["algorithm"].dropna().unique())) > 1:
        return found["node"][found["algorithm"] == answering_algorithm(algorithms, ANSWERING, argument)]
    return found["node"]


def numbers(values: Any) -> NDArray[np.float64]:
    """NaN stands for whatever is no real number."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return values.astype(np.float64)
    return np.fromiter(map(_number, values), np.float64, len(values))


def _number(value: Any) -> float:
    if isinstance(value, np.datetime64 | np.timedelta64 | np.complexfloating | np.ndarray):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
