"""The node: one process on each host, which runs the agents that the coordinator gives it.

It never solves anything itself, so its children inherit no solver threads. It ends, with all its agents, when
it is dismissed, when its standard input ends, when the coordinator's socket closes, or after a long silence.
"""

import contextlib
import os
import secrets
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from agent_runtime.formats.packing import Malformed
from agent_runtime.model.errors import RunError
from agent_runtime.runtime import resources, wire
from agent_runtime.runtime.node_messages import HEARTBEAT, Dismiss, Duties, NodeState
from agent_runtime.runtime.nursery import Nursery
from agent_runtime.runtime.security import connect, new_socket
from agent_runtime.runtime.spawning import FORKS
from agent_runtime.runtime.ticket import Ticket

CONNECT_SECONDS = 3.0
RECONNECT_SECONDS = 1.5  # a coordinator that closed its socket and takes no new connection is dead
TURN_MS = 50


def run_node(ticket: Ticket, *, lifeline: bool) -> None:
    """Serve one run. With `lifeline`, the end of standard input ends the node. Raises `RunError`."""
    _check_ports(ticket)
    ended = threading.Event()
    if lifeline:
        threading.Thread(target=_await_end_of_input, args=(ended,), daemon=True).start()
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, lambda *_: sys.exit(130))
    nursery = Nursery(ticket)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        _Node(ticket, context, nursery).serve(ended)
    finally:
        nursery.close()
        context.destroy(linger=0)
        if ended.is_set():
            _remove_sockets(ticket)


class _Node:
    def __init__(self, ticket: Ticket, context: zmq.Context[zmq.Socket[bytes]], nursery: Nursery) -> None:
        self._ticket = ticket
        self._nursery = nursery
        self._facts = (
            socket.gethostname(),
            os.getpid(),
            resources.cores(),
            resources.free_memory(),
            resources.raise_descriptor_limit(),
            FORKS,
        )
        self._control = new_socket(context, zmq.DEALER)
        self._control.routing_id = secrets.token_hex(8).encode()
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._monitor = self._control.get_monitor_socket(events)
        connect(self._control, ticket, ticket.control)
        self._heard: float | None = None
        self._cut_at: float | None = None

    def serve(self, ended: threading.Event) -> None:
        began = time.monotonic()
        next_beat = began
        while not ended.is_set():
            if self._nursery.tend() or time.monotonic() >= next_beat:
                state = NodeState(0, *self._facts, self._nursery.processes())
                seat = -1 if self._ticket.node is None else self._ticket.node
                wire.send(
                    self._control, wire.encode(wire.Envelope(self._ticket.run, "node", seat, 0, None, state))
                )
                next_beat = time.monotonic() + HEARTBEAT
            self._control.poll(0 if self._nursery.behind else TURN_MS)
            while wire.waiting(self._control):
                if not self._obey():
                    return
            self._check_coordinator(began)

    def _obey(self) -> bool:
        """Take one message. Returns whether to go on."""
        with contextlib.suppress(Malformed):
            message = wire.decode(wire.receive(self._control), self._ticket.run).message
            self._heard = time.monotonic()
            if isinstance(message, Duties):
                self._nursery.assign(message.duties, message.settings)
            elif isinstance(message, Dismiss) and message.complaint:
                raise RunError(message.complaint)
            return not isinstance(message, Dismiss)
        return True

    def _check_coordinator(self, began: float) -> None:
        now = time.monotonic()
        while wire.waiting(self._monitor):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._cut_at = None
            elif self._cut_at is None:
                self._cut_at = now
        if self._ticket.server_key is None:
            return  # on the coordinator's own host, the lifeline tells
        where = self._ticket.control
        if self._cut_at is not None and now - self._cut_at > RECONNECT_SECONDS:
            if self._heard is None:
                raise RunError(f"the coordinator at {where} refused this node's key; use this run's own")
            raise RunError(f"the coordinator at {where} has gone")
        # Longer than the coordinator's own patience: it may be busy, or behind a partition that heals.
        patience = max(self._ticket.start_timeout, 3 * self._ticket.host_timeout)
        if now - (self._heard or began) > patience:
            raise RunError(f"the coordinator at {where} has been silent for {patience:.0f} s")


def _check_ports(ticket: Ticket) -> None:
    """ZeroMQ would retry a blocked port in silence."""
    for endpoint in (ticket.control, ticket.down, ticket.up):
        if endpoint.startswith("tcp://"):
            host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
            try:
                socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
            except OSError as error:
                raise RunError(
                    f"cannot reach the coordinator at {host} port {port} ({error.strerror or error}); "
                    "if it is running, set `address` to one that this host can reach, or set `port` and "
                    "open that port and the next two in the firewall"
                ) from None


def _await_end_of_input(ended: threading.Event) -> None:
    # A copy, because each forked child closes its standard input.
    with contextlib.suppress(OSError):
        descriptor = os.dup(0)
        while os.read(descriptor, 4096):
            pass
    ended.set()


def _remove_sockets(ticket: Ticket) -> None:
    """A coordinator that was killed leaves its ipc folder behind."""
    if ticket.control.startswith("ipc://"):
        paths = [
            Path(endpoint.removeprefix("ipc://")) for endpoint in (ticket.control, ticket.down, ticket.up)
        ]
        with contextlib.suppress(OSError):
            for path in paths:
                path.unlink(missing_ok=True)
            paths[0].parent.rmdir()
