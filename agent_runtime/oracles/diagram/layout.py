"""Order each part's integer columns into layers, so that few tracks are open at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Bools, Floats, Ints
from agent_runtime.oracles.diagram.tracks import Tracks
from agent_runtime.oracles.parts import Parts, keep_entries, rank_within, segment_of, segment_reduce

MOST_OPEN = 32  # tracks open at a time
MOST_LAYERS = 2000
MOST_JOINED = 8  # combinations of values in a layer of several columns
MOST_IN_STAGE = 65**2  # the same for up to three columns that enter a running sum together
UNPLACED = 2**20 - 1


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each column, row and track is in its part's diagram."""

    layer: Ints  # for each integer column
    seat: Ints  # for each integer column, its place within its layer
    row_layer: Ints  # the layer after which a row's limits apply; -1 before the first
    last: Ints  # for each track, its last layer; -1 if it has no column
    carried: Bools  # for each track, whether it spans layers
    slot: Ints  # for each track, a number that no other carried (or not carried) track has in its layers
    sound: Bools  # for each part, whether it can be compiled


def lay_out(parts: Parts, tracks: Tracks) -> Layout:
    """Place the columns, and then the tracks."""
    weights, row_track = tracks.weights, segment_of(tracks.start)
    layer, seat = _layers(parts, tracks, row_track)
    sound = tracks.sound & (np.maximum.reduceat(layer, parts.column_start[:-1]) < MOST_LAYERS)

    entry_layer = layer[weights.indices]
    earliest = segment_reduce(np.minimum, entry_layer, weights.indptr, UNPLACED)
    latest = segment_reduce(np.maximum, entry_layer, weights.indptr, -1)
    lift = row_track * (layer.max() + 2)
    row_layer = np.maximum.accumulate(latest + lift) - lift
    # A running sum cannot take a row's terms before the row ahead of it has been checked.
    early = (earliest[1:] <= row_layer[:-1]) & (row_track[1:] == row_track[:-1])
    sound[tracks.part[row_track[1:][early]]] = False
    sound[tracks.part[row_track[(row_layer < 0) & ((tracks.low > 0) | (tracks.high < 0))]]] = False

    first, last = np.minimum.reduceat(earliest, tracks.start[:-1]), row_layer[tracks.start[1:] - 1]
    carried = first < last
    slot = np.zeros(len(first), dtype=np.int64)
    for marked in (carried, first == last):
        some = np.flatnonzero(marked & sound[tracks.part])
        moment = tracks.part[some] * MOST_LAYERS + first[some]
        order = np.argsort(moment, kind="stable")
        some = some[order]
        if marked is carried:
            slot[some] = _free_slots(tracks.part[some], first[some], last[some], len(parts))
        else:
            slot[some] = rank_within(moment[order])
    sound[tracks.part[slot >= MOST_OPEN]] = False
    return Layout(layer, seat, row_layer, last, carried, slot, sound)


def _layers(parts: Parts, tracks: Tracks, row_track: Ints) -> tuple[Ints, Ints]:
    """Each integer column's layer and seat; -1 for a level."""
    weights, width = tracks.weights, len(parts.lower)
    entry_row = segment_of(weights.indptr)
    columns = np.flatnonzero(parts.integer)
    part = parts.column_part[columns]
    stage = part * (UNPLACED + 1) + _stages(parts, tracks, row_track, entry_row)[columns]
    order = np.argsort(stage * 2**16 + _by_weight(tracks, row_track[entry_row])[columns], kind="stable")
    columns, stage = columns[order], stage[order]

    chained = stage % (UNPLACED + 1) < UNPLACED
    small = _small_runs(parts, columns, stage, chained)
    tangled = np.zeros(len(parts), dtype=bool)
    tangled[part[~small]] = True
    tangled &= tracks.sound & (np.bincount(tracks.part, minlength=len(parts)) > 1)
    if tangled.any():
        rank = _by_neighbours(parts, weights, tracks.part[row_track], tangled)[_cliques(tracks, row_track)]
        rank = np.where(tangled[part] & ~small, rank[columns], 0)
        order = np.lexsort((rank, stage))
        columns = columns[order]
        stage = np.cumsum((np.diff(stage, prepend=-1) != 0) | (np.diff(rank[order], prepend=-1) != 0))
        small = _small_runs(parts, columns, stage, chained)

    # A stage's few columns share a layer if another row ties them: it is then checked once for all nodes.
    begins = np.flatnonzero(np.diff(stage, prepend=-1))
    shared = np.maximum.reduceat(np.bincount(weights.indices, minlength=width)[columns], begins) > 1
    seats = np.where(small & np.repeat(shared, np.diff(begins, append=len(stage))), rank_within(stage), 0)
    count = np.cumsum(seats == 0)
    layer, seat = np.full(width, -1), np.full(width, -1)
    layer[columns], seat[columns] = count - count[np.arange(len(part)) - rank_within(part)], seats
    return layer, seat


def _small_runs(parts: Parts, columns: Ints, stage: Ints, chained: Bools) -> Bools:
    """For each of these columns, whether its stage has few enough combinations of values for one layer."""
    begins = np.flatnonzero(np.diff(stage, prepend=-1))
    bits = np.add.reduceat(np.log2(parts.upper[columns] - parts.lower[columns] + 1), begins)
    sizes = np.diff(begins, append=len(stage))
    most = np.where(chained[begins] & (sizes <= 3), MOST_IN_STAGE, MOST_JOINED)
    return np.repeat(bits <= np.log2(most + 0.5), sizes)


def _cliques(tracks: Tracks, row_track: Ints) -> Ints:
    """For each column, one that stands for all in its very short row, if that overlaps no other such row."""
    weights, sizes = tracks.weights, np.diff(tracks.weights.indptr)
    short = (np.diff(tracks.start)[row_track] == 1) & (sizes > 1) & (sizes <= np.log2(MOST_JOINED))
    rows = weights[np.flatnonzero(short)]
    uses = np.bincount(rows.indices, minlength=weights.shape[1])
    rows = rows[np.flatnonzero(segment_reduce(np.maximum, uses[rows.indices], rows.indptr, 0) == 1)]
    leader = np.arange(weights.shape[1])
    leader[rows.indices] = np.repeat(rows.indices[rows.indptr[:-1]], np.diff(rows.indptr))
    return leader


def _stages(parts: Parts, tracks: Tracks, row_track: Ints, entry_row: Ints) -> Ints:
    """For each column, how far along a track of several rows it is first needed."""
    weights = tracks.weights
    stage = np.full(len(parts.lower), UNPLACED)
    chained = np.diff(tracks.start)[row_track] > 1
    if not chained.any():
        return stage
    step = np.where(chained, np.minimum(rank_within(row_track), UNPLACED), UNPLACED)
    np.minimum.at(stage, weights.indices, step[entry_row])
    # A column off those tracks goes with the columns that it shares a row with.
    for _ in range(3):
        placed = stage < UNPLACED
        waiting = ~placed[weights.indices]
        if not waiting.any():
            break
        step = segment_reduce(np.maximum, np.where(placed, stage, -1)[weights.indices], weights.indptr, -1)
        waiting &= step[entry_row] >= 0
        np.minimum.at(stage, weights.indices[waiting], step[entry_row[waiting]])
    return stage


def _by_weight(tracks: Tracks, entry_track: Ints) -> Ints:
    """For each column a number below 2**16: the lower, the more it weighs in its longest tracks."""
    weights, starts = tracks.weights, tracks.weights.indptr[tracks.start]
    largest = segment_reduce(np.maximum, np.abs(weights.data), starts, 1.0)
    say: Floats = (np.diff(starts) ** 2.0)[entry_track]
    total = np.bincount(weights.indices, weights.data / largest[entry_track] * say, weights.shape[1])
    mean = total / np.maximum(np.bincount(weights.indices, say, weights.shape[1]), 1.0)
    return ((1 - mean) * 32000).astype(np.int64)


def _by_neighbours(parts: Parts, weights: sparse.csr_array, row_part: Ints, tangled: Bools) -> Ints:
    """For each column its rank by reverse Cuthill–McKee, leaving out rows that are open in any order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    sizes = np.diff(weights.indptr)
    short = tangled[row_part] & (2 * sizes <= parts.count_columns(parts.integer)[row_part])
    pattern = keep_entries(weights, np.repeat(short, sizes))
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    rank = np.empty(graph.shape[0], dtype=np.int64)
    rank[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(rank))
    return rank[: weights.shape[1]]


def _free_slots(part: Ints, first: Ints, last: Ints, count: int) -> Ints:
    """Give each track, in order of its first layer, the lowest slot that is free; or `MOST_OPEN`."""
    turn = rank_within(part)
    slot = np.zeros(len(part), dtype=np.int64)
    if not turn.any():
        return slot
    busy_until = np.full((count, MOST_OPEN + 1), -1)
    for some in np.split(np.argsort(turn, kind="stable"), np.cumsum(np.bincount(turn))[:-1]):
        slot[some] = (busy_until[part[some]] < first[some, None]).argmax(axis=1)
        busy_until[part[some], slot[some]] = np.where(slot[some] < MOST_OPEN, last[some], -1)
    return slot
