"""What can go wrong with the input or the run."""

import difflib
from collections.abc import Iterable
from typing import Any, Literal


class InputError(ValueError):
    """Bad input or usage. The message names the file, the place and the cure."""


class InputWarning(UserWarning):
    """Something in the input that the user should know of, but that does not stop the run."""


class RunError(RuntimeError):
    """The run broke: a host or an agent is lost for good, or could not be started.

    `result` is the `Result` as far as the run got, with the best solution so far.
    """

    result: Any = None


class NoOptimum(Exception):
    """A proof that the problem is infeasible or unbounded. The message names the rows or block at fault."""

    def __init__(self, status: Literal["infeasible", "unbounded"], message: str) -> None:
        super().__init__(message)
        self.status = status


class BlockError(Exception):
    """A block is proved to have no plan (`infeasible`), or its oracle failed.

    `block` is its number in the whole decomposition (`BlockSet.ids`); the coordinator adds its name.
    """

    def __init__(self, block: int, message: str, *, infeasible: bool = False) -> None:
        super().__init__(message)
        self.block = block
        self.infeasible = infeasible


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else all of them."""
    known = list(known)
    near = difflib.get_close_matches(word, known, n=1)
    return f"did you mean '{near[0]}'?" if near else f"use one of: {', '.join(known)}"
