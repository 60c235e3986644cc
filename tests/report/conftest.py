"""Run folders that several tests look at."""

import numpy as np
import pytest

from agent_runtime import solve
from agent_runtime.applications import generate
from tests.report.support import HOSTILE


class HostileApplication:
    def summary(self, x):
        return {HOSTILE: HOSTILE, "total_kw": float(np.sum(x))}

    def files(self, x):
        script = "<script>document.title=3</script>"
        return {
            "picture.svg": f'<svg xmlns="http://www.w3.org/2000/svg" width="90" height="9">{script}</svg>'
        }


@pytest.fixture(scope="session")
def troubled_run(tmp_path_factory):
    """A straggler, losses and a restart, on a problem whose every name is markup. Do not change it."""
    problem = generate("paper-binding", blocks=40, rows=3)
    problem.name, problem.application = HOSTILE, HostileApplication()
    problem.row_names = [f"{row}{HOSTILE}" for row in range(3)]
    network = {
        "loss": 0.1,
        "agent": [{"agents": "primal:2", "slowdown": 10}],
        "crash": [{"agents": "primal:1", "at": 0.1}],
    }
    folder = tmp_path_factory.mktemp("run") / "troubled"
    settings = {"primal_agents": 4, "dual_agents": 2, "max_epochs": 40, "gap": 0}
    solve(problem, method="uzawa", simulate=True, network=network, out=folder, **settings)
    return folder
