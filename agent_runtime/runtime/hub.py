"""The coordinator's sockets: XPUB down to the agents, SUB up from them, and ROUTER for the nodes."""

import errno
import math
import os
import secrets
import shutil
import tempfile
from collections import Counter
from typing import NamedTuple

import zmq

from agent_runtime.agents.messages import COORDINATOR, Address, Message
from agent_runtime.formats.packing import Malformed
from agent_runtime.model.errors import InputError
from agent_runtime.model.settings import Settings
from agent_runtime.runtime import wire
from agent_runtime.runtime.security import Gate, Keys, new_socket
from agent_runtime.runtime.ticket import Ticket

LONGEST_TEMPORARY_PATH = 70  # a socket's whole path may have about 100 bytes
MOST_A_POLL = 20_000  # so that a flood of messages cannot keep the coordinator from its deadlines
FAREWELL_MS = 200


class Arrivals(NamedTuple):
    subscribed: list[tuple[Address, int]]
    from_agents: list[wire.Envelope]
    from_nodes: list[tuple[bytes, wire.Envelope]]


class Hub:
    """Listens on ipc in a private folder or, given an `address`, on tcp there and nowhere else."""

    def __init__(self, address: str | None, settings: Settings) -> None:
        self.clock: float | None = None
        self.counts = Counter(
            dict.fromkeys(
                ["messages_sent", "messages_received", "bytes_sent", "bytes_received", "malformed"], 0
            )
        )
        self._folder: str | None = None
        short = len(os.fsencode(tempfile.gettempdir())) <= LONGEST_TEMPORARY_PATH
        if address is None and zmq.has("ipc") and os.name == "posix" and short:
            self._folder = tempfile.mkdtemp(prefix="agent-runtime-")
        keys = Keys.new(encrypted=self._folder is None)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._gate = Gate(self._context, keys)
            self._control, self._down, self._up = (
                new_socket(self._context, kind) for kind in (zmq.ROUTER, zmq.XPUB, zmq.SUB)
            )
            self._control.router_handover = 1
            self._up.subscribe(b"")
            control, down, up = (
                self._bind(socket, place, address or "127.0.0.1", settings.port)
                for place, socket in enumerate((self._control, self._down, self._up))
            )
        except BaseException:
            self.close()
            raise
        self.ticket = Ticket(
            run=secrets.token_hex(8),
            control=control,
            down=down,
            up=up,
            secret=keys.secret,
            server_key=keys.server_key,
            start_timeout=settings.start_timeout,
            host_timeout=settings.host_timeout,
        )
        self._poller = zmq.Poller()
        for socket in (self._gate.socket, self._control, self._down, self._up):
            self._poller.register(socket, zmq.POLLIN)

    def publish(self, topic: bytes, message: Message) -> None:
        frames = wire.encode(self._envelope(message), topic)
        self.counts["messages_sent"] += 1
        self.counts["bytes_sent"] += sum(map(len, frames))
        wire.send(self._down, frames)

    def tell_node(self, route: bytes, message: Message) -> None:
        self._control.send_multipart([route, *wire.encode(self._envelope(message))])

    def poll(self, seconds: float) -> Arrivals:
        arrivals = Arrivals([], [], [])
        ready = dict(self._poller.poll(math.ceil(1000 * max(seconds, 0.0))))
        for socket in ready:
            for _ in range(MOST_A_POLL):
                self._read(socket, arrivals)
                if not wire.waiting(socket):
                    break
        return arrivals

    def close(self) -> None:
        self._context.destroy(linger=FAREWELL_MS)
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _envelope(self, message: Message) -> wire.Envelope:
        return wire.Envelope(self.ticket.run, *COORDINATOR, 0, self.clock, message)

    def _read(self, socket: zmq.Socket[bytes], arrivals: Arrivals) -> None:
        if socket is self._gate.socket:
            self._gate.answer()
            self.counts["peers_refused"] = self._gate.refused
            return
        frames = wire.receive(socket)
        try:
            if socket is self._up:
                arrivals.from_agents.append(wire.decode(frames, self.ticket.run))
                self.counts["messages_received"] += 1
                self.counts["bytes_received"] += sum(map(len, frames))
            elif socket is self._control:
                arrivals.from_nodes.append((frames[0], wire.decode(frames[1:], self.ticket.run)))
            elif frames[0][:1] == b"\x01" and (owner := wire.owner_of(frames[0][1:])):
                arrivals.subscribed.append(owner)
        except Malformed:
            self.counts["malformed"] += 1

    def _bind(self, socket: zmq.Socket[bytes], place: int, address: str, first_port: int | None) -> str:
        self._gate.guard(socket)
        socket.backlog = 4096
        if self._folder is not None:
            socket.bind(f"ipc://{self._folder}/{place}")
            return f"ipc://{self._folder}/{place}"
        socket.ipv6 = ":" in address
        host = f"[{address}]" if ":" in address else address
        port = "*" if first_port is None else first_port + place
        try:
            socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            cure = (
                "choose another port" if error.errno == errno.EADDRINUSE else "give an address of this host"
            )
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; {cure}") from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)
