"""Import paths of earlier releases, which go on working. The package's own code never uses them."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "agent_runtime."

# From the old path to the present one, both below `agent_runtime`.
MODULES = {
    "formats.checkpoint": "storage.checkpoint",
    "formats.config": "storage.config",
    "formats.hosts": "storage.hosts",
    "formats.packing": "storage.packing",
    "formats.run_folder": "storage.run_folder",
    "formats.source": "inputs",
    "methods.newton.ascent": "methods.newton.master",
    "methods.newton.limits": "decomposition.limits",
    "methods.newton.regularisers": "methods.newton.stabilisation",
    "model.blockset": "decomposition.blockset",
    "model.decomposition": "decomposition.decompose",
    "model.detect": "decomposition.detect",
    "model.incumbent": "decomposition.incumbent",
    "model.iterate": "decomposition.iterate",
    "model.machine": "machine",
    "model.magnitudes": "decomposition.magnitudes",
    "model.network": "settings.network",
    "model.schema": "settings.schema",
    "model.settings": "settings",
    "model.tighten": "decomposition.tighten",
    "oracles.call": "oracles.protocol",
    "oracles.sub_mip": "recovery.sub_mip",
    "recovery.balance": "recovery.rounding",
    "recovery.improve": "recovery.portfolio",
    "recovery.jobs": "recovery.searches",
    "recovery.scout": "recovery.pricing",
    "recovery.swaps": "recovery.local_search",
    "recovery.whole": "recovery.whole_model",
    "runtime.delays": "runtime.simulation.delays",
    "runtime.driven": "runtime.simulation.scripted_agent",
    "runtime.hub": "runtime.sockets.hub",
    "runtime.node_messages": "runtime.sockets.node_messages",
    "runtime.nursery": "runtime.node.process_manager",
    "runtime.recovering": "runtime.recovery_thread",
    "runtime.resources": "runtime.node.resources",
    "runtime.security": "runtime.sockets.security",
    "runtime.simulator": "runtime.simulation.simulator",
    "runtime.spawning": "runtime.node.spawning",
    "runtime.ticket": "runtime.sockets.connection",
    "runtime.wire": "runtime.sockets.wire",
    "runtime.worker": "runtime.node.worker",
}
NAMES = {
    "formats.READERS": "inputs.READERS",
    "formats.read": "inputs.read",
    "runtime.launcher.Ticket": "runtime.sockets.connection.ConnectionInfo",
    "runtime.sockets.connection.TICKET_FORMAT": "runtime.sockets.connection.CONNECTION_FORMAT",
    "runtime.sockets.connection.Ticket": "runtime.sockets.connection.ConnectionInfo",
}


class _Finder:
    """Answers an import of an old path with the module at the present one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MODULES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = MODULES[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + present)


def install() -> None:
    """Let the old paths in `MODULES` be imported."""
    sys.meta_path.append(_Finder())


def names_of(module: str) -> Callable[[str], Any]:
    """Make the `__getattr__` by which `module` still gives the `NAMES` that have left it."""

    def find(name: str) -> Any:
        present = NAMES.get(f"{module.removeprefix(_PREFIX)}.{name}")
        if present is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, attribute = present.rpartition(".")
        return getattr(import_module(_PREFIX + home), attribute)

    return find
