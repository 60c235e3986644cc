"""`python -m agent_runtime`."""

from agent_runtime.cli import run

if __name__ == "__main__":
    run()
