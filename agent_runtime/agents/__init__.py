"""The primal agent, the dual agent and the coordinator, as state machines with no sockets and no clock."""
