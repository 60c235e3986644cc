"""The numbers that tune `newton`, by the part that uses them.

A field marked *derived* follows from the reason beside it, at least in its order of size. Every other field
is *empirical*: a choice that works in practice, with no record of the instances that it was chosen on. None
but the derived margins for rounding bears on whether a bound is true.

The *usual* cost and price are those of `Scales`. An *error* is the relative one of `ErrorEstimate`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class MasterParameters:
    """The Newton steps on the restricted master, their line search and their trust radius."""

    most_steps: int = 8  # in one round
    enough_gain: float = 1e-2  # converged once the predicted gain is this share of the round's gain so far,
    inner_stride: float = 0.5  # and the step is within this share of the radius, so damping has not cut it
    rounding: float = 1e-13  # derived: a smaller share of the objective is lost in its sums' rounding
    # The step lengths to try. Each group takes an epoch, and the next is tried only if none of it gains.
    lengths: tuple[tuple[float, ...], ...] = ((1.0, 0.3), (0.1, 0.03, 0.008), (2e-3, 3e-4, 3e-5))
    least_pressure: float = 0.3  # every row is damped as if it had this share of the mean residual
    radius_per_round: float = 2.0  # a round begins with this many times the last one's radius,
    radius_per_alpha: float = 3.0  # and with at least this many times α, over which a block changes plans
    radius_after_full_step: float = 3.0  # at least this many times the step
    radius_after_short_step: float = 2.0  # this many times the part of the step that was taken
    radius_divisor: float = 1000.0  # when no length gains


@dataclass(frozen=True)
class QuadraticParameters:
    """The dual agents' quadratic model, and the active-set method that maximises it."""

    dense_rows: int = 700  # up to so many coupling rows, the matrix is kept dense
    ridge: float = 1e-11  # derived: a share of the diagonal that outweighs the rounding in its sums
    rounds: int = 12  # the most changes of the active set
    enough_gain: float = 1e-4  # stop after a round that adds less than this share of the gain
    backtrack_divisor: float = 4.0  # shortens a step that does not gain,
    shortest_length: float = 1e-9  # down to this share of it
    dense_solve_rows: int = 400  # a system is factored as sparse only with more rows than this,
    dense_solve_fill: float = 0.2  # and a smaller share of nonzeros than this


@dataclass(frozen=True)
class StabilisationParameters:
    """Where α and δ start, and how they adapt after each pass."""

    first_alpha: float = 0.2  # times the usual cost
    first_step: float = 0.1  # the first δ lets the most broken row's price move this share of the usual one
    least_pressure: float = 1e-3  # taking that row to be broken by at least this share of its whole range
    warm: float = 0.1  # scales the first α and the first step, when the run starts from earlier prices
    alpha_divisor: float = 3.0  # when the master converged and smoothing is dear
    alpha_growth: float = 2.0  # when it did not converge and smoothing is cheap
    cheap_smoothing: float = 0.3  # cheap means below this share of what the pools lack,
    residual_share: float = 0.1  # which is taken as at least this share of the residuals' worth
    least_alpha: float = 1e-9  # times the usual cost; below it, rounding in the prices moves the weights
    good_gain: float = 0.5  # δ falls when pricing confirms this share of the gain that the master predicted
    delta_divisor: float = 3.0
    poor_prediction: float = 0.5  # δ rises on a loss, if the master erred by this share of residuals' worth
    delta_growth: float = 1.5
    least_delta: float = 1e-9  # over the greatest price, as a cost, or over the usual cost if that is more


@dataclass(frozen=True)
class PricingParameters:
    """How exactly, and for how long, a pass prices the blocks."""

    first_gap: float = 1e-2  # the oracles' relative gap in the first pass
    loosest_gap: float = 0.1
    gap_share: float = 0.1  # the oracles' errors may together be this share of the error,
    partial_gap_share: float = 1.0  # or this where no bound is proved, as plans are better than their bounds,
    aim_gap_share: float = 0.6  # and always this share of the error aimed at
    least_gap_use: float = 0.05  # the oracles are expected to err by at least this share of their gap
    cheap_error_share: float = 0.3  # passes are cheap until the error is this share of what the oracles miss
    cheap_patience: float = 6.0  # or until so many have made no headway
    relaxed_error: float = 2e-3  # a master of the LPs' optima is solved no further than this
    tilt_share: float = 0.3  # a tilt may bias the objective by this share of the error aimed at
    time_share: float = 0.15  # of the time limit, for one pass
    small_seconds: tuple[float, float] = (5.0, 15.0)  # on a small model, a pass's allowance is in this range,
    small_share: float = 0.5  # and otherwise this share of all the pricing time so far
    uncoupled_time_share: float = 0.7  # of the time limit, with no coupling rows, where one pass is all
    uncoupled_gap_divisor: float = 100.0  # the oracles' gap there is the run's over this
    uncoupled_retry_share: float = 0.5  # of the run's gap, for the oracles in a second pass
    new_plan: float = 1e-11  # derived: a plan that beats its pool by a smaller share may be one already in it
    bound_rounding: float = 1e-14  # derived: some tens of roundings of σ's terms, taken off each bound
    most_changed_prices: float = 0.5  # if a greater share changed, do not look for blocks that they miss
    response_ticks: float = 0.02  # what the simulator charges for one answer from the pools


@dataclass(frozen=True)
class SamplingParameters:
    """When a pass prices only a sample of the blocks. The shares were chosen on `benchmarks/everyday`."""

    shares: tuple[float, ...] = (0.25, 0.5)  # the first that suits is taken; smaller ones save no more
    least_seconds: float = 0.02  # the times of shorter passes are mostly noise and overhead
    least_weight: float = 0.4  # a sample must take this share of the time that a round's master takes,
    least_blocks: int = 12  # and hold this many blocks for each agent
    pass_overhead: float = 0.3  # of the master's time, which a pass takes besides its oracles
    first_master_seconds: float = 0.01  # until the master has been timed
    timed_rounds: int = 5  # the master's time is the median over this many, which leaves out waits
    even_share: float = 0.5  # of a sample, spread evenly; the rest goes by the blocks' recent gains,
    learning: float = 0.5  # in which the latest has this weight
    unpriced_gain: float = 0.3  # an unpriced block has waited less, and would gain this share as much
    stale_seconds: float = 3.0  # a complete pass is due after this much pricing,
    stale_passes: float = 3.0  # or as much as this many complete ones take, if that is more,
    stale_time_share: float = 0.2  # but at the latest after this share of the time limit
    patience: float = 2.0  # passes' worth of samples with no headway, after which passes are complete


@dataclass(frozen=True)
class PilotParameters:
    """The run on a few blocks that gives a large model its first prices. Chosen on fleets and assignments."""

    blocks: int = 500  # in a pilot,
    blocks_per_row: int = 40  # plus this many for each coupling row
    largest_share: float = 0.06  # of all blocks; a larger pilot saves no more than it costs
    even_share: float = 0.5  # of a pilot, spread evenly; the rest goes by the blocks' parts in the rows
    widest: float = 1e6  # the range of a column that has no bound
    gap: float = 1e-3  # that a pilot aims at, as its blocks tell the prices no better
    most_epochs: int = 80  # after which it is given up,
    patience: float = 4.0  # or so many passes with no headway,
    time_share: float = 0.1  # or this share of the time limit
    delta: float = 30.0  # times its last δ, for the start on all blocks, whose pools show no curvature yet


@dataclass(frozen=True)
class StragglerParameters:
    """How a pass is cut into slices, so that the barrier need not wait for a slow agent."""

    slice_seconds: float = 0.01  # in a shorter slice the oracles' overhead would show,
    slice_blocks: int = 4  # and the times of fewer blocks are mostly chance
    # The barrier is called after this many times the usual agent's time, plus that of a master. To wait for
    # less would cut off agents that are only unlucky, and cost them a further round.
    lag: float = 1.5
    proving_lag: float = 2.0  # the same, when the pass's bound is needed
    step_share: float = 0.1  # of a master's time, for which pricing between the epochs may keep it waiting


@dataclass(frozen=True)
class ErrorParameters:
    """The estimate of how far the relaxation is from its optimum."""

    least_magnitude: float = 1e-3  # times the usual cost; stands in for an objective near 0
    price_uncertainty: float = 0.1  # a price may be wrong by this share of itself,
    usual_uncertainty: float = 0.01  # plus this share of the usual price
    climbing: float = 0.05  # the least error while the prices climb,
    climbed: float = 0.3  # which they do until the residuals have fallen to this share of the first,
    slight_pressure: float = 0.01  # or sum to no more than this, in the rows' units


@dataclass(frozen=True)
class ScheduleParameters:
    """When to try for a solution, and when to stop."""

    first_target: float = 0.25  # the error for the first try, as a share of the gap; rounding needs the rest
    target_range: tuple[float, float] = (1e-6, 0.01)  # which that error is kept in
    target_divisor: float = 5.0  # each later try needs the error to fall by this factor
    finest_divisor: float = 100.0  # converged at an error of the gap over this,
    finest_range: tuple[float, float] = (1e-8, 1e-5)  # kept in this range
    few_mixed: int = 2000  # a try waits until no more blocks are mixed, so that the crossover is quick,
    few_mixed_per_row: int = 4  # plus this many for each coupling row
    small_blocks: int = 60  # a model with no more blocks than this,
    small_columns: int = 50_000  # nor columns, is within recovery's reach as a whole: do not wait long
    smoothing_share: float = 0.05  # of the error aimed at, which smoothing may always cost
    bound_share: float = 0.5  # ask for a complete pass once partial ones reach this share of the aim,
    sample_aims: float = 1.5  # and price no samples within this many times the aim
    bound_aims: float = 2.0  # a try needs a proved bound within this many times the aim
    closing: float = 0.5  # the bound is closing in while its distance falls to this share of the least so far
    unproved_passes: int = 8  # to wait for a bound that is not, as when unbounded columns keep it at -inf
    patience: int = 25  # passes with no headway before the run stalls
    error_headway: float = 0.8  # headway is an error below this share of the least so far,
    value_headway: float = 0.2  # or a rise in value by this share of the error
    least_pass_weight: float = 0.25  # a partial pass counts as at least this much of one
    passes_per_second: float = 3.0  # on a small model a slow pass counts as this many for each second,
    fewest_idle_passes: int = 3  # but as no more than the patience over this
    slow_seconds: float = 5.0  # of pricing, after which a try on the way costs little beside it
    try_time_growth: float = 2.0  # the next such try comes at this many times the pricing time
    near_gaps: float = 5.0  # a large model makes such tries only at an error below this many gaps,
    near_error: float = 0.005  # or below this
    hopeless_errors: float = 4.0  # the bound is not expected to rise by more than this many errors


@dataclass(frozen=True)
class RayParameters:
    """When growing prices are tested as a proof of infeasibility."""

    runaway: float = 30.0  # times the usual price, for the first test
    runaway_growth: float = 10.0  # the next comes when the prices have grown by this factor
    hopeless: float = 1e13  # derived: beside prices this many times the usual, costs keep three digits of 16
    minor: float = 0.02  # a price below this share of the greatest is probably no part of the ray


@dataclass(frozen=True)
class PoolParameters:
    """How many plans an agent keeps and hands over, and how it holds them."""

    spare_per_block: int = 2  # unused plans kept for each block, on average, when there are many blocks
    roomy_spare_per_block: int = 40  # and when there are few,
    roomy_spare: int = 12_000  # up to this many in all
    least_spare: int = 200  # however few the blocks
    overflow: float = 1.25  # prune only at this many times the room, so that not every pass copies the pools
    piece: int = 500_000  # columns of the plans that are found or added at a time; it bounds scratch memory
    live_share: float = 0.75  # a stored batch is compacted once no greater share of it is still wanted
    least_size: float = 1e-3  # in rows' units; stands in for the size of a block that has almost no usage
    weight_rounding: float = 1e-12  # derived: a weight this near to 0 or 1 differs from it only by rounding
    handed_spare: int = 6000  # the most unused plans that one agent hands to recovery
    handed_mixed: int = 25_000  # and about the most mixed blocks,
    handed_mixed_per_row: int = 200  # or this many for each coupling row, if that is more


@dataclass(frozen=True)
class PlainParameters:
    """Columns that have only bounds."""

    wide: float = 10.0  # a column is wide if its range is this many times its reach
    far: float = 5.0  # derived: half of `wide`, so a wide column has a bound this many reaches away
    rounding: float = 1e-12  # derived: a reduced cost this small, beside the terms that it sums, is zero


@dataclass(frozen=True)
class ResponseParameters:
    """The summing of usage and curvature."""

    dense_fill: float = 0.3  # plain columns with a greater share of nonzeros are kept dense
    dense_speed: int = 40  # a dense product does this many multiplications in the time of a sparse one,
    dense_overhead: int = 200  # and picking out its nonzeros costs as much as this many more items
    first_room: int = 250_000  # entries of a sparse product; it is made again if they are too few
    sample: int = 2000  # mixed blocks or columns that tell the curvature well enough,
    sample_per_row: int = 40  # plus this many for each coupling row


@dataclass(frozen=True)
class ScaleParameters:
    """The measuring of the problem's usual sizes."""

    endless: float = 1e8  # a range this wide stands for no bound, and says nothing of a column's usual size
    row_sample: int = 2000  # entries of a row that are enough to tell their usual size
    cost_sample: int = 20_000  # and costs


MASTER = MasterParameters()
QUADRATIC = QuadraticParameters()
STABILISATION = StabilisationParameters()
PRICING = PricingParameters()
SAMPLING = SamplingParameters()
PILOT = PilotParameters()
STRAGGLERS = StragglerParameters()
ERROR = ErrorParameters()
SCHEDULE = ScheduleParameters()
RAYS = RayParameters()
POOLS = PoolParameters()
PLAIN = PlainParameters()
RESPONSE = ResponseParameters()
SCALES = ScaleParameters()
