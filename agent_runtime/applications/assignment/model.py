"""The model: a block for each task, which picks one robot, and a coupling row for each robot's capacity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_runtime.model.arrays import Floats, starts_of
from agent_runtime.model.names import LazyNames
from agent_runtime.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Assignment:
    """`cost` and `load` are tasks × robots. A cost of NaN means that the robot cannot do the task."""

    cost: Floats
    load: Floats
    capacity: Floats
    tasks: Sequence[str]
    robots: Sequence[str]
    maximize: bool = False

    def problem(self, name: str) -> Problem:
        """One binary for each pair that is allowed, task by task."""
        tasks, robots = self.cost.shape
        allowed = ~np.isnan(self.cost)
        task, robot = (ids.astype(np.int32) for ids in np.nonzero(allowed))
        pairs = np.arange(len(task), dtype=np.int32)
        starts = starts_of(allowed.sum(axis=1)).astype(np.int32)
        pick_one = sparse.csr_array((np.ones(len(pairs)), pairs, starts), shape=(tasks, len(pairs)))
        usage = sparse.csr_array((self.load[allowed], (robot, pairs)), shape=(robots, len(pairs)))
        return Problem(
            self.cost[allowed],
            integrality=np.ones(len(pairs), dtype=bool),
            bounds=(0, 1),
            constraints=[(pick_one, 1, 1), (usage, -np.inf, self.capacity)],
            blocks=task,
            row_blocks=np.concatenate([np.arange(tasks), np.full(robots, -1)]),
            maximize=self.maximize,
            names=LazyNames(len(pairs), lambda i: f"x_{task[i] + 1}_{robot[i] + 1}"),
            row_names=LazyNames(
                tasks + robots, lambda i: f"task_{i + 1}" if i < tasks else f"capacity_{i - tasks + 1}"
            ),
            block_names=self.tasks,
            name=name,
        )


def counted(noun: str, count: int) -> LazyNames:
    """noun_1, noun_2, ...: the literature counts tasks and robots from 1."""
    return LazyNames(count, lambda i: f"{noun}_{i + 1}")
