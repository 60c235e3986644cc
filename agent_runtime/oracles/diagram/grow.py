"""Grow layered graphs whose nodes are the open tracks' sums, for many lanes at once.

Lanes can share one graph: a node then holds sums for every lane, and two nodes are merged only if they agree
in all lanes. Vehicles that differ in power and size share well, since "charged 3 times, discharged once" is
one node in each. Otherwise each lane has nodes of its own. Either way the arrays are (node, lane), with one
lane in the second case.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.oracles.diagram.tables import Tables

MOST_SUMS = 2**23  # held at a time while a layer is grown
MOST_WIDTH = 2**15  # arcs that leave one lane's layer
BROKEN = 4.0  # the sum of a track that closed outside its limits; a sound one closes at 0


class TooLarge(Exception):
    """These lanes do not fit in memory together."""


class TooUnlike(Exception):
    """These lanes' shared graph is much wider than their own would be."""


@dataclass(frozen=True, eq=False)
class Choices:
    """The steps that a layer's columns can take. Those that add the same to the sums make one move."""

    steps: Floats  # choice, seat
    move: Ints  # each choice's move, ascending
    allowed: Bools  # choice, lane


@dataclass(frozen=True, eq=False)
class Layer:
    """One layer's nodes, with the arcs that leave them."""

    child: Ints  # move, node: the next layer's node, or -1
    allowed: Bools  # move, lane
    live: Bools  # node, lane: whether it is within the limits
    lane: Ints | None  # each node's lane, ascending; None if they are shared


def grow(tables: Tables, budget: int, shared_width: int | None = None) -> tuple[list[Choices], list[Layer]]:
    """The layers, and then one of end nodes. Only nodes on a path to an end are kept.

    With `shared_width`, the lanes share a graph with at most that many nodes in a layer. Without it, a lane
    that needs more than `budget` arcs is left with no nodes.
    """
    count, carried = len(tables), tables.carried
    lane = None if shared_width else np.arange(count)
    sums = np.zeros((carried, 1, count) if lane is None else (carried, count, 1))
    live = np.ones(sums.shape[1:], dtype=bool)
    spent = np.zeros(count, dtype=np.int64)
    low, high = _look_ahead(tables)
    layers, menus = [], []
    for step, (choices, allowed, moves) in enumerate(_choices(tables)):
        menus.append(choices)
        if sums.size * len(allowed) > MOST_SUMS:
            raise TooLarge
        reached = sums[:, None] + _by_node(moves, lane)
        within = reached >= _by_node(low[step], lane)[:, None]
        within &= reached <= _by_node(high[step], lane)[:, None]
        inside = within[0] if carried == 1 else within.all(axis=0)
        usable = (inside & _by_node(allowed, lane)).any(axis=-1)
        if lane is not None:
            width = np.bincount(lane, minlength=count) * len(allowed)
            spent += width
            usable &= ((spent <= budget) & (width <= MOST_WIDTH))[lane]
        arcs = np.flatnonzero(usable)
        arc_lane = None if lane is None else lane[arcs % max(len(lane), 1)]
        reached = reached.reshape(carried, usable.size, sums.shape[-1]).take(arcs, axis=1)
        inside = inside.reshape(usable.size, sums.shape[-1])[arcs]
        closes = tables.closing[step].any()
        if closes:
            reached = np.where(_by_node(tables.closing[step], arc_lane), BROKEN * ~inside, reached)

        node, leader = _merge(reached, arc_lane)
        if shared_width and len(leader) > shared_width:
            raise TooUnlike
        child = np.full(usable.shape, -1, dtype=np.int32)
        child.ravel()[arcs] = node
        layers.append(Layer(child, allowed, live, lane))
        sums, live = reached.take(leader, axis=1), inside[leader]
        lane = None if arc_lane is None else arc_lane[leader]
        if closes:
            sums = sums * ~_by_node(tables.closing[step], lane)
    ends = Layer(np.zeros((0, len(live)), dtype=np.int32), np.zeros((0, count), dtype=bool), live, lane)
    return menus, _pruned(layers, ends)


def _by_node(values: np.ndarray, lane: Ints | None) -> np.ndarray:
    """From (..., lane) to (..., node, lane)."""
    return values[..., None, :] if lane is None else values.take(lane, axis=-1)[..., None]


def _look_ahead(tables: Tables) -> tuple[Floats, Floats]:
    """The carried slots' limits, narrowed to sums from which the later limits can still be met."""
    low, high = tables.low[:, : tables.carried].copy(), tables.high[:, : tables.carried].copy()
    for step in range(len(low) - 1, 0, -1):
        reach = tables.weight[step, : tables.carried] * tables.span[step]
        goes_on = ~tables.closing[step - 1]
        np.maximum(low[step - 1], low[step] - reach.clip(min=0).sum(axis=1), out=low[step - 1], where=goes_on)
        np.minimum(
            high[step - 1], high[step] - reach.clip(max=0).sum(axis=1), out=high[step - 1], where=goes_on
        )
    return low, high


def _choices(tables: Tables) -> Iterator[tuple[Choices, Bools, Floats]]:
    """For each layer: its choices, the lanes that allow each move, and what each move adds to the sums."""
    carried = tables.carried
    for span, weight, low, high in zip(tables.span, tables.weight, tables.low, tables.high, strict=True):
        values = span.max(axis=1) + 1
        if values.prod() * low.size > MOST_SUMS:
            raise TooLarge
        steps = np.indices(values, dtype=float).reshape(len(span), -1).T
        sums = steps @ weight
        allowed = (steps[:, :, None] <= span).all(axis=1)
        passing = sums[carried:]
        allowed &= ((passing >= low[carried:, None]) & (passing <= high[carried:, None])).all(axis=0)
        useful = np.flatnonzero(allowed.any(axis=1))
        move: Ints = np.arange(len(useful))
        leader = move
        if len(span) > 1:
            move, leader = _merge(sums[:carried, useful], None)
        order = np.argsort(move, kind="stable")
        choices = Choices(steps[useful[order]], move[order], allowed[useful[order]])
        by_move = np.logical_or.reduceat(choices.allowed, choices.move.searchsorted(np.arange(len(leader))))
        yield choices, by_move, sums[:carried, useful[leader]]


def _merge(sums: Floats, lane: Ints | None) -> tuple[Ints, Ints]:
    """Each arc's node, and for each node an arc that leads it. No sum is over a grain from its leader's."""
    slots, count, lanes = sums.shape
    # Any mixture brings equal sums together in the order; an irregular one keeps unequal ones apart.
    mixture = 1.5 + np.sin(np.arange(slots * lanes) ** 2.0).reshape(slots, lanes, 1)
    mixture /= mixture.sum()
    mixed = sums[0, :, 0] if mixture.size == 1 else (sums @ mixture).sum(axis=0)[:, 0]
    key = np.rint(mixed).astype(np.int64)
    if lane is not None:
        key = (lane << 42) + ((key + 2**40) & (2**41 - 1))
    order = np.argsort(key)
    key = key[order]
    leads = np.ones(count, dtype=bool)
    leads[1:] = key[1:] - key[:-1] > 1
    followers = np.flatnonzero(~leads)
    ahead = np.maximum.accumulate(np.where(leads, np.arange(count), 0))
    apart = sums.take(order[followers], axis=1)
    apart -= sums.take(order[ahead[followers]], axis=1)
    strays = followers[(np.abs(apart, out=apart) > 1).any(axis=(0, 2))]
    leads[strays], ahead[strays] = True, strays
    node = np.empty(count, dtype=np.int32)
    node[order] = (np.cumsum(leads) - 1)[ahead]
    return node, order[leads]


def _pruned(layers: list[Layer], ends: Layer) -> list[Layer]:
    """Without the nodes that lead to no end."""
    result, live = [ends], ends.live
    number = np.arange(len(live))
    while layers:
        layer = layers.pop()
        child = np.append(number, -1)[layer.child]
        onward = np.concatenate([live, np.zeros((1, live.shape[1]), dtype=bool)])[child]
        live = layer.live & (onward & _by_node(layer.allowed, layer.lane)).any(axis=0)
        kept = live.any(axis=1)
        number, live = np.where(kept, np.cumsum(kept) - 1, -1), live[kept]
        lane = None if layer.lane is None else layer.lane[kept]
        result.append(Layer(child[:, kept].astype(np.int32), layer.allowed, live, lane))
    return result[::-1]
