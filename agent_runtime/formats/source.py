"""The problem that a configuration's [problem] table describes."""

from collections.abc import Mapping
from typing import Any

from agent_runtime.applications import generate
from agent_runtime.formats import read
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem


def problem_of(source: Mapping[str, Any], where: str) -> Problem:
    """`source` has `file` or `family`, and that one's options. `where` names the configuration."""
    options = dict(source)
    if ("file" in options) == ("family" in options):
        raise InputError(f"{where}: [problem] needs either `file` or `family`")
    if "file" in options:
        return read(options.pop("file"), **options)
    try:
        return generate(options.pop("family"), **options)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
