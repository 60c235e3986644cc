"""Messages as ZeroMQ frames: a fixed-width topic and a msgpack head in one frame, then any large arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import zmq

from agent_runtime.agents import messages
from agent_runtime.agents.messages import EVERY, Address, Message
from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.decomposition.scaling import Constraints
from agent_runtime.methods import protocol
from agent_runtime.model.source import Source
from agent_runtime.runtime.sockets import liveness, node_messages
from agent_runtime.storage.packing import Malformed, Packer

TOPIC = 12  # bytes; of one width, or the topic of agent 1 would also match agent 10
HEAD = TOPIC + 1  # after the topic, one byte says whether chunks follow
_UNCHUNKED = b"\0"
_CHUNKED = b"\1"
FRAME_LIMIT = 1 << 26  # a longer frame is dropped and counted
# ZeroMQ itself cuts off a peer that announces a frame this long, before it takes up the memory.
HARD_FRAME_LIMIT = 1 << 30
Frame = bytes | memoryview
_ROLES = {b"p": "primal", b"d": "dual"}


@dataclass(frozen=True, eq=False)
class Envelope:
    """A message with its run and its sender.

    `incarnation` counts the sender's restarts. `clock` is the delay script's time, once that has begun.
    """

    run: str
    role: str
    number: int
    incarnation: int
    clock: float | None
    message: Message

    @property
    def sender(self) -> Address:
        """The role and number, as one address."""
        return Address(self.role, self.number)


def _messages_in(*modules: ModuleType) -> list[type]:
    classes = (item for module in modules for item in vars(module).values() if isinstance(item, type))
    return [kind for kind in classes if issubclass(kind, Message)]


_PACKER = Packer(
    [
        Envelope,
        *_messages_in(messages, node_messages, liveness),
        messages.Receipt,
        messages.UnbuiltShare,
        node_messages.ProcessSpec,
        node_messages.ProcessStatus,
        node_messages.Suspect,
        protocol.Directive,
        protocol.Patience,
        protocol.Share,
        protocol.Contribution,
        protocol.Usage,
        protocol.Curvature,
        protocol.DualStep,
        BlockSet,
        Source,
        Iterate,
        Constraints,
    ],
    more=protocol.Payload.kinds,
)


def topic_of(address: Address, incarnation: int = 0) -> bytes:
    """An agent's own topic changes with each restart, so its subscription tells that the new one is there."""
    if address.number == EVERY:
        return address.role[0].encode() + b"*" * (TOPIC - 1)
    return b"%c%07x%04x" % (ord(address.role[0]), address.number, incarnation)


def owner_of(topic: bytes) -> tuple[Address, int] | None:
    """The agent and incarnation of a topic; None if it is not one agent's."""
    try:
        return Address(_ROLES[topic[:1]], int(topic[1:8], 16)), int(topic[8:TOPIC], 16)
    except (KeyError, ValueError):
        return None


def encode(envelope: Envelope, topic: bytes = bytes(TOPIC)) -> list[Frame]:
    """The frames of one message."""
    head, *chunks = _PACKER.pack(envelope)
    return [topic + (_CHUNKED if chunks else _UNCHUNKED) + head, *chunks]


def decode(frames: Sequence[Frame], run: str) -> Envelope:
    """Raises `Malformed` for anything but a whole message of this run."""
    if not frames or max(map(len, frames)) > FRAME_LIMIT:
        raise Malformed("no frame, or one over the limit")
    envelope = _PACKER.unpack(frames[0][HEAD:], frames[1:])
    if not isinstance(envelope, Envelope) or envelope.run != run:
        raise Malformed("not a message of this run")
    return envelope


def send(socket: zmq.Socket[bytes], frames: list[Frame]) -> None:
    """Never blocks: no socket has a high-water mark, since the barrier bounds the queues."""
    if len(frames) == 1:
        socket.send(frames[0])
    else:
        socket.send_multipart(frames, copy=False)


def receive(socket: zmq.Socket[bytes]) -> list[Frame]:
    """The frames of one message; it blocks if none is waiting."""
    frame = socket.recv(copy=False)
    frames: list[Frame] = [frame.bytes]
    while frame.more:
        frame = socket.recv(copy=False)
        frames.append(frame.buffer)
    return frames


def receive_trusted(socket: zmq.Socket[bytes]) -> list[Frame]:
    """As `receive`, but quicker, since it takes the sender's word on whether chunks follow."""
    head = socket.recv()
    return [head] if head[TOPIC : TOPIC + 1] != _CHUNKED else [head, *receive(socket)]


_EVENTS = int(zmq.EVENTS)
_POLLIN = int(zmq.POLLIN)


def waiting(socket: zmq.Socket[bytes]) -> bool:
    """Whether a message can be received at once. Cheaper than a poll."""
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]
