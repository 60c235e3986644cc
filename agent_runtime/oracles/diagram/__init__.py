"""Blocks with few reachable states, compiled once to layered graphs and priced by shortest paths.

`levels` takes out the continuous columns, `tracks` joins rows into running sums, `layout` orders the columns,
`tables` puts like parts side by side, `grow` builds their graphs, and `graphs` and `batch` price them.
`counting` and `network` are the two cases that need no growing.
"""

from agent_runtime.oracles.diagram.batch import compile_diagrams, suits_diagram
from agent_runtime.oracles.diagram.network import compile_networks

__all__ = ["compile_diagrams", "compile_networks", "suits_diagram"]
