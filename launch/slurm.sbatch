#!/bin/sh
# Solves on every CPU of a Slurm job. Arguments go to `agent-runtime solve`; sbatch's own flags override these.
#
#     PYTHON=$PWD/.venv/bin/python sbatch --nodes=8 launch/slurm.sbatch fleet.mps --out runs/fleet
#
# PYTHON must have agent-runtime installed, at the same path on every node.

#SBATCH --job-name=agent-runtime
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --time=01:00:00

# The job goes on when a node fails, and that node's agents move to the others.
#SBATCH --no-kill

# A minute before the time is up, the run stops and saves its best solution.
#SBATCH --signal=B:TERM@60

exec "${PYTHON:-python3}" -P -m agent_runtime solve --launcher slurm "$@"
