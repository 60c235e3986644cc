"""Problem families, and the files of each application, as a `Problem`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent_runtime.applications.assignment.generate import AssignmentOptions, generate_assignment
from agent_runtime.applications.assignment.orlib import OrLibraryOptions, is_orlib, read_orlib
from agent_runtime.applications.commitment.case import is_pglib, read_case
from agent_runtime.applications.commitment.generate import CommitmentOptions, generate_commitment
from agent_runtime.applications.commitment.model import commitment_problem
from agent_runtime.applications.ev import EvOptions, generate_ev
from agent_runtime.applications.paper import PaperOptions, generate_binding, generate_paper
from agent_runtime.applications.robots.generate import RobotsOptions, generate_robots
from agent_runtime.applications.robots.mapfile import MapOptions, is_map, read_map
from agent_runtime.formats.text import PathLike, read_text, stem
from agent_runtime.model.errors import InputError, suggestion
from agent_runtime.model.problem import Problem
from agent_runtime.model.schema import from_table

PATH_OPTIONS = {"prices", "capacities"}


@dataclass(frozen=True)
class Family:
    """`options` is a frozen dataclass of `setting` fields, and `build` takes one of it."""

    about: str
    options: type
    build: Callable[[Any], Problem]


FAMILIES = {
    "ev": Family("vehicles that charge overnight on one feeder", EvOptions, generate_ev),
    "paper": Family("the paper's instance, whose coupling rows never bind", PaperOptions, generate_paper),
    "paper-binding": Family("the paper's instance with its costs negated", PaperOptions, generate_binding),
    "assignment": Family("tasks for robots of limited capacity", AssignmentOptions, generate_assignment),
    "robots": Family("robots that cross a grid without meeting", RobotsOptions, generate_robots),
    "unit-commitment": Family("power plants that meet a demand", CommitmentOptions, generate_commitment),
}


def generate(family: str, /, **options: Any) -> Problem:
    """A random problem of a family. The same options give the same problem."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"unknown family {family!r}; {suggestion(str(family), FAMILIES)}")
    chosen = FAMILIES[family]
    return chosen.build(from_table(chosen.options, options, f"family '{family}'"))


def read_application(path: PathLike, /, **options: Any) -> Problem | None:
    """The problem in an application's own file, or None if the file is of no application."""
    path = Path(path)
    text = read_text(path)
    if is_pglib(text):
        if options:
            raise InputError(f"{path}: unknown key '{next(iter(options))}'; a pglib-uc case takes no options")
        return commitment_problem(read_case(path, text), stem(path))
    if is_map(text):
        return read_map(path, text, from_table(MapOptions, options, str(path)))
    if is_orlib(text):
        return read_orlib(path, text, from_table(OrLibraryOptions, options, str(path)))
    return None
