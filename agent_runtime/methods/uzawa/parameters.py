"""The numbers that tune `uzawa`, by the part that uses them. The paper's α, δ, γ and β are in `theory.py`.

A field marked *derived* follows from the reason beside it, at least in its order of size. Every other field
is *empirical*: a choice that works in practice, with no record of the instances that it was chosen on. None
is from the paper.

The *tolerance* is the gap that was asked for, in units of cost. `Residuals` defines *slack* and *miss*.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class TuningParameters:
    """How those of α, δ, γ and β that the user left open are chosen. `tuning.py` defines q and s²."""

    usual_gap: float = 1e-3  # stands in for a gap of 0 where a scale is needed
    first_alpha: float = 0.02  # α·r² at first, as a share of the range of the cost
    first_delta: float = 1e-3  # δ·‖λ‖² at first, as a share of the usual gap times that range
    progress: float = 0.3  # q
    safety: float = 0.5  # β's share of the stable range
    longest_step: float = 1.9  # derived: γα is taken as at most this, as at 2 no β is stable
    tick_smoothing: float = 0.1  # the estimate of an epoch's ticks falls by this share of its excess
    stiffness_memory: float = 0.85  # what is left after an epoch of the largest s² seen
    least_stiffness: float = 1e-8  # times ‖A‖², which keeps β finite while z is at rest
    shrink: float = 0.5  # the factor on a regulariser that holds the run back
    alpha_allowance: float = 0.03  # α may always cost this share of the tolerance
    delta_allowance: float = 0.02  # δ may cost this share of the tolerance, or of the slack if that is more


@dataclass(frozen=True)
class StoppingParameters:
    """When to try for a solution, and when to stop."""

    check_every: int = 10  # epochs from one bound to the next
    least_scale: float = 1e-6  # times the range of the cost; stands in for an objective near 0
    close_enough: float = 0.2  # the share of the tolerance that is left to the relaxation when it ends
    swing_weight: float = 0.2  # of a single epoch's miss, beside the mean over the epochs of a check
    at_rest: float = 1e-9  # the relative distance from a fixed point that counts as none
    least_contraction: float = 1e-5  # γα is taken as at least this there, or it would magnify rounding
    headway: float = 0.8  # an error counts as smaller once it is this share of the best before it
    patience: int = 400  # epochs with no headway before a run stalls,
    fixed_patience: int = 5000  # or this many with gap = 0,
    patience_divisor: int = 3  # and at least the run's length over this
    bound_rise: float = 0.2  # the bound is still rising while it gains this share of the tolerance
    try_error_divisor: float = 2.0  # a try for a good point needs the last try's error over this,
    try_spacing: float = 1.2  # and this many times its epochs
    flat_growth: int = 2  # a try for good prices needs this many times the epochs of the bound's last rise,
    flat_epochs: int = 50  # plus these,
    flat_try_spacing: int = 3  # and this many times the epochs of the last try


@dataclass(frozen=True)
class TighteningParameters:
    """Adaptive tightening, which grows ρ until the agents' own rounding meets the coupling rows."""

    slack_tolerances: float = 5.0  # begin once the slack is below this many tolerances, and the miss below 1
    margin: float = 1.5  # times what was needed, as the next rounding will shift the usage by another amount
    slater_share: float = 0.9  # derived: below 1, so that the Slater point stays strictly feasible


@dataclass(frozen=True)
class SlaterEffort:
    """How hard to look for a Slater point."""

    epochs_per_row: int
    most_epochs: int
    enough: float  # the share of the greatest possible slack at which the search ends


@dataclass(frozen=True)
class SurveyParameters:
    """The search for a Slater point. It has an effort for each value of `tightening`."""

    none: SlaterEffort = SlaterEffort(3, 100, 0.0)  # only Λ needs the point
    paper: SlaterEffort = SlaterEffort(20, 2000, 0.1)
    adaptive: SlaterEffort = SlaterEffort(20, 2000, 0.7)  # ρ can grow only within the slack
    base_epochs: int = 10  # besides those for each row
    epoch_divisor: int = 2  # it takes at most `max_epochs` over this
    noise: float = 1e-9  # a slack below this share of the usage is not trusted to be positive
    proof_tolerances: float = 2.0  # derived: over 1, so that no point that verifies is called infeasible


@dataclass(frozen=True)
class ProjectionParameters:
    """Wolfe's method. A hull's reach is the norm of its longest known plan."""

    precision: float = 1e-11  # relative; a plan that leads less near to the target is not added
    least_move: float = 1e-14  # derived: a move below this share of the reach is rounding
    ridge: float = 1e-14  # derived: a share of the diagonal just above its rounding
    tiny: float = 1e-300  # derived: stands in for a norm of 0, and is below any other
    base_rounds: int = 100  # the method is finite, so this limit only guards against rounding,
    rounds_per_column: int = 50  # with this many more for each column
    spare_slots: int = 3  # when a hull's slots are full, add this many,
    growth_divisor: int = 4  # plus their number over this
    few_hulls: int = 200  # more hulls than this are stepped in groups, by the number of their plans


@dataclass(frozen=True)
class AlgebraParameters:
    """Where dense linear algebra gives way to sparse."""

    dense_order: int = 400  # up to here ‖A‖ comes from all the eigenvalues of AAᵀ
    norm_tolerance: float = 1e-6  # relative, of the iteration that finds ‖A‖ beyond that
    norm_start: tuple[float, float] = (0.5, 1.5)  # the range of the entries of its first vector


TUNING = TuningParameters()
STOPPING = StoppingParameters()
TIGHTENING = TighteningParameters()
SURVEY = SurveyParameters()
PROJECTION = ProjectionParameters()
ALGEBRA = AlgebraParameters()
