"""What the steering and the agents say to each other: each request, and then its answer."""

from dataclasses import dataclass

from agent_runtime.methods.protocol import Payload
from agent_runtime.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LineSearchRequest(Payload):
    """A "respond" epoch: answer from the pools at the directive's prices plus each length times `step`."""

    step: Floats
    lengths: Floats
    alpha: float


@dataclass(frozen=True, eq=False)
class ResponseCosts(Payload):
    """The cost, with its proximal term, that goes with each of a contribution's usages."""

    costs: Floats


@dataclass(frozen=True, eq=False)
class PricingRequest(Payload):
    """A "price" epoch: move w̄, ask the oracles for better plans, and answer at each of `alphas`."""

    unit: Floats  # `Scales.unit` and `Scales.total`; every pass has them, as an agent may be new
    total: Floats
    centre: Floats  # λ̄
    settled: Floats | None  # the master's prices, at whose answer w̄ is put; None leaves w̄ where it is
    alpha: float  # that the master was solved with
    alphas: list[float]  # that the next master may be solved with
    tilt: float  # see `PlainColumns.set_tilt`
    share: float  # of the blocks, to be priced
    gap: float  # relative, at which an oracle may stop
    seconds: float | None  # for the whole pass
    earlier: Floats | None = None  # the prices of a complete pass that some agent had not finished
    finish_earlier: bool = False  # such an agent is to go on with that pass, in place of this one
    cheap: bool = False  # whether slow oracles should give quick answers, even if those miss the gap
    relax: bool = False  # whether they may answer with their LPs' optima; a pass without drops all of those


@dataclass(frozen=True, eq=False)
class PricingFigures(ResponseCosts):
    """One agent's share of a `Pass`. Values are sums of cost + λ·usage over its blocks, without σ(λ).

    The last of the contribution's usages is that of w̄.
    """

    expected: float  # the least over the pools, before pricing
    value: float  # and after, less what the blocks outside a sample would probably have gained
    centre_value: float  # the same at λ̄
    bound: float | None  # proved by the oracles; None unless every block was priced
    earlier_bound: float | None  # the same at the request's `earlier` prices; -inf if its blocks have changed
    size: float  # the sum of the blocks' absolute values
    oracle_error: float  # how far the priced blocks' bounds are below their values
    priced_size: float  # `size`, over the priced blocks
    blocks: int  # that have a pool
    priced: float  # the share of its blocks that it priced
    worked: float  # the share that had their turn in this epoch, at its prices or at the earlier ones
    cost: float  # of w̄
    mixed: int
    plans: int
    fractional: bool = False  # whether its pools hold optima of LPs, which are no plans


@dataclass(frozen=True, eq=False)
class SurveyRequest(Payload):
    """A "survey" epoch: each agent answers with the `Scales` of its blocks."""


@dataclass(frozen=True, eq=False)
class PilotRequest(Payload):
    """A "pilot" epoch: answer the `inner` request from this share of the blocks, as stand-ins for all."""

    share: float
    inner: Payload


@dataclass(frozen=True, eq=False)
class RayRequest(Payload):
    """A "ray" epoch: price with no costs, at the directive's prices."""

    seconds: float | None


@dataclass(frozen=True, eq=False)
class RayBound(Payload):
    """A proved lower bound on ray·usage over one agent's blocks."""

    bound: float


@dataclass(frozen=True, eq=False)
class NewtonStepRequest(Payload):
    """What the dual agents add to the blocks' usage and curvature, for each coupling row."""

    pull: Floats  # the slope of the proximal term
    stiffness: Floats  # its curvature, with the damping


@dataclass(frozen=True, eq=False)
class RowSums(Payload):
    """One dual agent's rows, summed over the primal agents."""

    usage: Floats
    lower: Floats
    upper: Floats
    places: Ints  # of the nonzeros in the curvature's upper triangle, as row × number of rows + column
    values: Floats


@dataclass(frozen=True, eq=False)
class PredictedGain(Payload):
    """How much the quadratic model rises along the Newton step."""

    gain: float
