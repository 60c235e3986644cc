"""The methods that run on the runtime. Each is a package with a `METHOD`."""

from importlib import import_module

from agent_runtime.methods.protocol import Method


def method_named(name: str) -> Method:
    """The method of a name that `Settings.method` allows."""
    method: Method = import_module(f"{__name__}.{name}").METHOD
    return method
