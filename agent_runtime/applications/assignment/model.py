"""The model: a block for each task, which picks one robot, and a coupling row for each robot's capacity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agent_runtime.applications.tables.write import csv_text
from agent_runtime.charts import GREEN, RED, Axis, Bars, Chart, Rule, stacked
from agent_runtime.model.arrays import Floats, Ints, starts_of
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

    def problem(self, name: str, first_task: int = 1) -> Problem:
        """One binary for each pair that is allowed, task by task. Names count the tasks from `first_task`."""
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
            names=LazyNames(len(pairs), lambda i: f"x_{task[i] + first_task}_{robot[i] + 1}"),
            row_names=LazyNames(
                tasks + robots,
                lambda i: f"task_{i + first_task}" if i < tasks else f"capacity_{i - tasks + 1}",
            ),
            block_names=self.tasks,
            name=name,
            application=self,
        )

    def summary(self, x: Floats) -> dict[str, Any]:
        """Loads are in percent of capacity."""
        _, robot, cost, load = self._chosen(x)
        shares = self._shares(robot, load)
        return {
            "tasks": len(self.tasks),
            "robots": len(self.robots),
            "robots_used": len(np.unique(robot)),
            self._worth: round(float(cost.sum()), 6),
            "mean_load_percent": round(float(shares.mean()), 2),
            "highest_load_percent": round(float(shares.max()), 2),
        }

    def files(self, x: Floats) -> dict[str, str]:
        """A row for each task."""
        task, robot, cost, load = self._chosen(x)
        table = {
            "task": [self.tasks[i] for i in task],
            "robot": [self.robots[i] for i in robot],
            self._worth: cost,
            "load": load,
        }
        count = len(self.robots)
        robots = Axis.of_names(self.robots, reverse=True)
        height = max(50, min(20 * count, 400))
        loads = Bars(range(count), self._shares(robot, load), horizontal=True)
        tasks = Bars(range(count), np.bincount(robot, minlength=count), horizontal=True, color=GREEN)
        panels = [
            Chart(
                "Load of each robot",
                [loads, Rule(100, "capacity", color=RED, vertical=True)],
                x=Axis("% of capacity"),
                y=robots,
                note=f"{len(task):,} tasks, at a {self._worth} of {cost.sum():,.10g}",
                height=height,
            ),
            Chart("Tasks of each robot", [tasks], x=Axis(integral=True), y=robots, height=height),
        ]
        return {"assignment.csv": csv_text(table), "picture.svg": stacked(panels)}

    @property
    def _worth(self) -> str:
        return "profit" if self.maximize else "cost"

    def _chosen(self, x: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        task, robot = (ids[x > 0.5] for ids in np.nonzero(~np.isnan(self.cost)))
        return task, robot, self.cost[task, robot], self.load[task, robot]

    def _shares(self, robot: Ints, load: Floats) -> Floats:
        return (
            100 * np.bincount(robot, load, len(self.robots)) / np.where(self.capacity > 0, self.capacity, 1)
        )


def counted(noun: str, count: int) -> LazyNames:
    """noun_1, noun_2, ...: the literature counts tasks and robots from 1."""
    return LazyNames(count, lambda i: f"{noun}_{i + 1}")
