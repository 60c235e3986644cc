"""Launchers: each starts one node on each host, and does nothing else."""

from typing import Any

from agent_runtime.launchers.local import LocalLauncher
from agent_runtime.model.errors import InputError
from agent_runtime.model.settings import Settings
from agent_runtime.runtime.launcher import Launcher


def launcher_name(settings: Settings, client: Any = None) -> str:
    """The launcher that the settings name, or else the one that they imply."""
    if settings.launcher is not None:
        return settings.launcher
    if settings.scheduler is not None or client is not None:
        return "dask"
    return "ssh" if settings.hosts is not None else "local"


def make_launcher(settings: Settings, client: Any = None) -> Launcher:
    """`client` is a Dask `Client`."""
    if launcher_name(settings, client) != "local":
        raise InputError("only the local launcher is available")
    return LocalLauncher()
