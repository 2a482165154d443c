"""Find people whatever the letter case and the invisible characters in their names, as a refusal must."""

import re
from unicodedata import category, normalize

import pyarrow as pa
import pyarrow.compute as pc

from opinion_spark.backends.base import Query, Tables

# Unicode counts these as marks or letters, but they draw nothing: a joiner, fillers and variation selectors.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\ufe00-\ufe0f\U000e0100-\U000e01ef]")


def folded(name: str) -> str:
    """The same for all spellings of a name. Turkish has two letters i, whose capitals other languages confuse."""
    spaced = _BLANK.sub("", " ".join(normalize("NFKD", name).split()))
    visible = "".join(letter for letter in spaced if category(letter) not in ("Cf", "Cc"))
    return normalize("NFKC", " ".join(visible.casefold().replace("i\u0307", "i").replace("ı", "i").split()))


def _with_key(batch: pa.RecordBatch) -> pa.RecordBatch:
    names = batch["name"].cast(pa.string())
    is_special = pc.invert(pc.ascii_is_printable(names))
    others = pa.array(map(folded, names.filter(is_special).to_pylist()), pa.string())
    return batch.append_column("key", pc.replace_with_mask(pc.ascii_lower(names), is_special, others))


def keyed(tables: Tables, rows: Query) -> Query:
    """Add `key`, the folded `name`."""
    return tables.mapped(rows, _with_key, tables.schema(rows).append(pa.field("key", pa.string())))


def with_nodes(tables: Tables, nodes: str, rows: Query) -> Query:
    """Keyed rows, each once for every stored node that it may mean, with that `node`'s name and `id`, or with nulls.

    `twins` counts those nodes.
    """
    known = keyed(tables, f"SELECT id, name FROM ({tables.read(nodes)})")
    meant = f"SELECT * FROM ({known}) AS n SEMI JOIN ({rows}) AS r USING (key)"
    counted = f"SELECT key, id, name AS node, count(*) OVER (PARTITION BY key) AS twins FROM ({meant})"
    return f"SELECT * FROM ({rows}) AS r LEFT JOIN ({counted}) AS n USING (key)"
