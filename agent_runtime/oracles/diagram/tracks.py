"""Rows as running sums over the integer columns.

A row that continues another (this slot's level is the last one's plus the charge; or a cumulative row
repeats the one before it and adds a term) joins its track. A track is one running sum with limits along the
way, so a diagram needs one number for it, however many rows it has.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Bools, Floats, Ints, segment_sums, starts_of
from agent_runtime.oracles.diagram.levels import Levels
from agent_runtime.oracles.parts import LEEWAY, Parts, keep_entries, segment_of, segment_reduce

MOST_SPELLED_OUT = 4096  # terms of a part, from writing a level in full where it cannot be carried along
SAME = 1e-11  # coefficients this close, relatively, count as equal; the difference is added to the noise
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Tracks:
    """The rows, track after track: each adds `weights @ steps` to its track's sum, and then limits it.

    The unit is a track's grain. Its sum may be moved by two grains for each column of its part, and still
    every plan is within the limits, and whatever is within them is within `LEEWAY` of being a plan.
    """

    start: Ints  # each track's rows
    part: Ints  # each track's part, ascending
    weights: sparse.csr_array
    low: Floats
    high: Floats
    sound: Bools  # for each part, whether its tracks say all that its rows do


def find_tracks(parts: Parts, levels: Levels, *, join: bool) -> Tracks:
    """Join the rows into tracks, or else make each row a track; and choose each track's grain."""
    sound = parts.count_columns(~parts.integer & (levels.row < 0)) == 0
    span = np.where(parts.integer, parts.upper - parts.lower, 0.0)
    largest = segment_reduce(np.maximum, np.abs(levels.matrix.data), levels.matrix.indptr, 1.0)
    weights, link, gain = _link_levels(parts, levels, sound, join)
    weights, blur = _link_nested(weights, link, gain, span) if join else (weights, np.zeros(len(link)))

    head, gain, step = _follow(link, gain)
    extreme = ~((np.abs(gain) > 1e-30) & (np.abs(gain) < 1e30))
    sound[parts.row_part[extreme]], gain[extreme] = False, 1.0
    track = (np.cumsum(link < 0) - 1)[head]
    start = starts_of(np.bincount(track))
    part = parts.row_part[link < 0]
    # The same sign, however the rows were written, lets equal blocks share a graph.
    gain *= np.where(np.bincount(track, weights @ span / gain) < 0, -1.0, 1.0)[track]

    unit = np.abs(gain)
    terms = parts.count_columns(parts.integer)[part] + np.diff(start)
    size = np.bincount(track, abs(weights) @ span / unit)
    np.maximum.at(size, track, levels.size / unit)
    noise = (np.bincount(track, blur / unit) + 2 * EPSILON * (terms + 2) * size)[track] * unit
    limit = np.maximum(levels.size, np.minimum(np.abs(levels.low), np.abs(levels.high)))
    sound[parts.row_part[4 * noise > LEEWAY * np.maximum(limit, 1.0)]] = False
    slack = np.maximum(LEEWAY / 2 * np.minimum(largest, 1.0), 2 * noise)
    finest = np.full(len(part), np.inf)
    np.minimum.at(finest, track, slack / unit)
    # A power of two, so that whole coefficients still add up exactly.
    gain *= np.exp2(np.floor(np.log2(finest / (4 * terms))))[track]

    order = np.empty_like(track)
    order[start[track] + step] = np.arange(len(track))
    ends = (levels.low - slack) / gain, (levels.high + slack) / gain
    low, high = np.where(gain > 0, *ends)[order], np.where(gain < 0, *ends)[order]
    weights = weights[order]
    weights.data /= np.repeat(gain[order], np.diff(weights.indptr))
    return Tracks(start, part, weights, low, high, sound)


def _link_levels(
    parts: Parts, levels: Levels, sound: Bools, join: bool
) -> tuple[sparse.csr_array, Ints, Floats]:
    """Rows as `gain` times the sum of row `link` (or -1), plus `weights` on the integer columns.

    A row continues the deepest level in it, and a level is continued by one row. Other uses of a level are
    written out in integers. Parts for which that is too long are marked in `sound`.
    """
    matrix, height = levels.matrix, len(levels.low)
    link, gain = np.full(height, -1), np.ones(height)
    weights = keep_entries(matrix, parts.integer[matrix.indices])
    uses = keep_entries(matrix, (levels.row >= 0)[matrix.indices])
    if weights is matrix or not uses.nnz:
        return weights, link, gain
    user, source = segment_of(uses.indptr), levels.row[uses.indices]
    feeds = sparse.csr_array((uses.data, source, uses.indptr), (height, height))

    entries = np.flatnonzero(levels.depth[source] + 1 == levels.depth[user])
    entries = entries[np.diff(user[entries], prepend=-1) != 0]
    # A side condition on a level, and on integers that went into it, is not the level's next step.
    defining = np.zeros(height, dtype=bool)
    defining[levels.row[levels.row >= 0]] = True
    magnitude = abs(weights)
    aside = ~defining & (magnitude @ (defining @ magnitude) > 0)
    entries = entries[join & ~aside[user[entries]]]
    leads_on = np.bincount(source, minlength=height) > 0
    merit = entries + uses.nnz * leads_on[user[entries]]
    best = np.full(height, -1)
    np.maximum.at(best, source[entries], merit)
    entries = entries[best[source[entries]] == merit]
    link[user[entries]], gain[user[entries]] = source[entries], uses.data[entries]

    others = np.ones(uses.nnz, dtype=bool)
    others[entries] = False
    if not others.any():
        return weights, link, gain
    length = np.bincount(parts.row_part[user[others]], levels.depth[source[others]], minlength=len(parts))
    sound &= length <= MOST_SPELLED_OUT
    pending, own = keep_entries(feeds, others & sound[parts.row_part[user]]), weights
    while pending.nnz:
        weights, pending = weights + pending @ own, pending @ feeds
    return weights, link, gain


def _link_nested(
    weights: sparse.csr_array, link: Ints, gain: Floats, span: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Link, in place, each row that holds a multiple of a shorter one. Returns what is left of the rows,
    and for each the most by which that changes its sum."""
    height, width = weights.shape
    blur = np.zeros(height)
    degree = np.bincount(weights.indices, minlength=width)
    if degree.max() < 3:
        return weights, blur
    sizes = np.diff(weights.indptr)
    alone = (link < 0) & (sizes > 1)
    alone[link[link >= 0]] = False
    rows = np.flatnonzero(alone)
    if len(rows) < 2:
        return weights, blur

    # Nested rows agree on their two busiest columns, and on the ratio of those coefficients.
    matrix = weights[rows]
    busy = degree[matrix.indices] * width + matrix.indices
    anchors = []
    for _ in range(2):
        top = np.flatnonzero(busy == np.repeat(np.maximum.reduceat(busy, matrix.indptr[:-1]), sizes[rows]))
        anchors.append(top)
        busy[top] = -1
    column, value = matrix.indices[anchors[0]], matrix.data[anchors[0]]
    shape = (matrix.data[anchors[1]] / value).astype(np.float32)
    order = np.lexsort((sizes[rows], shape, column))
    alike = (np.diff(column[order]) == 0) & (np.diff(shape[order]) == 0)
    inner, outer = order[:-1][alike], order[1:][alike]
    ratio = value[outer] / value[inner]

    multiple = matrix[inner]
    multiple.data *= np.repeat(ratio, np.diff(multiple.indptr))
    rest = matrix[outer] - multiple
    tiny = np.abs(rest.data) <= SAME * np.repeat(np.abs(value[outer]), np.diff(rest.indptr))
    dropped = segment_sums(np.abs(rest.data) * span[rest.indices] * tiny, rest.indptr)
    rest = keep_entries(rest, ~tiny)
    nested = np.flatnonzero(np.diff(rest.indptr) == sizes[rows[outer]] - sizes[rows[inner]])
    linked = rows[outer[nested]]
    link[linked], gain[linked], blur[linked] = rows[inner[nested]], ratio[nested], dropped[nested]
    source = np.arange(height)
    source[linked] = height + nested
    return sparse.vstack([weights, rest], format="csr")[source], blur


def _follow(link: Ints, gain: Floats) -> tuple[Ints, Floats, Ints]:
    """For each row: its track's first row, the product of the gains from there, and the distance."""
    head, step = np.where(link < 0, np.arange(len(link)), link), (link >= 0).astype(np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        while step[head].any():
            head, gain, step = head[head], gain * gain[head], step + step[head]
    return head, gain, step
