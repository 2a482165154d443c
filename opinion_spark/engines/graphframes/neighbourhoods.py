"""What surrounds a few named nodes: the links within two steps of a pool, and each one's strongest neighbours.

Each shard follows the paths through its own nodes, and knows another's nodes only by their place there.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from opinion_spark.engines import per_node
from opinion_spark.engines.base import Array, Direction, Links, Names, Neighbours
from opinion_spark.engines.graphframes.shards import Shards, distinct, positions, texts
from opinion_spark.engines.graphframes.subdomain import Subdomain, grouped, joined, with_halo
from opinion_spark.engines.graphframes.tasks import Cell, Message, Task
from opinion_spark.engines.kernels import links as kernel
from opinion_spark.engines.vector import Vector

_TYPES = np.int32, np.int32, np.float64


def links(shards: Shards, pool: Names, through: Vector, scales: Array, most: int) -> Links:
    """The pool's rows are dealt out to the shards, which add up the parts. So only the kept links reach the driver."""
    tasks, names, wanted = shards.tasks, shards.names, texts(pool)
    out, back, count = shards.subdomain("out"), shards.subdomain("in"), shards.tasks.count

    def exchange(task: Task) -> Iterator[Message]:
        places = positions(task[names], wanted).astype(np.int32)
        for cell in {out, back}:
            for to, topic, values in Subdomain(*task[cell]).halo_messages(places, task.shard):
                yield to, f"{cell.column} {topic}", values

    def follow(task: Task) -> Iterator[Message]:
        arcs = {}
        for cell in {out, back}:
            places = np.concatenate([*task.received(f"{cell.column} own"), *task.received(f"{cell.column} halo")])
            arcs[cell] = _arcs_to_pool(Subdomain(*task[cell]), places)
        (own,), outward = task.received(f"{out.column} own"), arcs[out]
        inside = own[outward.heard] >= 0
        direct = Links(own[outward.heard[inside]], outward.listeners[inside], outward.weights[inside])
        paths = kernel.two_steps(arcs[back], outward, through.on(task, len(own)), scales, most)
        found = kernel.strongest([direct, *paths], scales, most)
        for to, part in grouped((found.listeners % count).astype(np.uint16)):
            yield to, "links", [each[part] for each in found]

    def add_up(task: Task) -> object:
        return list(kernel.strongest([Links(*joined(task.received("links"), *_TYPES))], scales, most // count))

    parts = tasks.send(follow, {out, back, *through.cells}, tasks.send(exchange, {out, back, names}))
    return Links(*joined(tasks.collect(add_up, [], parts), *_TYPES))


def merged(shards: Shards, count: int, values: Callable[[Task], list[Array]], cells: set[Cell]) -> Links:
    """`values` reads `cells`, and gives a shard the groups, and the factors of those who listen and who are heard."""
    tasks, cell = shards.tasks, shards.subdomain("out")

    def exchange(task: Task) -> Iterator[Message]:
        groups, listening, heard = values(task)
        yield task.shard, "listening", listening
        yield from Subdomain(*task[cell]).halo_messages(np.stack([groups, heard], axis=1), task.shard)

    def add_up(task: Task) -> object:
        (groups, heard), (listening,) = with_halo(task).T, task.received("listening")
        return list(kernel.merged(Subdomain(*task[cell]).arcs, groups, count, listening, heard))

    return Links(*joined(tasks.collect(add_up, [cell], tasks.send(exchange, {cell, *cells})), *_TYPES))


def _arcs_to_pool(subdomain: Subdomain, places: np.ndarray) -> Links:
    """Each from a place in the pool to one of the shard's own rows. `places` are those of its columns, or -1."""
    found = np.flatnonzero((places >= 0)[subdomain.columns])
    rows = (np.searchsorted(subdomain.offsets, found, side="right") - 1).astype(np.int32)
    weights = subdomain.weights[found] if len(subdomain.weights) else np.ones(len(found))
    return Links(places[subdomain.columns[found]], rows, weights)


def neighbours(
    shards: Shards,
    direction: Direction,
    names: Names,
    most: int,
    values: Callable[[Task], list[Array]],
    cells: set[Cell],
) -> list[Neighbours]:
    """`values` reads `cells`, and gives a shard the score and then the counted vectors."""
    tasks, cell, all_names, (wanted, order) = shards.tasks, shards.subdomain(direction), shards.names, distinct(names)
    count = tasks.count

    def exchange(task: Task) -> Iterator[Message]:
        own = values(task)
        addresses = np.arange(len(own[0])) * count + task.shard
        return Subdomain(*task[cell]).halo_messages(np.stack([addresses, *own], axis=1), task.shard)

    def choose(task: Task) -> list[Any]:
        places, (addresses, score, *counted) = positions(task[all_names], wanted), with_halo(task).T
        rows = np.flatnonzero(places >= 0)
        found = per_node.strongest_neighbours(Subdomain(*task[cell]).arcs, rows, score, most, counted)
        return [
            (int(places[row]), addresses[columns].astype(np.int64).tolist(), counts)
            for row, (columns, counts) in zip(rows, found, strict=True)
        ]

    parts = tasks.collect(choose, [cell, all_names], tasks.send(exchange, {cell, *cells}))
    chosen = {place: (addresses, counts) for part in parts for place, addresses, counts in part}
    asked = np.array(sorted({address for addresses, _ in chosen.values() for address in addresses}), np.int64)

    def name(task: Task) -> list[tuple[int, str]]:
        own = asked[asked % count == task.shard]
        return list(zip(own.tolist(), task[all_names].take(own // count).to_pylist(), strict=True))

    named = dict(pair for part in tasks.collect(name, [all_names]) for pair in part)
    return [Neighbours([named[each] for each in chosen[place][0]], chosen[place][1]) for place in order]
