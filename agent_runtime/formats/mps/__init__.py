"""MPS files, free and fixed."""

from agent_runtime.formats.mps.reader import read_mps
from agent_runtime.formats.mps.writer import write_mps

__all__ = ["read_mps", "write_mps"]
