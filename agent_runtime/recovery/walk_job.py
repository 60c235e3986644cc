"""The ejection chains of one walk, on arrays alone. `local_search.py` sets them up."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy import sparse

from agent_runtime.kernels.ejection import Chains
from agent_runtime.methods.protocol import Payload
from agent_runtime.model.arrays import Floats, Ints
from agent_runtime.recovery.remote import Job


@dataclass(frozen=True)
class ChainParameters:
    """How chains choose their moves and adapt their penalties. All are empirical."""

    longest_chain: int = 8  # in moves
    breadth: int = 1000  # the entries read in search of one move
    skipped: float = 0.1  # the chance that a scan passes over an item, so that chains differ
    doubt: float = 0.7  # a chain counts up to this share of the harm to rows that it has yet to touch
    mending: float = 0.8  # the chance that a chain starts from a broken row, if there is one

    calm_chains_per_fall: int = 50
    surcharge_range: float = 1e6  # a surcharge stays within this factor of the walk's first

    slices: int = 16  # of a walk, at least; each has its own temperature
    longest_slice: int = 2_000_000  # in entries read, between two looks at whether the attempt is over
    cooling: float = 0.2  # the last temperature, as a share of the first


PARAMETERS = ChainParameters()


@dataclass(frozen=True, eq=False)
class WalkOutcome(Payload):
    """Where a walk ended, and the best point that met the rows, if that beat the job's `to_beat`."""

    counts: Ints
    surcharge: Floats
    best_counts: Ints | None


@dataclass(frozen=True, eq=False)
class WalkJob(Job[WalkOutcome]):
    """The fields up to `seed` are as `Chains` takes them. Values are costs, less that of `count`."""

    group_start: Ints
    cost: Floats
    usage: sparse.csr_array
    count: Ints
    most: Ints
    lower: Floats
    upper: Floats
    prices: Floats
    surcharge: Floats
    toll: Floats
    seed: int
    work: int  # in entries read
    rise: float
    temperature: float  # at first
    to_beat: float
    enough: float  # a value that ends the walk

    def solve(self) -> WalkOutcome:
        """Walk, while cooling."""
        return self.walk(self.timer(), lambda counts: None)

    def walk(self, unwanted: Callable[[], bool], first_found: Callable[[Ints], object]) -> WalkOutcome:
        """The same, until it is `unwanted`. With nothing to beat, a first solution is handed in at once."""
        chains = Chains(
            self, self.lower, self.upper, self.prices, self.surcharge, self.toll, PARAMETERS, self.seed
        )
        chains.best_value = known = self.to_beat
        slices = max(PARAMETERS.slices, self.work // PARAMETERS.longest_slice)
        for done in range(slices):
            if unwanted() or not len(self.cost) or chains.best_value <= self.enough:
                break
            temperature = self.temperature * PARAMETERS.cooling ** (done / slices)
            chains.run(self.work // slices, temperature, self.rise, self.enough)
            if chains.best_value < known == math.inf:
                known = chains.best_value
                first_found(chains.best_counts())
        best = chains.best_counts() if chains.best_value < self.to_beat else None
        return WalkOutcome(chains.counts(), chains.surcharges(), best)

    def fits(self, outcome: Payload) -> bool:
        """It must have a count for each item, and a surcharge for each row."""
        if not isinstance(outcome, WalkOutcome) or outcome.surcharge.shape != self.surcharge.shape:
            return False
        return all(c is None or c.shape == self.count.shape for c in (outcome.counts, outcome.best_counts))
