"""Find people in a stored graph, whatever the letter case and the invisible characters in their names."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from unicodedata import category, normalize

import pyarrow as pa
import pyarrow.compute as pc

from opinion_spark.backends.base import Query, Tables
from opinion_spark.sources.cells import ADDRESS, Cells

# Unicode counts these as marks or letters, but they draw nothing: a joiner, fillers and variation selectors.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_POINTED = r"^(-?[0-9]+)\.0+$"
_SUGGESTED = 3


def folded(name: str) -> str:
    """The same for all spellings of a name. Turkish has two letters i, whose capitals other languages confuse."""
    spaced = _BLANK.sub("", " ".join(normalize("NFKD", re.sub("[’‘ʼ´]", "'", name)).split()))
    visible = spaced if spaced.isprintable() else "".join(each for each in spaced if category(each) not in ("Cf", "Cc"))
    small = normalize("NFKC", " ".join(visible.casefold().replace("i\u0307", "i").replace("ı", "i").split()))
    return re.sub(_POINTED, r"\1", small)


def _with_key(batch: pa.RecordBatch) -> pa.RecordBatch:
    names = batch["name"].cast(pa.string())
    is_special = pc.or_(pc.invert(pc.ascii_is_printable(names)), pc.ends_with(names, ".0"))
    others = pa.array(map(folded, names.filter(is_special).to_pylist()), pa.string())
    keys = pc.replace_with_mask(pc.ascii_lower(names), is_special, others)
    return pa.RecordBatch.from_arrays([*batch.columns, keys], [*batch.schema.names, "key"])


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


@dataclass(frozen=True)
class StoredNodes:
    """The `count` nodes that are stored at `uri`. A name matches exactly, or else if just one node is like it."""

    uri: str
    count: int

    def known(self, tables: Tables, texts: Iterable[str]) -> set[str]:
        """Those of a few texts that may name a node."""
        tables, keys = tables.small(self.count), {text: folded(_address(text)) for text in texts}
        wanted = tables.of(pa.table({"key": pa.array({*keys.values(), *map(folded, keys)}, pa.string())}))
        nodes = keyed(tables, f"SELECT name FROM ({tables.read(self.uri)})")
        found = {
            key for (key,) in tables.fetch(f"SELECT key FROM ({nodes}) AS n SEMI JOIN ({wanted}) AS w USING (key)")
        }
        return {text for text, key in keys.items() if key in found or folded(text) in found}

    def respelled(self, tables: Tables, rows: Query) -> Query:
        """The rows, with each `name` as the graph spells it. An address that no node has loses its display name."""
        nodes = f"SELECT name FROM ({tables.read(self.uri)})"
        strangers = f"SELECT DISTINCT name FROM ({rows}) AS r ANTI JOIN ({nodes}) AS n USING (name)"
        strangers, found = tables.kept(strangers, ["name"], strangers="TRUE")
        if not found["strangers"]:
            return rows
        address = f"CASE WHEN contains(name, '<') THEN nullif({Cells(tables).part('name', f'<({ADDRESS})>')}, '') END"
        bare = keyed(tables, f"SELECT name AS written, coalesce({address}, name) AS name FROM ({strangers})")
        alone = f"SELECT key, min(name) AS node FROM ({keyed(tables, nodes)}) GROUP BY key HAVING count(*) = 1"
        meant = f"SELECT written, coalesce(node, name) AS meant FROM ({bare}) AS s LEFT JOIN ({alone}) AS n USING (key)"
        changes = f"SELECT written, meant FROM ({tables.kept(meant, ['written', 'meant'])[0]})"
        others = ", ".join(column for column in tables.schema(rows).names if column != "name")
        return f"""
            SELECT coalesce(meant, name) AS name, {others}
            FROM ({rows}) AS r LEFT JOIN ({changes}) AS m ON r.name = m.written"""

    def suggestions(self, tables: Tables, absent: Sequence[str]) -> str:
        """A sentence with the nodes that the first of these names may be slips for, or nothing."""
        tables, pairs = tables.small(self.count), []
        for name in (name for name in absent[:_SUGGESTED] if not name.isdecimal()):
            near = f"""
                SELECT name FROM ({tables.read(self.uri)}) WHERE abs(length(name) - {len(name)}) <= 3
                ORDER BY levenshtein(lower(name), {tables.text(name.lower())}), name LIMIT 10"""
            nodes = {node.lower(): node for (node,) in tables.fetch(near)}
            pairs += [f"{nodes[node]!r} for {name!r}" for node in get_close_matches(name.lower(), nodes, 1, 0.65)]
        return f" Did you mean {', '.join(pairs)}?" if pairs else ""


def _address(text: str) -> str:
    return found[1] if (found := re.search(f"<({ADDRESS})>", text)) else text
