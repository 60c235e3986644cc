"""The default method: stabilised column generation, with Newton steps to solve the master.

A column of the Dantzig–Wolfe master is a plan of one block. The code says *plan* for it, and keeps *column*
for a variable of the model. With weights w on the plans found so far, of cost C and usage U, the stabilised
restricted master is the saddle point of

    L = C·w + α/2 ‖w − w̄‖² + λ·Uᵀw − σ(λ) − δ/2 ‖λ − λ̄‖²,      σ(λ) = upper·max(λ, 0) − lower·max(−λ, 0)

A round solves it (`master.py`) and then prices the blocks at its λ (`primal.py`). That adds plans and proves
a bound, after which the centres w̄ and λ̄ move and α and δ adapt (`stabilisation.py`). Read `steering.py`
first. docs/newton.md explains the ideas, and `parameters.py` has the numbers.
"""

from agent_runtime.methods.newton.dual import NewtonDual
from agent_runtime.methods.newton.pilot import PilotedPrimal
from agent_runtime.methods.newton.steering import NewtonSteering
from agent_runtime.methods.protocol import Method

METHOD = Method(
    primal=PilotedPrimal,
    dual=NewtonDual,
    steering=NewtonSteering,
    swaps_sums=True,
    moves_blocks=True,
    takes_host_sums=True,
)
