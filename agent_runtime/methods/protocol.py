"""What a method provides: a primal agent's work, a dual agent's work, and the coordinator's steering.

Arrays in, arrays out: no sockets and no clock. In one epoch the steering yields a `Directive`, each primal
agent ticks and gives a `Contribution`, and the steering may then yield a `DualStep` for the dual agents. What
only the method understands travels in their `data`, as a `Payload`. Arrays that were received are read-only.
Prices are in the decomposition's units: positive on an upper limit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, TypeVar

import numpy as np

from agent_runtime.decomposition.blockset import BlockSet
from agent_runtime.decomposition.decompose import Decomposition
from agent_runtime.decomposition.incumbent import Incumbent
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.settings import Settings


class Payload:
    """The base of a method's own messages. Each is a dataclass, and subclassing lets it cross the wire.

    A field may hold None, bool, int, float, str, a NumPy array, another payload, or a list of those. Its
    annotation is checked on arrival, so it must name real classes, not `Any`.
    """

    kinds: ClassVar[dict[str, type]] = {}  # every subclass, by its name on the wire

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Payload.kinds[f"{cls.__module__}.{cls.__qualname__}"] = cls


# A table of None, bool, int, float, str, NumPy arrays, and lists and tables of those: what files hold.
Data = dict[str, Any]
# What a message carries for its method. A table will do too, but nothing checks its keys.
Content = Payload | Data
T = TypeVar("T")
P = TypeVar("P", bound=Payload)


def expect(kind: type[P], content: Content) -> P:
    """`content`, as the payload that it must be. Raises `TypeError` if it is another."""
    if not isinstance(content, kind):
        raise TypeError(f"expected a {kind.__name__}, not a {type(content).__name__}")
    return content


@dataclass(frozen=True)
class Patience:
    """How long a barrier waits before it is called, for ticks that are dear to leave undone.

    It is `lag` times the fastest agent's time or the `usual` one, whichever is longer, plus `extra` seconds.
    An agent that is called away may catch up between the epochs, in steps of at most `step` seconds.
    """

    lag: float
    usual: float
    extra: float
    step: float


@dataclass(frozen=True, eq=False)
class Directive:
    """One epoch's work for all primal agents: 1 to `ticks` ticks at `prices`."""

    kind: str  # the epoch's name in the trace
    prices: Floats
    ticks: int = 1
    data: Content = field(default_factory=dict)
    iterating: bool = True  # whether its ticks move the iterate, so that `exchange` has something to send
    patience: Patience | None = None  # with none, the barrier is called as soon as the fastest agent is done
    # Its times tell how the work is shared, and blocks may move just before it: see `PrimalWork.move`.
    movable: bool = False


@dataclass(frozen=True, eq=False)
class Curvature:
    """Entries of a matrix over the coupling rows. Repeated ones add up."""

    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Usage:
    """An agent's usage of every coupling row at one point, and how it bends with the prices."""

    rows: Floats
    curvature: Curvature | None = None


@dataclass(frozen=True, eq=False)
class Contribution:
    """What a primal agent brings to the barrier: usage at one or more points, and figures for steering."""

    usages: list[Usage] = field(default_factory=list)
    data: Content = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Barrier:
    """A closed barrier. Each list is in sender order."""

    contributions: list[Contribution]
    ticks: list[int]
    updates: list[int]  # the ticks that were not skipped by `update_probability`; at least 1
    seconds: list[float]  # time spent computing; virtual when simulated
    closed_at: float = 0.0  # on the coordinator's clock, which is virtual likewise
    senders: list[int] | None = None  # the agents' numbers, where some have no blocks and so take no part

    def payloads(self, kind: type[P]) -> list[P]:
        """Each contribution's `data`, which must be of this kind."""
        return [expect(kind, contribution.data) for contribution in self.contributions]


@dataclass(frozen=True, eq=False)
class DualStep:
    """Have the dual agents step from `prices`, on entry `usage` of each contribution to the last barrier."""

    prices: Floats
    usage: int = 0
    data: Content = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Stepped:
    """The new prices, and each dual agent's figures."""

    prices: Floats
    data: list[Content]


@dataclass(frozen=True)
class Recover:
    """Collect the iterates and try briefly for a solution. The run ends as soon as the gap is met.

    A long try goes on beside the next epochs, for as long as `Steering.recovering` is true.
    """


class Ending(StrEnum):
    """Why a method ended its relaxation. The final recovery follows either way."""

    CONVERGED = "converged"
    STALLED = "stalled"


Steps = Generator[Directive | DualStep | Recover, Any, T]


@dataclass(frozen=True, eq=False)
class Share:
    """Consecutive blocks that an agent is given, with the iterate to start them from."""

    blocks: BlockSet
    start: Iterate | None


class PrimalWork(ABC):
    """A primal agent's blocks and its share of the iterate."""

    @abstractmethod
    def tick(self, directive: Directive, number: int) -> float:
        """Make the epoch's update `number`, from 0. Returns its cost to the simulator, in usual ticks."""

    @abstractmethod
    def contribute(self, directive: Directive) -> Contribution:
        """Called once an epoch, after at least one tick."""

    @abstractmethod
    def iterate(self) -> Iterate:
        """The current point; it changes nothing. Called between epochs, once `Steering.has_iterate`."""

    def catch_up(self, ticks: float) -> float:
        """Between epochs, do at most this much of what a call left undone. Returns its cost; 0 ends it.

        It must change neither the iterate nor the answers to the epochs that follow, up to the next like it.
        """
        return 0.0

    def move(self, blocks: BlockSet, gained: Sequence[Share]) -> None:
        """Hold these blocks from now on: the `gained` ones, and present ones that go on as they are.

        Only a method that `moves_blocks` is asked, and its next epoch is a `movable` one. If any block has
        come with no start, the steering's `run` is called anew.
        """
        raise NotImplementedError


class DualWork(ABC):
    """A dual agent's update. It keeps nothing between epochs, so a replacement needs no catching up."""

    @abstractmethod
    def reduce(self, usage: Floats, curvature: Curvature | None, step: DualStep) -> Content:
        """Sum `usage` (senders by own rows) and `curvature` (own rows, under their overall numbers)."""

    @abstractmethod
    def update(self, sums: Sequence[Content], step: DualStep) -> tuple[Floats, Content]:
        """The own rows' new prices. `sums` is every dual agent's if the method swaps them, else the own."""


class Steering(ABC):
    """The coordinator's side of a method: what each epoch does.

    `run` is a generator. It yields a `Directive` and is sent the `Barrier`; it yields a `DualStep` (at most
    one after each barrier) and is sent the `Stepped`; it yields `Recover` and is sent None. When it returns,
    the relaxation is over and the final recovery begins. It may be dropped at any yield and called again:
    after a primal agent was replaced, and after `load`. Any agent may then be back at an older iterate or at
    none. It reports bounds and their prices to `incumbent.prove`, and raises `NoOptimum` or `InputError`.
    """

    def __init__(self, decomposition: Decomposition, settings: Settings, incumbent: Incumbent) -> None:
        self.decomposition = decomposition
        self.settings = settings
        self.incumbent = incumbent
        self.prices: Floats = np.zeros(len(decomposition.lower))  # the best so far; a warm start sets them
        self.has_iterate = False
        self.recovering = False  # the last `Recover` is still under way; never so in a repeatable run
        self.violation: float | None = None  # the iterate's worst `excess` on a coupling row
        self.trace: Data = {}  # numbers for this epoch's trace line; emptied once written
        self.warnings = incumbent.warnings  # each is shown once, and kept in the result

    @abstractmethod
    def run(self) -> Steps[str]:
        """Yield what each epoch does, and return an `Ending`."""

    @abstractmethod
    def save(self) -> Data:
        """What a checkpoint must keep besides `prices`. It must not depend on the number of agents."""

    @abstractmethod
    def load(self, saved: Data) -> None:
        """The inverse of `save`."""

    @abstractmethod
    def summary(self) -> Data:
        """The method's own figures for the result, fit for JSON."""


@dataclass(frozen=True)
class Method:
    """A method's three parts."""

    # (blocks, settings, the iterate to start from). A warm start's plans are valid but for plain columns'
    # integrality; the iterate may come from the other method.
    primal: Callable[[BlockSet, Settings, Iterate | None], PrimalWork]
    # (the number of its first row, the lower and upper limits of its rows)
    dual: Callable[[int, Floats, Floats], DualWork]
    steering: Callable[[Decomposition, Settings, Incumbent], Steering]
    swaps_sums: bool
    moves_blocks: bool = False
    # Whether one contribution may hold the summed usages of a whole host, whose other agents then have none.
    takes_host_sums: bool = False
