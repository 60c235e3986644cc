"""The default method: pools of plans, proximal centres that move, and Newton steps on the prices.

With weights w on each block's plans, of cost C and usage U, it seeks the saddle point of

    L = C·w + α/2 ‖w − w̄‖² + λ·Uᵀw − σ(λ) − δ/2 ‖λ − λ̄‖²,      σ(λ) = upper·max(λ, 0) − lower·max(−λ, 0)

and then prices the blocks there, which adds plans, proves a bound and moves the centres w̄ and λ̄.
"""

from agent_runtime.methods.newton.dual import NewtonDual
from agent_runtime.methods.newton.primal import NewtonPrimal
from agent_runtime.methods.newton.steering import NewtonSteering
from agent_runtime.methods.protocol import Method

METHOD = Method(primal=NewtonPrimal, dual=NewtonDual, steering=NewtonSteering, swaps_sums=True)
