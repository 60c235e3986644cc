"""Hold a run's claim against its own solution, and against the Lagrangian at its stored prices."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent_runtime.audit.findings import Finding, Outcome
from agent_runtime.audit.lagrangian import lagrangian_of
from agent_runtime.audit.pricing import price
from agent_runtime.decomposition import incumbent
from agent_runtime.formats.text import PathLike
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem
from agent_runtime.model.result import Result
from agent_runtime.model.sourcing import gathered
from agent_runtime.model.status import BoundSource
from agent_runtime.model.verify import verify
from agent_runtime.report.stored import read_result
from agent_runtime.storage import run_folder
from agent_runtime.storage.checkpoint import model_digest, proof_digest, read_checkpoint
from agent_runtime.storage.proof import PriceProof, read_proof


@dataclass(frozen=True)
class AuditParameters:
    """How long HiGHS may take, and the allowances for rounding errors. All are empirical."""

    block_seconds: float = 60.0
    term_error: float = 1e-6  # as a share of all the terms of a sum; it is the tolerance on rows
    constant_error: float = 1e-14
    # A Lagrangian that the run rounded up is rounded here too, even if it now comes out a little lower.
    rounding_margin: float = 0.5  # of the run's own margin


PARAMETERS = AuditParameters()


def audit(
    problem: Problem,
    folder: PathLike,
    *,
    sample: int | None = None,
    seed: int | None = None,
    block_seconds: float = PARAMETERS.block_seconds,
) -> Finding:
    """Check the bound of a stored run, by pricing its blocks again with HiGHS.

    Parameters
    ----------
    problem : Problem
        The run's model. Its blocks and its oracles are not used.
    folder : path
        The run's folder.
    sample : int, optional
        How many blocks, drawn at random, HiGHS prices. Our own oracles then price the rest.
    seed : int, optional
        The seed of that draw. By default each audit draws anew.
    block_seconds : float, default 60
        The most time that HiGHS may take over one block.

    Returns
    -------
    Finding
        Its `outcome` is "refuted" only on the evidence of a solution or of plans.

    Raises
    ------
    InputError
        If the folder holds no finished run with a bound, a file is damaged, or the model is another.
    """
    if sample is not None and sample < 1:
        raise InputError(f"the sample must have at least 1 block, not {sample}")
    if seed is not None and seed < 0:
        raise InputError(f"the seed must be at least 0, not {seed}")
    if not block_seconds > 0:
        raise InputError(f"the time for a block must be above 0 seconds, not {block_seconds:g}")
    folder = Path(folder)
    result = claim_of(folder)
    assert result.bound is not None
    stored = read_proof(folder / run_folder.PROOF)
    path = folder / run_folder.CHECKPOINT
    checkpoint = read_checkpoint(path) if path.exists() else None
    digest = model_digest(problem)
    expected = ((stored, proof_digest(problem) if problem.source else digest), (checkpoint, digest))
    if any(record is not None and record.model != own for record, own in expected):
        raise InputError(f"{folder}: the run was of another model, or its model has changed; give its own")

    whole = gathered(problem)
    first_row = len(whole.row_lower) - len(problem.row_lower)  # a source's run knows only the coupling rows
    problem = whole
    sign = _sign(problem)
    finding = _unpriced(result)
    if stored is not None and stored.proof is not None:
        unpriced = stored.unpriced_bound
        inherited = unpriced is not None and sign * result.bound <= sign * unpriced
        is_own = result.bound_by == BoundSource.PRICES and not inherited
        is_own |= sign * result.bound <= sign * stored.proof.bound
        audited = result.bound if is_own else stored.proof.bound
        proof = replace(stored.proof, bound=audited, rows=first_row + stored.proof.rows)
        priced = _priced(problem, proof, result, sample, seed, block_seconds)
        if not is_own:
            bears_out = priced.outcome in (Outcome.CONFIRMED, Outcome.SAMPLED)
            message = f"{finding.message}\nOf the weaker bound that has prices: {priced.message}"
            priced = replace(
                priced, outcome=finding.outcome if bears_out else priced.outcome, message=message
            )
        finding = priced
    if finding.outcome != Outcome.CONFIRMED and checkpoint is not None and checkpoint.x is not None:
        verdict = verify(problem, checkpoint.x)
        allowance = _allowance(problem, float(np.abs(problem.c) @ np.abs(checkpoint.x)))
        if verdict.feasible and sign * result.bound > sign * verdict.objective + allowance:
            message = (
                f"Refuted: the run's own solution is feasible, and its objective of {verdict.objective:.12g} "
                f"is better than the bound {result.bound:.12g}."
            )
            return replace(finding, outcome=Outcome.REFUTED, message=message)
    return finding


def claim_of(folder: Path) -> Result:
    """The result of a finished run that has a bound. Otherwise raises `InputError`."""
    result = read_result(folder)
    if result is None:
        raise InputError(
            f"{folder}: it holds no {run_folder.RESULT}; name the --out folder of a finished run"
        )
    if result.bound is None:
        raise InputError(f"{folder}: the run has no bound to audit; its status is '{result.status}'")
    if type(result.bound) not in (int, float) or not math.isfinite(result.bound):
        raise InputError(f"{folder / run_folder.RESULT}: its bound is not a finite number; restore the file")
    return result


def _unpriced(result: Result) -> Finding:
    """What can be said of a bound without its prices."""
    assert result.bound is not None
    if result.bound_by == BoundSource.PRICES:
        outcome = Outcome.OLDER_RUN
        source = "an older run, or one whose prices are not in this folder. To audit it, solve afresh"
    else:
        outcome = Outcome.ELSEWHERE
        source = f"elsewhere than the prices ({result.bound_by}), and such a search leaves no proof to check"
    message = f"Not audited: the bound {result.bound:.12g} came from {source}."
    return Finding(outcome=outcome, message=message, bound=result.bound, bound_by=result.bound_by)


def _priced(
    problem: Problem, proof: PriceProof, result: Result, sample: int | None, seed: int | None, seconds: float
) -> Finding:
    """Whether the proof's prices prove its bound."""
    assert result.bound is not None
    lagrangian = lagrangian_of(problem, proof)
    count = len(lagrangian)
    chosen = np.sort(np.random.default_rng(seed).permutation(count)[:sample])
    brackets = price(lagrangian, chosen, seconds)
    proved = lagrangian.constant + float(brackets.lower.sum())
    provable = lagrangian.constant + float(brackets.upper.sum())
    if -math.inf in (lagrangian.constant, brackets.upper.min(initial=0.0)):
        proved = provable = -math.inf
    size = lagrangian.constant_size + float(brackets.size.sum())
    allowance = _allowance(problem, size if math.isfinite(size) else 0.0)

    sign = _sign(problem)

    def reaches(value: float) -> bool:
        return sign * proof.bound <= max(value + allowance, _rounded_up(problem, value))

    bound = f"the bound {proof.bound:.12g}"
    if not reaches(provable):
        outcome = Outcome.REFUTED
        most = f"only {sign * provable + 0.0:.12g}" if math.isfinite(provable) else "no bound at all"
        message = f"Refuted: the stored prices prove {most}, and not {bound}."
    elif not reaches(proved):
        outcome = Outcome.UNDECIDED
        message = (
            f"Undecided: {bound} is neither confirmed nor refuted, as some blocks were not priced exactly. "
            f"Each was allowed {seconds:g} s; allow more, or scale the model better."
        )
    elif len(chosen) < count:
        outcome = Outcome.SAMPLED
        message = (
            f"Not refuted: the prices prove {bound}, with {len(chosen):,} of {count:,} blocks priced by "
            "HiGHS. Our own oracles priced the others, so only an audit with no sample can confirm it."
        )
    else:
        outcome = Outcome.CONFIRMED
        how = f"all {count:,} blocks priced by HiGHS" if count else "no block that needs a solver"
        message = f"Confirmed: the prices prove {bound}, with {how}."
        if sign * proof.bound > proved + allowance:
            message += f" They give {sign * proved + 0.0:.12g}, and the objective moves in steps of 1."
    return Finding(
        outcome=outcome,
        message=message,
        bound=result.bound,
        bound_by=result.bound_by,
        audited_bound=proof.bound,
        proved=sign * proved if math.isfinite(proved) else None,
        provable=sign * provable if math.isfinite(provable) else None,
        blocks=count,
        blocks_by_highs=len(chosen),
    )


def _sign(problem: Problem) -> float:
    return -1.0 if problem.maximize else 1.0


def _allowance(problem: Problem, size: float) -> float:
    """The error of a sum whose terms have this size together. One usual cost stands in where all are 0."""
    costs = np.abs(problem.c[problem.c != 0])
    size = max(size, float(np.median(costs)) if len(costs) else 1.0)
    return PARAMETERS.term_error * size + PARAMETERS.constant_error * abs(problem.offset)


def _rounded_up(problem: Problem, bound: float) -> float:
    """The minimised bound, rounded up if the objective can only move in steps of 1."""
    integral = np.all((problem.c == 0) | (problem.integrality & (problem.c == problem.c.round())))
    if not (integral and math.isfinite(bound)):
        return bound
    return incumbent.rounded_up(bound, _sign(problem) * problem.offset, PARAMETERS.rounding_margin)
