"""Keep in the run's folder what `agent-runtime audit` needs."""

import math
from pathlib import Path

from agent_runtime.decomposition.incumbent import Bound, Incumbent
from agent_runtime.model.errors import InputError
from agent_runtime.model.status import BoundSource
from agent_runtime.storage import run_folder
from agent_runtime.storage.proof import PriceProof, StoredProof, read_proof, write_model, write_proof

MOST_STORED_NONZEROS = 10_000_000  # a larger model would take seconds to write, and dwarf the folder


class Proofs:
    """The proof of the best bound that has prices, be it this run's or that of the run which it resumes."""

    def __init__(self, incumbent: Incumbent) -> None:
        self.needs_model = False  # whether config.toml does not say where the model came from
        self._incumbent = incumbent
        self._inherited: PriceProof | None = None

    def inherit(self, folder: Path, model: str) -> None:
        """Take over an earlier run's proof. The run can go on without it."""
        try:
            stored = read_proof(folder / run_folder.PROOF)
        except InputError as error:
            self._incumbent.warnings.append(f"{error}; the bound so far cannot be audited")
            return
        if stored is not None and stored.model == model:
            self._inherited = stored.proof

    def write(self, folder: Path, model: str) -> None:
        """Write bound.json, and the model if that is still needed. Raises `OSError`."""
        incumbent = self._incumbent
        decomposition = incumbent.decomposition
        sign = decomposition.sign
        bound = incumbent.bound
        proof = self._inherited
        if proof is not None:
            inherited = sign * proof.bound
            if incumbent.is_refuted(Bound(inherited, inherited, BoundSource.PRICES, None)):
                proof = None
        priced = incumbent.priced
        if priced is not None and (proof is None or priced.value >= sign * proof.bound):
            proof = PriceProof.of(priced, decomposition)
        unpriced = bound > (-math.inf if proof is None else sign * proof.bound)
        write_proof(StoredProof(model, proof, sign * bound if unpriced else None), folder / run_folder.PROOF)
        problem = decomposition.problem
        if self.needs_model and problem.source is None and problem.A.nnz <= MOST_STORED_NONZEROS:
            write_model(problem, folder / run_folder.MODEL)
            self.needs_model = False
