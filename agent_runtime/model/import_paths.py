"""Users' functions that agents call, which are named by their import paths."""

import importlib
from collections.abc import Callable
from functools import reduce
from typing import Any

from agent_runtime.model.errors import InputError


def is_import_path(path: object) -> bool:
    """Whether this has the form "package.module:function", with a module that an agent can import."""
    return isinstance(path, str) and ":" in path and not path.startswith("__main__:")


def imported(path: str) -> Callable[..., Any]:
    """The function. The message of an `InputError` is to follow the caller's name for it."""
    module, _, name = path.partition(":")
    try:
        function: Any = reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot be imported ({type(error).__name__}: {error}); check the name, and install the "
            "module or put its folder in PYTHONPATH on every host"
        ) from error
    if not callable(function):
        raise InputError("is not a function")
    return function
