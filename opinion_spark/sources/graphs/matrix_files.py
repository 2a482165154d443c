"""Matrices as SciPy, NumPy and MATLAB save them, and Matrix Market. Pickled objects are never loaded."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from opinion_spark.errors import InputError, suggestion
from opinion_spark.sources import limits, processes
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs import matrix_market
from opinion_spark.sources.graphs.conversion import of_matrix, require_size
from opinion_spark.sources.report import Decision
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.table import Table

_NUMPY = b"\x93NUMPY"
_MATLAB_HEADER_BYTES = 128
_COMPRESSED = 15


def open_matrix(file: InputFile, request: Request) -> Table | None:
    if file.head.startswith(_NUMPY) or any(name.endswith(".npy") for name in file.members):
        format, program, first, read = "npz", "NumPy", 0, _numpy_arrays
    elif re.match(rb"MATLAB \d\.\d MAT-file", file.head) or (file.name.endswith(".mat") and b"\0" in file.head[:4]):
        format, program, first, read = "mat", "MATLAB", 1, _matlab_arrays
    else:
        return matrix_market.open_matrix(file, request)
    try:
        arrays = read(file.name, file.whole())
    except InputError:
        raise
    except Exception as error:  # NumPy and SciPy have no error type of their own for a damaged file.
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"{file.name} is cut short or damaged ({cause}). Save the matrix again.") from None
    matrix, variable = _chosen(file.name, arrays, request)
    decisions = [
        Decision("format", format, "declared", "it has the signature"),
        variable,
        Decision("names", f"numbers from {first}", "default", f"{program} counts so"),
    ]
    names = range(first, first + matrix.shape[0])
    table = of_matrix(file.name, f"adjacency matrix ({program})", matrix, names, request, decisions=decisions)
    table.header = ["source", "target", variable.choice]
    table.defined = {**table.defined, "weight": "3"}
    return table


def _chosen(source: str, arrays: Mapping[str, Any], request: Request) -> tuple[Any, Decision]:
    """The square matrix among a file's variables. `--columns weight=NAME` picks one."""
    wanted = request.columns.get("weight", "none")
    square = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 2 and array.shape[0] == array.shape[1] > 1 and array.dtype.kind in "biuf"
    }
    if wanted in square:
        return square[wanted], Decision("variable", wanted, "flag", "as asked")
    if not square or wanted.lower() != "none":
        found = ", ".join(f"{name} ({' × '.join(map(str, each.shape))})" for name, each in list(arrays.items())[:10])
        called = f" called {wanted!r}" if square else ""
        raise InputError(
            f"{source} has no square matrix of real numbers{called}. Found: {found or 'no array'}."
            + (suggestion(wanted, square) if square else " Save a list of edges as CSV.")
        )
    if len(square) > 1:
        choices = [Choice(f"the matrix {name}", columns={"weight": name}) for name in square]
        raise doubt(f"{source} has {len(square)} square matrices.", choices, request)
    ((name, matrix),) = square.items()
    return matrix, Decision("variable", name, "evidence", "it is the only square matrix")


def _numpy_arrays(source: str, data: bytes) -> dict[str, Any]:
    from scipy import sparse

    if data.startswith(_NUMPY):
        arrays = {"array": _numpy_array(source, io.BytesIO(data))}
    else:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {
                name.removesuffix(".npy"): _numpy_array(source, archive.open(name)) for name in archive.namelist()
            }
    if not arrays.keys() >= {"format", "shape", "data"}:
        return {name: array for name, array in arrays.items() if array is not None}
    require_size(source, int(max(arrays["shape"])), arrays["data"].size)
    arrays.clear()
    return {"matrix": _checked(sparse.load_npz(io.BytesIO(data)))}


def _numpy_array(source: str, stream: IO[bytes]) -> Any:
    """None for an array of objects. The stated size is checked first, since NumPy would allocate it."""
    formats = np.lib.format
    is_first_version = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0)(stream)
    limits.require_document(source, math.prod(shape) * max(1, dtype.itemsize))
    stream.seek(0)
    return None if dtype.hasobject else formats.read_array(stream, allow_pickle=False)


def _checked(array: Any) -> Any:
    """SciPy trusts the indices of a sparse matrix unless it is asked."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array


def _matlab_arrays(source: str, data: bytes) -> dict[str, Any]:
    """SciPy's reader can crash the interpreter on a damaged file, so it runs in another process."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{source} is a MAT-file of version 7.3, which is not read. Save it with save -v7.")
    size = 0
    for piece in _unpacked_sizes(data):
        limits.require_document(source, size := size + piece)
    with processes.pool(1) as pool:
        return pool.submit(_load_matlab, data).result()


def _unpacked_sizes(data: bytes) -> Iterator[int]:
    """The sizes of the pieces that the compressed variables unpack to."""
    at = _MATLAB_HEADER_BYTES if data.startswith(b"MATLAB") else len(data)
    while at < len(data):
        words = (data[at : at + 4], data[at + 4 : at + 8])
        kind, size = (int.from_bytes(word, "big" if data[126:128] == b"MI" else "little") for word in words)
        stream, end = zlib.decompressobj(), at + 8 + size
        # Deflate unpacks to about a thousand times its size at most.
        for start in range(at + 8, min(end, len(data)), 1 << 14) if kind == _COMPRESSED else ():
            yield len(stream.decompress(data[start : min(end, start + (1 << 14))]))
        at = end


def _load_matlab(data: bytes) -> dict[str, Any]:
    import scipy.io

    return dict(_variables("", scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)))


def _variables(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """SuiteSparse keeps its matrix in a struct, as Problem.A."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _variables(f"{name}.{key}" if name else key, inner)
    elif getattr(value, "ndim", 0) == 2 and "__" not in name and not value.dtype.hasobject:
        yield name, _checked(value)
