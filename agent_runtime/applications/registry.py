"""The applications, a line for each. docs/architecture.md shows how to add one.

A line names its module and does not import it, so that a run waits only for the application that it uses.
"""

from agent_runtime.applications.protocol import Family, Reader

FAMILIES = {
    "ev": Family("ev", "generate_ev", "vehicles that charge overnight on one feeder", "share_of_ev"),
    "paper": Family(
        "paper", "generate_paper", "the paper's instance, whose coupling rows never bind", "share_of_paper"
    ),
    "paper-binding": Family(
        "paper", "generate_binding", "the paper's instance with its costs negated", "share_of_binding"
    ),
    "assignment": Family(
        "assignment.generate",
        "generate_assignment",
        "tasks for robots of limited capacity",
        "share_of_assignment",
    ),
    "robots": Family("robots.generate", "generate_robots", "robots that cross a grid without meeting"),
    "unit-commitment": Family(
        "commitment.generate", "generate_commitment", "power plants that meet a demand", "share_of_commitment"
    ),
}

TASKS = Reader("assignment.table", "is_assignment", "read_assignment", path_options=("capacities",))
FLEET = Reader("fleet.read", "is_fleet", "read_fleet", path_options=("prices",))

# The first that recognises a file reads it, so the stricter tests come first.
READERS = [
    Reader("commitment.pglib", "is_pglib", "read_pglib"),
    Reader("robots.scenario", "is_scenario", "read_scenario", path_options=("map",)),
    Reader("robots.mapfile", "is_map", "read_map"),
    Reader("assignment.orlib", "is_orlib", "read_orlib"),
    TASKS,
    FLEET,
]

PATH_OPTIONS = {name for reader in READERS for name in reader.path_options}
