"""The command line: its files, its exit codes and its messages."""

import json
import tomllib

import pytest

from agent_runtime import read
from agent_runtime.cli import COMMANDS, main
from tests.running import ROOT, finished, read_trace
from tests.truth import optimum

MODEL = """Minimize
 obj: 3 a + 2 b + c + 5 d
Subject To
 one: a + b = 1
 two: c + d = 1
 shared: b + c <= 1
Binary
 a b c d
End
"""
DEC = "NBLOCKS 2\nBLOCK 1\none\nBLOCK 2\ntwo\nMASTERCONSS\nshared\n"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(MODEL)
    (tmp_path / "m.dec").write_text(DEC)
    return tmp_path


def test_the_quick_start_is_solved_by_the_agents_and_its_feeder_binds(tmp_path):
    command = finished("solve", ROOT / "configs/quickstart.toml", "--out", tmp_path, "--json")
    result = command.result()
    assert (command.process.returncode, result["status"], result["whole_model"]) == (0, "solved", False)
    assert json.loads(command.stdout) == result
    assert result["gap"] == pytest.approx((result["objective"] - result["bound"]) / result["objective"])
    assert result["gap"] <= 1e-3
    assert max(read_trace(tmp_path)[-1]["prices"]) > 0
    assert all(word in command.stderr for word in ("epoch", "bound", "gap"))


def test_generate_solve_check_and_repeat(here, capsys):
    assert main(["generate", "assignment", "--tasks", "30", "--robots", "3", "-o", "deep/a.mps.gz"]) == 0
    assert (here / "deep/a.dec").exists()
    assert main(["solve", "deep/a.mps.gz", "--gap", "0", "--out", "first", "--simulate", "--seed", "3"]) == 0
    assert main(["check", "deep/a.mps.gz", "first/solution.sol"]) == 0
    first = json.loads((here / "first/result.json").read_text())
    assert (first["objective"], first["blocks"]) == (optimum(read("deep/a.mps.gz")), 30)
    assert main(["solve", "first/config.toml", "--out", "second"]) == 0
    assert read_trace(here / "first") == read_trace(here / "second")
    assert (here / "first/config.toml").read_text() == (here / "second/config.toml").read_text()


def test_flags_override_the_configuration_whose_paths_are_its_own(here):
    (here / "sub").mkdir()
    (here / "sub/run.toml").write_text('[problem]\nfile = "../m.lp"\n[solver]\nseed = 4\ngap = 0.5\n')
    (here / "slow.toml").write_text("[network]\nlatency_ms = 7\n")
    assert (
        main(["solve", "sub/run.toml", "--config", "slow.toml", "--gap", "0.1", "--simulate", "--out", "o"])
        == 0
    )
    used = tomllib.loads((here / "o/config.toml").read_text())
    assert (used["solver"]["seed"], used["solver"]["gap"], used["network"]["latency_ms"]) == (4, 0.1, 7)


@pytest.mark.parametrize(
    ("solution", "code", "words"),
    [
        ("=obj= 4\na 1\nc 1\n", 0, "Feasible"),
        ("=obj= 3\nb 1\nc 1\n", 1, "row 'shared'"),
        ("a 0.5\nb 0.5\nd 1\n", 1, "not an integer"),
        ("=obj= 1\na 1\nc 1\n", 1, "claims"),
        ("zebra 1\n", 2, "zebra"),
    ],
)
def test_check(here, capsys, solution, code, words):
    (here / "s.sol").write_text(solution)
    assert main(["check", "m.lp", "s.sol"]) == code
    assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "file", "words"),
    [
        ("solve nowhere.mps", "", "nowhere.mps: no such file"),
        ("solve x.lp", "", "x.lp: the file is empty"),
        ("solve x.lp", MODEL[:60], "x.lp"),
        ("solve x.lp", MODEL.replace("<= 1", "<= nan"), "nan"),
        ("solve m.lp --dec x.dec", DEC.replace("two", "three"), "three"),
        ("solve m.lp --gapp 1", "", "did you mean '--gap'"),
        ("solve m.lp --gap much", "", "--gap"),
        ("solve m.lp --time-limit 0", "", "time_limit must be"),
        ("solve m.lp --method simplex", "", "newton, uzawa"),
        ("solve m.lp --out m.dec", "", "this is a file"),
        ("solve m.lp --resume nowhere", "", "holds no run"),
        ("solve m.lp --set x", "", "NAME=VALUE"),
        ("solve", "", "name the INPUT"),
        ("slove m.lp", "", "did you mean 'solve'"),
        ("solve x.toml", "[solver\n", "x.toml: this is not valid TOML"),
        ("solve x.toml", "[solver]\ngap = 0.1\n", "either `file` or `family`"),
        ("solve x.toml", "[solver]\ntimelimit = 3\n", "did you mean 'time_limit'"),
        ("solve x.toml", "[solver]\nprimal = 3\n", "belongs under [agents]"),
        ("solve x.toml", "[solvers]\n", "did you mean 'solver'"),
        ("solve x.toml", '[solver]\ngap = "small"\n', "x.toml: gap must be"),
        ("solve x.toml", "format = 2\n", "this release reads 1"),
        ("solve x.toml", '[problem]\nfamily = "ev"\nvehicle = 3\n', "did you mean 'vehicles'"),
        ("solve m.lp --config x.toml --simulate", '[[network.agent]]\nagents = "primal:7"\n', "primal:7"),
        ("generate ev --tasks 3 -o a.mps", "", "tasks"),
        ("generate ev -o a.txt", "", ".mps"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_folder(here, capsys, arguments, file, words):
    for name in ("x.lp", "x.dec", "x.toml"):
        (here / name).write_text(file)
    out = ["--out", "o"] if arguments.startswith("solve") and "--out" not in arguments else []
    assert main([*arguments.split(), *out, *(["--quiet"] if out else [])]) == 2
    printed, error = capsys.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert words.lower() in error.lower()
    assert not (here / "o").exists()


def test_an_infeasible_block_is_exit_1_with_one_message_and_nothing_left(here):
    (here / "m.lp").write_text(MODEL.replace("c + d = 1", "2 c + 2 d = 1"))
    command = finished("solve", "m.lp", "--out", "o", "--quiet")
    assert (command.process.returncode, command.result()["status"]) == (1, "infeasible")
    assert (command.stdout, command.stderr.count("\n")) == ("", 1)
    assert "block '2'" in command.stderr
    assert not (here / "o/solution.sol").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(name, capsys):
    assert main([name, "--help"]) == 0
    assert f"agent-runtime {name} " in capsys.readouterr().out.partition("examples:")[2]


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == "agent-runtime 0.2.0\n"


def test_the_gap_may_be_given_in_percent(here, capsys):
    assert main(["solve", "m.lp", "--gap", "2.5%", "--simulate", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["target_gap"] == 0.025
    assert main(["solve", "m.lp", "--gap", "small"]) == 2
    assert "such as 1e-3 or 0.1%" in capsys.readouterr().err
