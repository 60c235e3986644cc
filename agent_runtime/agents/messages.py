"""What the roles say to each other. The runtime's envelope adds the run and the sender."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.methods.protocol import (
    Content,
    Contribution,
    Curvature,
    Data,
    Directive,
    DualStep,
    Payload,
    Share,
    Usage,
)
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.model.source import Source

EVERY = -1
SOURCE = -1  # in place of a block, where the fault is in the problem's source


class Address(NamedTuple):
    """One agent, or with the number `EVERY` all agents of a role."""

    role: str
    number: int

    def __str__(self) -> str:
        return self.role if self.role == "coordinator" else f"{self.role}:{self.number}"


COORDINATOR = Address("coordinator", 0)
PRIMALS = Address("primal", EVERY)
DUALS = Address("dual", EVERY)


@dataclass(frozen=True, eq=False)
class Message:
    """Each names its epoch, so that a late one can be told from a current one."""

    epoch: int


Outgoing = tuple[Address, Message]


def table_of(ranges: Sequence[range]) -> Ints:
    """Ranges of blocks as messages have them: a line for each, of its first id and the one after it."""
    return np.array([(run.start, run.stop) for run in ranges], dtype=np.int64).reshape(-1, 2)


def ranges_of(table: Ints) -> list[range]:
    """The inverse of `table_of`."""
    return [range(*ends) for ends in table.tolist()]


# Set-up and results. Delay scripts leave these alone.


@dataclass(frozen=True, eq=False)
class Setup(Message):
    """Gives an agent its part of the problem. `settings` holds the fields of `Settings`."""

    settings: Data


@dataclass(frozen=True, eq=False)
class PrimalSetup(Setup):
    """A primal agent's blocks, and its share of the iterate to start from."""

    blocks: BlockSet | None  # None for an agent that is idle
    start: Iterate | None
    usual_columns: int | None = None  # of the share for which a tick is a tick long; by default its first


@dataclass(frozen=True, eq=False)
class SourceSetup(Setup):
    """Has a primal agent build its blocks itself."""

    source: Source
    ranges: Ints  # see `table_of`; none for an agent that is idle


@dataclass(frozen=True, eq=False)
class DualSetup(Setup):
    """The limits of a dual agent's coupling rows."""

    first_row: int
    lower: Floats
    upper: Floats
    alone: bool  # the only dual agent, so there is nobody to swap sums with


@dataclass(frozen=True, eq=False)
class Ping(Message):
    """Asks again for `Ready`. A set-up can be huge, so it is repeated only when it is known to be lost."""


@dataclass(frozen=True, eq=False)
class Ready(Message):
    """Answers a `Setup` or a `Ping`."""

    has_setup: bool


@dataclass(frozen=True, eq=False)
class Collect(Message):
    """Asks each primal agent for its share of the iterate, between two epochs."""


@dataclass(frozen=True, eq=False)
class Collected(Message):
    """Answers a `Collect`."""

    iterate: Iterate
    rounded: Floats | None  # the agent's own `nearest` rounding, where that is the setting


@dataclass(frozen=True, eq=False)
class Search(Message):
    """Asks a primal agent to make a turn of one of recovery's searches. The `number` rises with each."""

    number: int
    job: Payload  # a `recovery.remote.Job`


@dataclass(frozen=True, eq=False)
class Searched(Message):
    """Answers a `Search`."""

    number: int
    outcome: Payload


@dataclass(frozen=True, eq=False)
class BlockFailed(Message):
    """A block is infeasible by itself, or its oracle raised an exception. It ends the run."""

    block: int
    infeasible: bool
    text: str


# Recovery where the blocks stay with the agents; `sourced_recovery.py` has the steps.


@dataclass(frozen=True, eq=False)
class SourceRequest(Message):
    """Each has a higher `number` than the last."""

    number: int


@dataclass(frozen=True, eq=False)
class SourceAnswer(Message):
    """It has the `number` of its request."""

    number: int


@dataclass(frozen=True, eq=False)
class Measure(SourceRequest):
    """Asks how many columns each of these ranges of an agent's blocks has."""

    pieces: Ints


@dataclass(frozen=True, eq=False)
class Measured(SourceAnswer):
    """Answers a `Measure`."""

    widths: Ints


@dataclass(frozen=True, eq=False)
class Weigh(SourceRequest):
    """Asks for the usage of the agent's iterate."""


@dataclass(frozen=True, eq=False)
class Weighed(SourceAnswer):
    """Answers a `Weigh`."""

    usage: Floats


@dataclass(frozen=True, eq=False)
class Divide(SourceRequest):
    """Send `size` blocks for the core, and round the others so that their usage changes by `correction`."""

    prices: Floats
    size: int
    correction: Floats
    seed: int


@dataclass(frozen=True, eq=False)
class Divided(SourceAnswer):
    """The core's blocks, with their iterate by position; and the usage and cost of the rounded ones."""

    core: BlockSet
    start: Iterate
    usage: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class Verify(SourceRequest):
    """Verify the rounded blocks `first` up to `last`, with `values` for the blocks `given`."""

    first: int
    last: int
    given: Ints
    values: Floats
    with_text: bool


@dataclass(frozen=True, eq=False)
class Verified(SourceAnswer):
    """What a piece's verification found, its sums, its values, and its lines of solution.sol."""

    fault: str | None
    violation: float
    cost: float
    terms: float
    usage: Floats
    x: Floats
    text: np.ndarray


# The algorithm. Delay scripts act on these.


@dataclass(frozen=True, eq=False)
class Traffic(Message):
    """A message of the algorithm itself."""


@dataclass(frozen=True, eq=False)
class Order(Traffic):
    """Opens an epoch. This one broadcast of all prices is the dual agreement."""

    directive: Directive
    called: bool = False  # set when it is repeated after the barrier was called
    summers: Ints | None = None  # by agent number, who sums its usages; see `host_sums.py`


@dataclass(frozen=True, eq=False)
class Call(Traffic):
    """The fastest agent has made its last tick: report as soon as you have made one."""


@dataclass(frozen=True, eq=False)
class Report(Traffic):
    """A primal agent's answer to an `Order`. The last of an epoch closes the barrier."""

    contribution: Contribution
    ticks: int
    updates: int
    seconds: float
    price_version: int  # of the prices that its updates were given
    peers: int  # how many other primal agents' blocks it holds
    usage_checksums: list[int]  # of each of the contribution's usages


@dataclass(frozen=True, eq=False)
class Part(Message):
    """An agent's usages, for the summer of its host. It crosses no link, so delay scripts leave it alone."""

    origin: int
    summer: int
    usages: list[Usage]


@dataclass(frozen=True, eq=False)
class HostSum(Traffic):
    """The sum of a host's parts. Each list has an entry for each usage."""

    usages: list[Usage]
    usage_checksums: list[int]
    parts_checksums: list[int]  # summed over the parts that went into it


@dataclass(frozen=True, eq=False)
class PeerBlock(Traffic):
    """Algorithm 1's optional message from one primal agent to the others."""

    origin: int
    tick: int
    values: Floats


@dataclass(frozen=True, eq=False)
class Snapshot(Traffic):
    """The usage of one dual agent's rows, by sender."""

    step: DualStep
    ticks: Ints  # which iterate of each sender this is
    usage: Floats
    curvature: Curvature | None
    senders: Ints | None = None  # the agent that each line of `usage` is from, unless all have one


@dataclass(frozen=True)
class Receipt:
    """What a dual agent really found in its `Snapshot`, for the trace."""

    snapshot_version: int  # of the epoch and of each sender's ticks
    usage_checksum: int
    rows: int  # how many coupling rows it told of


@dataclass(frozen=True, eq=False)
class Sums(Traffic):
    """One dual agent's snapshot, summed over the senders, for the other dual agents."""

    sums: Content
    receipt: Receipt
    sums_checksum: int


@dataclass(frozen=True, eq=False)
class Swap(Traffic):
    """Every dual agent's sums."""

    step: DualStep
    sums: list[Content]


@dataclass(frozen=True, eq=False)
class PriceBlock(Traffic):
    """The next prices of one dual agent's rows."""

    prices: Floats
    data: Content
    receipt: Receipt | None = None  # if it answers a `Snapshot`
    sums_checksum: int | None = None  # if it answers a `Swap`: of all the sums in that


# Moving blocks; `mover.py` has the steps.


@dataclass(frozen=True, eq=False)
class Trial(Traffic):
    """Asks a primal agent to time a small computation that is the same for all."""

    sent_at: float  # on the coordinator's clock


@dataclass(frozen=True, eq=False)
class TrialResult(Traffic):
    """Answers a `Trial`."""

    sent_at: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Release(Traffic):
    """Asks for the iterate of some of an agent's blocks. It goes on holding them."""

    ranges: Ints


@dataclass(frozen=True, eq=False)
class Released(Traffic):
    """Answers a `Release`, for each of its ranges."""

    starts: list[Iterate]


@dataclass(frozen=True, eq=False)
class UnbuiltShare:
    """Blocks that an agent is given, and is to build from the source itself."""

    first: int
    last: int
    start: Iterate | None


@dataclass(frozen=True, eq=False)
class Assign(Traffic):
    """All that a primal agent is to hold from now on. Only a higher version changes anything."""

    version: int
    kept: Ints  # ranges that it has
    gained: list[Share | UnbuiltShare]


@dataclass(frozen=True, eq=False)
class Assigned(Traffic):
    """Answers an `Assign`, with the version that the agent now holds."""

    version: int
