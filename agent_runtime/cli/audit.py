"""Check a run's bound: price the blocks again at the bound's own prices, by HiGHS and not by our oracles.

exit codes: 0 the bound stands (the output says how far it was checked), 1 it is refuted, 2 bad input,
3 HiGHS could not decide"""

import argparse
from dataclasses import asdict
from pathlib import Path

from agent_runtime.applications import PATH_OPTIONS
from agent_runtime.audit import Outcome, audit
from agent_runtime.audit.judge import PARAMETERS, claim_of
from agent_runtime.cli.exits import Exit
from agent_runtime.inputs import problem_of
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem
from agent_runtime.storage import run_folder
from agent_runtime.storage.config import read_config
from agent_runtime.storage.proof import read_model

EXAMPLES = """\
  agent-runtime audit runs/fleet
  agent-runtime audit runs/fleet --sample 200"""
_EXITS = {Outcome.REFUTED: Exit.NO_SOLUTION, Outcome.UNDECIDED: Exit.BROKE}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `agent-runtime audit`."""
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of a finished run")
    parser.add_argument(
        "--sample", metavar="N", type=int, help="give HiGHS only N random blocks, and our oracles the rest"
    )
    parser.add_argument("--seed", metavar="N", type=int, help="of the sample (default: a new one each time)")
    parser.add_argument(
        "--block-seconds",
        metavar="SECONDS",
        type=float,
        default=PARAMETERS.block_seconds,
        help="the most time for one block (default: %(default)g)",
    )
    parser.add_argument("--model", metavar="FILE", help="the run's input file, if it has moved")
    parser.add_argument("--json", action="store_true", help="print the finding as JSON")


def execute(arguments: argparse.Namespace) -> int:
    """Audit the run, tell the finding, and give the exit code."""
    claim_of(arguments.folder)  # before a long read
    finding = audit(
        _problem(arguments.folder, arguments.model),
        arguments.folder,
        sample=arguments.sample,
        seed=arguments.seed,
        block_seconds=arguments.block_seconds,
    )
    print(run_folder.to_json(asdict(finding)) if arguments.json else finding.message)
    return _EXITS.get(finding.outcome, Exit.OK)


def _problem(folder: Path, file: str | None) -> Problem:
    """The model as the run read it, but for its blocks, which the stored prices imply."""
    config = folder / run_folder.CONFIG
    source = dict(read_config(config, PATH_OPTIONS).problem) if config.exists() else {}
    source.pop("dec", None)
    if file is not None:
        source = {"file": file} if "family" in source else source | {"file": file}
    elif "file" in source and not Path(source["file"]).exists():
        raise InputError(f"{config}: its input {source['file']} is gone; say where it is now with --model")
    if source:
        return problem_of(source, str(config))
    if not (folder / run_folder.MODEL).exists():
        raise InputError(
            f"{folder}: its model was built in Python, and is not stored; name its file with --model, or "
            "call agent_runtime.audit.audit(problem, folder)"
        )
    return read_model(folder / run_folder.MODEL)
