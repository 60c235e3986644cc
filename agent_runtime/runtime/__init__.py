"""Drives the roles, as ZeroMQ processes or in the simulator: delays, supervision and checkpoints."""
