"""The barrier's guarantees, as checks on a run's trace."""

from itertools import pairwise


def check_guarantees(trace: list[dict], *, barrier_ticks: int, rows: int, synchronous: bool = False) -> None:
    closed = [line for line in trace if "primal" in line]
    assert closed, "no epoch closed"
    assert all(before["epoch"] < after["epoch"] for before, after in pairwise(trace))
    for line in closed:
        primal, limit = line["primal"], line["tick_limit"]
        # 1: every primal agent computed with the epoch's own prices.
        assert set(primal["price_version"]) == {line["price_version"]}
        # 2: each made 1 to B ticks, and the barrier waited for the fastest.
        assert 1 <= limit <= barrier_ticks
        assert all(1 <= done <= made for done, made in zip(primal["updates"], primal["ticks"], strict=True))
        assert max(primal["ticks"]) == limit
        assert not synchronous or min(primal["ticks"]) == limit
        if "dual" in line:
            # 3: all dual agents stepped from one snapshot. 4: between them they have each row once.
            assert len(set(line["dual"]["snapshot_version"])) == 1
            assert sum(line["dual"]["rows"]) == rows
    # 7: a bound is only ever replaced by a better one, so one that was invalid would stay to be caught.
    bounds = [line["bound"] for line in trace if line["bound"] is not None]
    steps = [after - before for before, after in pairwise(bounds)]
    assert all(step >= -1e-6 for step in steps) or all(step <= 1e-6 for step in steps)
