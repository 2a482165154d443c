"""What the readers refuse, set well above real data. docs/inputs.md lists the same figures."""

from opinion_spark.backends import machine
from opinion_spark.errors import InputError

MEGABYTE = 1 << 20

RECORD_BYTES = 32 * MEGABYTE
_MEMORY = machine.total_memory()
# For the formats that are parsed in one piece, at up to 12 times their size. Arrow holds at most 2 GB in a cell.
DOCUMENT_BYTES = min(max(256, _MEMORY // 16 // MEGABYTE), 1900) * MEGABYTE
ENTITY_BYTES = 256
ENTITY_DEPTH = 16
# Matrix Market and Pajek state a node count, so a line of a few bytes could ask for any amount of work.
DECLARED_NODES = 2_000_000_000
# In Pajek and in an adjacency matrix, whose nodes the driver lists one by one.
LISTED_NODES = max(5_000_000, _MEMORY // 1000)
MATRIX_ENTRIES = max(10_000_000, _MEMORY // 128)
SHEET_CELLS = 20_000_000


def require_document(source: str, size: int) -> None:
    """`size` is how far a file has unpacked so far, or says that it will."""
    if size > DOCUMENT_BYTES:
        raise InputError(
            f"{source}: this format is read in one piece, and the file unpacks to more than the limit of "
            f"{DOCUMENT_BYTES // MEGABYTE} MB that this machine's memory sets. Split it, or convert it to CSV, "
            "JSON Lines or Parquet."
        )


def endless_record(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: a record is over the limit of {RECORD_BYTES // MEGABYTE} MB. "
        "Look there for a quote, comment or tag that is never closed, or for missing line ends."
    )
