"""Join a run as one more host, for robots and containers.

Start the run with `--launcher manual`, copy its connection file here, and keep that file private: it holds
the run's keys."""

import argparse
import os
import warnings

from agent_runtime.cli.exits import Exit
from agent_runtime.cli.imports import quickly
from agent_runtime.model.errors import InputError, InputWarning

EXAMPLES = """\
  agent-runtime solve fleet.mps --launcher manual --nodes 2 --connection-file run.json
  agent-runtime node run.json"""

CONNECTION_LIMIT = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `agent-runtime node`."""
    parser.add_argument(
        "file",
        metavar="CONNECTION_FILE",
        help="with -, it is the first line of standard input, and the node ends when that input does",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Run this host's agents until the run ends, and give the exit code."""
    with quickly():
        # What agents mostly need is loaded once, while the coordinator reads the model.
        import agent_runtime.methods.newton  # noqa: F401
        from agent_runtime.formats.text import read_text
        from agent_runtime.runtime.node.service import run_node
        from agent_runtime.runtime.sockets.connection import ConnectionInfo

    piped = arguments.file == "-"
    line = _first_line() if piped else read_text(arguments.file, limit=CONNECTION_LIMIT)
    connection = ConnectionInfo.from_line(line, "standard input" if piped else arguments.file)
    if not piped and os.name == "posix" and os.stat(arguments.file).st_mode & 0o044:
        warning = f"{arguments.file}: others can read this file, and join the run with it; chmod 600 it"
        warnings.warn(warning, InputWarning, stacklevel=1)
    if not piped:
        print(f"Joining the run at {connection.control}. This command ends when the run does.", flush=True)
    run_node(connection, lifeline=piped)
    return Exit.OK


def _first_line() -> str:
    line = b""
    while not line.endswith(b"\n"):
        more = os.read(0, CONNECTION_LIMIT)
        if not more or len(line) > CONNECTION_LIMIT:
            raise InputError("standard input ended before the connection line")
        line += more
    return line.decode(errors="replace")
