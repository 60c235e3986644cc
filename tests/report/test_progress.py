import os
import re
import select
import subprocess
import sys
import time

import pytest

from agent_runtime.model.result import Progress
from agent_runtime.report.progress import progress_display
from tests.running import ROOT

COLOUR = re.compile(r"\x1b\[(?:\d+;)*(?:3[0-8]|9[0-7])(?:;\d+)*m")


def state(epoch, seconds, notices=()):
    return Progress("relaxation", epoch, seconds, 99.5, 100.0, 0.005, 0.25, notices=notices)


def test_piped_lines_are_few_but_have_the_first_and_the_last_state(capsys):
    with progress_display(quiet=False) as show:
        for epoch in range(1, 3001):
            assert show(state(epoch, epoch / 1000)) is None
    out, err = capsys.readouterr()
    lines = [" ".join(line.split()) for line in err.splitlines()]
    assert out == "" and 3 <= len(lines) <= 8
    assert lines[0] == "0.0 s relaxation epoch 1 bound 99.5 best 100 gap 0.5% violation 0.25"
    assert "epoch 3000 " in lines[-1]


def test_the_last_line_is_written_when_the_run_breaks(capsys):
    with pytest.raises(RuntimeError), progress_display(quiet=False) as show:
        show(state(1, 0.0))
        show(state(2, 0.001))
        raise RuntimeError
    assert "epoch 2" in capsys.readouterr().err


@pytest.mark.parametrize("quiet", [False, True])
def test_each_notice_is_shown_once_and_cannot_steer_the_terminal(capsys, quiet):
    with progress_display(quiet=quiet) as show:
        show(state(1, 0.0))
        show(state(2, 0.001, notices=("block '\x1b[2J' is odd",)))
    err = capsys.readouterr().err
    assert err.count("warning: block") == 1 and "\x1b" not in err
    assert ("epoch" in err) != quiet


def test_rich_is_not_imported_without_a_terminal():
    script = (
        "import sys; from agent_runtime.report import progress, summary\n"
        "with progress.progress_display(quiet=False): assert 'rich' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True, timeout=60)


@pytest.mark.parametrize("no_color", [False, True])
def test_the_live_display_in_a_terminal(no_color):
    pty = pytest.importorskip("pty")
    script = """
import sys
from agent_runtime.model.result import Progress
from agent_runtime.report.progress import progress_display
with progress_display(quiet=False) as show:
    show(Progress("recovery", 1234, 2.0, 99.5, 100.25, 0.0075, 0.125, (("primal:3", 1.5),), ("[red]odd",)))
    sys.stdin.readline()
"""
    ours, theirs = pty.openpty()
    env = {key: value for key, value in os.environ.items() if "COLOR" not in key}
    env |= {"TERM": "xterm-256color", "COLUMNS": "80"} | ({"NO_COLOR": "1"} if no_color else {})
    seen, deadline = b"", time.monotonic() + 60
    words = [sys.executable, "-c", script]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stderr=theirs, cwd=ROOT, env=env) as process:
        while b"primal:3" not in seen and time.monotonic() < deadline:
            if select.select([ours], [], [], 1)[0]:
                seen += os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    text = seen.decode(errors="replace")
    assert process.returncode == 0
    for figure in ("recovery", "1,234", "99.5", "100.25", "0.75%", "0.12", "primal:3 1.5 s", "[red]odd"):
        assert figure in text
    assert bool(COLOUR.search(text)) != no_color
