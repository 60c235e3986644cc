"""Minimise a linear cost over each block: box, diagram, HiGHS, or the user's own."""

from agent_runtime.oracles.oracle import Oracle, Priced

__all__ = ["Oracle", "Priced"]
