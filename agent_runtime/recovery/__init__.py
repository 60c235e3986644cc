"""From a point of the relaxation to verified solutions."""

from agent_runtime.recovery.recovery import Recovery

__all__ = ["Recovery"]
