"""Warnings about a result that suggests a misread."""

from collections.abc import Sequence

# Below this many mentions of names, it is no surprise if each occurs once.
_ENOUGH_MENTIONS = 20


def about_graph(nodes: int, edges: int, mentions: int | None = None) -> list[str]:
    """`mentions` is the number of authorships in a bibliography. In a graph, each edge mentions two names."""
    if not edges:
        return [f"The graph has {nodes:,} nodes and no edges, so nobody influences anybody. Check how it was read."]
    mentions = 2 * edges if mentions is None else mentions
    if mentions >= _ENOUGH_MENTIONS and nodes >= 0.95 * mentions:
        return [f"Hardly any name occurs twice ({nodes:,} nodes, {edges:,} edges). Check how the names were read."]
    return []


def about_twins(count: int, examples: Sequence[Sequence[str]]) -> list[str]:
    """`examples` are the first of `count` groups of near twins."""
    if not count:
        return []
    shown = "; ".join(" and ".join(map(repr, sorted(group)[:3])) for group in examples)
    more = f"; and {count - len(examples):,} more" if count > len(examples) else ""
    return [
        f"Some names differ only in letter case, character width, an apostrophe's form or a final full stop, and stay "
        f"separate nodes: {shown}{more}. Spell them alike if they are one."
    ]
