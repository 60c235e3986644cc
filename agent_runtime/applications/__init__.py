"""Problem families, and the files of each application, as a `Problem`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent_runtime.applications.assignment.generate import AssignmentOptions, generate_assignment
from agent_runtime.applications.assignment.orlib import OrLibraryOptions, is_orlib, read_orlib
from agent_runtime.applications.assignment.table import TableOptions, is_assignment, read_assignment
from agent_runtime.applications.commitment.generate import CommitmentOptions, generate_commitment
from agent_runtime.applications.commitment.pglib import PglibOptions, is_pglib, read_pglib
from agent_runtime.applications.ev import EvOptions, generate_ev
from agent_runtime.applications.fleet.options import FleetOptions
from agent_runtime.applications.fleet.read import is_fleet, read_fleet
from agent_runtime.applications.paper import PaperOptions, generate_binding, generate_paper
from agent_runtime.applications.robots.generate import RobotsOptions, generate_robots
from agent_runtime.applications.robots.mapfile import MapOptions, is_map, read_map
from agent_runtime.formats.text import PathLike, extension, read_text
from agent_runtime.model.errors import InputError, suggestion
from agent_runtime.model.problem import Problem
from agent_runtime.model.schema import from_table

PATH_OPTIONS = {"prices", "capacities"}  # the options that name a file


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


@dataclass(frozen=True)
class _Reader:
    recognises: Callable[[str], bool]
    options: type
    read: Callable[[Path, str, Any], Problem]


_READERS = (
    _Reader(is_pglib, PglibOptions, read_pglib),
    _Reader(is_map, MapOptions, read_map),
    _Reader(is_orlib, OrLibraryOptions, read_orlib),
    _Reader(is_assignment, TableOptions, read_assignment),
    _Reader(is_fleet, FleetOptions, read_fleet),
)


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
    options = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value for name, value in options.items()
    }
    for reader in _READERS:
        if reader.recognises(text):
            return reader.read(path, text, from_table(reader.options, options, str(path)))
    if extension(path) in (".csv", ".tsv"):
        raise InputError(
            f"{path}: found no header row that is known. Vehicles need: Vehicle, Arrival, Departure, "
            "Energy (kWh), Power (kW). Tasks need: Task, Robot, Cost, Load, Capacity"
        )
    return None
