"""A small network, or a part of a large one, laid out so that distances on the page follow those along its edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Places
from opinion_spark.report.data import Network

_SIDE, _MARGIN = 400, 14
_TARGET_RADIUS = 9.0
# In a part, each target has a cell, in which its listeners stand in a ring.
_CELL, _RING, _MOST_COLUMNS = np.array([160, 124]), 50, 6
_STEPS = 120
_MOST_ARROWS = 300


@dataclass(frozen=True)
class Drawing:
    """Each node is its row of the table with x, y, radius and rank. A link ends at the rim of whom it hears."""

    nodes: list[dict[str, Any]]
    links: list[list[float]]
    has_arrows: bool
    is_whole: bool
    width: int
    height: int


def _distances(size: int, src: Places, dst: Places) -> Array:
    """Floyd and Warshall's. Components count as a little further apart than any two joined nodes."""
    distances = np.full((size, size), np.inf)
    distances[src, dst] = distances[dst, src] = 1
    np.fill_diagonal(distances, 0)
    for via in range(size):
        np.minimum(distances, distances[:, via, None] + distances[via], out=distances)
    return np.asarray(np.minimum(distances, distances[np.isfinite(distances)].max() + 1), float)


def _positions(distances: Array) -> Array:
    """Stress majorization (Gansner, Koren and North, 2004), from classical scaling, in the unit square."""
    size = len(distances)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    # Nodes with the same neighbours would start at one place, and stay there.
    places = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + np.random.default_rng(1).normal(0, 0.05, (size, 2))
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / size)
    for _ in range(_STEPS):
        lengths = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pulls = weights * distances / np.maximum(lengths, 1e-9)
        places = solver @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    return np.asarray(0.5 + places / max(2 * np.abs(places).max(), 1e-9), float)


def _rings(distances: Array, is_target: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The places of a part, and its size. Each target takes the cell that is nearest to its place by distances."""
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and the command line reads this module.

    targets = np.flatnonzero(is_target)
    columns = min(len(targets), _MOST_COLUMNS)
    cells = np.array([(cell % columns, cell // columns) for cell in range(len(targets))]) + 0.5
    shape = cells.max(axis=0) + 0.5
    wanted = _positions(distances[np.ix_(targets, targets)]) * shape
    _, taken = linear_sum_assignment(((wanted[:, None] - cells) ** 2).sum(axis=2))
    size = np.array([_MOST_COLUMNS, shape[1]]) * _CELL
    places, rings = np.zeros((len(distances), 2)), [list[int]() for _ in targets]
    places[targets] = cells[taken] / shape * size + (0, _MARGIN)
    # A listener of several targets comes last, and joins the smallest of their rings.
    heard = {int(node): np.flatnonzero(distances[node, targets] == 1) for node in np.flatnonzero(~is_target)}
    for node in sorted(heard, key=lambda node: len(heard[node])):
        min((rings[index] for index in heard[node]), key=len).append(node)
    for target, ring in zip(targets, rings, strict=True):
        # The ring is open below, where the target's name stands.
        angles = np.pi * (0.95 + 1.1 * (np.arange(len(ring)) + 0.5) / max(1, len(ring)))
        places[ring] = places[target] + _RING * np.column_stack([np.cos(angles), np.sin(angles)])
    return places, size


def of(network: Network, targets: Sequence[Mapping[str, Any]]) -> Drawing:
    nodes = network.nodes
    index, ranks = (
        {node["id"]: place for place, node in enumerate(nodes)},
        {row["id"]: row["rank"] for row in targets if not row["is_withdrawn"]},
    )
    src, dst = (np.array([index[edge[end]] for edge in network.edges], np.intp) for end in (0, 1))
    distances = _distances(len(nodes), src, dst)
    if network.is_whole:
        places, size = _MARGIN + (_SIDE - 2 * _MARGIN) * _positions(distances), np.full(2, float(_SIDE))
    else:
        places, size = _rings(distances, np.array([node["id"] in ranks for node in nodes]))
    places = places.round(1)
    radii = np.array([_TARGET_RADIUS if node["id"] in ranks else min(5.5, 50 / len(nodes) ** 0.5) for node in nodes])
    along = places[dst] - places[src]
    ends = places[dst] - along * (radii[dst] / np.maximum(np.hypot(*along.T), radii[dst]))[:, None]
    drawn = [
        {**node, "x": x, "y": y, "radius": round(radius, 1), "rank": ranks.get(node["id"])}
        for node, (x, y), radius in zip(nodes, places.tolist(), radii.tolist(), strict=True)
    ]
    return Drawing(
        sorted(drawn, key=lambda node: node["rank"] is not None),
        np.hstack([places[src], ends.round(1)]).tolist(),
        has_arrows=network.directed and len(src) <= _MOST_ARROWS,
        is_whole=network.is_whole,
        width=int(size[0]),
        height=int(size[1]),
    )
