"""Small work for every kernel. It prints its results, and the kernels that ran as Python, as JSON."""

import inspect
import json
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import numpy as np

from agent_runtime import generate, kernels, read, solve
from agent_runtime.decomposition.decompose import decompose
from agent_runtime.formats.mps import write_mps
from agent_runtime.methods.protocol import Usage
from agent_runtime.oracles import Oracle
from agent_runtime.storage.packing import Packer
from benchmarks.everyday import MODELS, RELATIVES
from benchmarks.everyday.disguise import shuffled

LP = "Maximize\n 3 a + 2.5 b\nSubject To\n one: a + b <= 4\n two: a - 2 b >= -1\nGenerals\n a\nEnd\n"


def priced(name: str, *sizes: int) -> list[float]:
    """One pass over a model that was read back from a shuffled file with no blocks."""
    with tempfile.TemporaryDirectory() as folder:
        family, _ = (MODELS | RELATIVES)[name]
        write_mps(shuffled(family(*sizes), 1), Path(folder, "model.mps"))
        blocks = decompose(read(Path(folder, "model.mps"))).blocks
    return (
        Oracle(blocks)
        .minimise(blocks.cost + blocks.usage.T @ np.full(blocks.usage.shape[0], 0.01))
        .x.tolist()
    )


def solved(family: str, gap: float, **options: object) -> list[float]:
    result = solve(generate(family, seed=1, **options), gap=gap, simulate=True, whole_model="never")
    return [result.objective, result.bound, *result.x.tolist()]


def descended() -> list[float]:
    """Some epochs of Algorithm 1, and their last prices as the wire carries them."""
    problem = generate("paper-binding", blocks=4, rows=2)
    prices = solve(problem, method="uzawa", simulate=True, gap=0, max_epochs=5, rounding="nearest").prices
    packer = Packer([Usage])
    return packer.unpack(*packer.pack(Usage(prices))).rows.tolist()


def tour() -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.lp").write_text(LP)
        matrix = read(Path(folder, "model.lp")).A
    return {
        "lp": matrix.toarray().ravel().tolist(),
        **{name: priced(name, 8, 1, 16) for name in ("batteries", "heat_pumps", "three_binary_units")},
        "routing": priced("routing", 3, 1),
        "fleet": solved("ev", 0.1, vehicles=8, slots=6),
        "assignment": solved("assignment", 0.0, tasks=14, robots=3),
        "descent": descended(),
        "robots": solved("robots", 0.05, robots=3),
    }


if __name__ == "__main__":
    folder = str(Path(kernels.__file__).parent)
    called = set()

    def note(frame, event, argument):
        code = frame.f_code
        if code.co_filename.startswith(folder) and code.co_flags & inspect.CO_OPTIMIZED:  # a function
            called.add(code.co_filename)

    sys.settrace(note)
    threading.settrace(note)
    warnings.simplefilter("ignore")
    results = tour()
    files = {Path(file).relative_to(folder).as_posix() for file in called}
    print(json.dumps({"results": results, "interpreted": sorted(files)}))
