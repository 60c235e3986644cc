"""Random instances of the literature's types C, D (Chu and Beasley) and E (Laguna et al.)."""

import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent_runtime.applications.assignment.model import Assignment, counted
from agent_runtime.applications.limits import check_size
from agent_runtime.model.arrays import Ints
from agent_runtime.model.names import LazyNames
from agent_runtime.model.problem import Problem
from agent_runtime.settings.schema import check_fields, setting

PAGE = 1024  # tasks whose numbers are drawn at a time, where only some are wanted


@dataclass(frozen=True)
class AssignmentOptions:
    """In kind c, costs and loads are independent. In d and e the cheap robots are the ones loaded most."""

    tasks: int = setting(int, 400, least=1)
    robots: int = setting(int, 10, least=1)
    kind: str = setting(str, "c", choices=("c", "d", "e"))
    seed: int = setting(int, 0, least=0)

    def __post_init__(self) -> None:
        check_fields(self)


def generate_assignment(options: AssignmentOptions) -> Problem:
    """Each robot can carry 80% of its even share of the loads."""
    check_size(2 * options.tasks * options.robots, "tasks or robots")
    rng = np.random.default_rng(options.seed)
    load = _loads(options, options.tasks, rng)
    return _problem(options, range(options.tasks), load, _costs(options, load, rng), load.sum(axis=0))


def share_of_assignment(options: AssignmentOptions, wanted: range) -> tuple[Problem, int]:
    """Only these tasks, and the number of all."""
    marks = _bookmarks(options)
    pages = range(wanted.start // PAGE, (wanted.stop - 1) // PAGE + 1)
    loads = [_loads(options, PAGE, copy.deepcopy(marks.loads[page])) for page in pages]
    costs = [_costs(options, own, copy.deepcopy(marks.costs[p])) for p, own in zip(pages, loads, strict=True)]
    tasks = slice(wanted.start % PAGE, wanted.start % PAGE + len(wanted))
    load = np.concatenate(loads)[tasks]
    return _problem(options, wanted, load, np.concatenate(costs)[tasks], marks.total_load), options.tasks


class _Bookmarks(NamedTuple):
    """The generator as it stands before each page of the loads, and of the costs."""

    loads: list[np.random.Generator]
    costs: list[np.random.Generator]
    total_load: Ints  # for each robot


@lru_cache(maxsize=1)
def _bookmarks(options: AssignmentOptions) -> _Bookmarks:
    """These draws take varying numbers of the generator's steps, so all are made once to find the pages."""
    rng = np.random.default_rng(options.seed)
    marks = _Bookmarks([], [], np.zeros(options.robots, dtype=np.int64))
    lengths = [min(PAGE, options.tasks - first) for first in range(0, options.tasks, PAGE)]
    for length in lengths:
        marks.loads.append(copy.deepcopy(rng))
        marks.total_load[:] += _loads(options, length, rng).sum(axis=0)
    for length in lengths:
        marks.costs.append(copy.deepcopy(rng))
        _costs(options, np.ones((length, options.robots), dtype=np.int64), rng)
    return marks


def _loads(options: AssignmentOptions, tasks: int, rng: np.random.Generator) -> Ints:
    shape = (tasks, options.robots)
    if options.kind == "e":
        return (1 + rng.exponential(10, shape)).astype(np.int64)
    return rng.integers(5, 26, shape) if options.kind == "c" else rng.integers(1, 101, shape)


def _costs(options: AssignmentOptions, load: Ints, rng: np.random.Generator) -> Ints:
    if options.kind == "c":
        return rng.integers(10, 51, load.shape)
    if options.kind == "d":
        return 111 - load + rng.integers(-10, 11, load.shape)
    return np.maximum(1000 / load - 10 * rng.random(load.shape), 1).astype(np.int64)


def _problem(options: AssignmentOptions, wanted: range, load: Ints, cost: Ints, total_load: Ints) -> Problem:
    return Assignment(
        cost.astype(float),
        load.astype(float),
        np.floor(0.8 * total_load / options.robots),
        LazyNames(len(wanted), lambda i: f"task_{wanted[i] + 1}"),
        counted("robot", options.robots),
    ).problem(f"assignment-{options.kind}", first_task=wanted.start + 1)
