"""What the partition stage records. This module imports no PySpark."""

from typing import NotRequired, TypedDict

# A shard's number has 13 bits in a node's key.
MOST_SHARDS = 8192


class PartitionFacts(TypedDict):
    """`cut` is the share of the edges that join two shards. A superstep sends `boundary_values` for each vector.

    `imbalance` is the largest shard's work over the mean. `largest` has the nodes, arcs, ghosts and sent values
    of the shards that need the most memory.
    """

    shards: int
    cut: float
    boundary_values: int
    imbalance: float
    largest: NotRequired[list[list[int]]]
