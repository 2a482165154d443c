"""One round of label propagation with a limit on a cluster's volume, on one bucket of a graph.

Buckets are random samples of the nodes. So each can enforce its own share of the limit, with no global count.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opinion_spark.engines.base import Array
from opinion_spark.engines.graphframes.subdomain import Keys, Subdomain
from opinion_spark.engines.kernels.communities import favourites

_RANK = np.uint64(255)


def scrambled(numbers: NDArray[Any]) -> Keys:
    """SplitMix64's mixing, which is one-to-one."""
    keys: Keys = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def first_labels(keys: Keys, volumes: Array) -> Keys:
    """Each node alone. A label's lowest byte ranks its founder's volume, and ties go to the higher rank."""
    ranks: Keys = (4 * np.log2(volumes)).astype(np.uint64)
    return scrambled(keys) & ~_RANK | ranks


def _volume_before(groups: NDArray[Any], volumes: Array) -> Array:
    """The volume of the earlier nodes of the same group."""
    return np.asarray(pd.Series(volumes).groupby(groups, sort=False).cumsum() - volumes)


def propagate(subdomain: Subdomain, keys: Keys, volumes: Array, labels: Keys, limit: float, *, last: bool) -> Keys:
    """The rows' next labels, from the `labels` of all columns."""
    present, degrees = labels[: subdomain.size], np.diff(subdomain.offsets)
    liked = favourites(subdomain.arcs, present, labels[subdomain.columns], degrees.max(initial=0))
    codes, distinct = pd.factorize(np.concatenate([present, liked]))
    own, wanted = np.split(codes, 2)

    movers = np.flatnonzero(wanted != own)
    taken = np.bincount(own, volumes, len(distinct))[wanted[movers]] + _volume_before(wanted[movers], volumes[movers])
    # A node that only partly fits gets in by chance, so that heavy nodes can merge although a share is small.
    chance = scrambled(keys[movers] ^ distinct[wanted[movers]]) / 2.0**64
    refused = movers[taken + chance * volumes[movers] > limit / (len(subdomain.sent_offsets) - 1)]
    result: Keys = distinct[wanted]
    result[refused] = distinct[own[refused]]
    if last:
        # The leaves of a full hub, and nodes with no edge, would never shrink. They are bundled with their like.
        alone = refused[result[refused] == first_labels(keys[refused], volumes[refused])]
        isolated = np.flatnonzero(degrees == 0)
        wanted[isolated] = -1
        left = np.concatenate([alone, isolated])
        bundles = (_volume_before(wanted[left], volumes[left]) // limit).astype(np.uint64)
        result[left] = scrambled(scrambled(scrambled(wanted[left]) + bundles) + keys[:1])
    return result
