"""Nodes that are started by hand, with a connection file."""

import json
import stat

import pytest

from agent_runtime import InputError
from agent_runtime.runtime.ticket import Ticket
from tests.hosts.runs import (
    assert_all_die_with_the_coordinator,
    assert_solved,
    await_file,
    hosts_of,
    under_way,
)
from tests.running import ROOT, Command, finished

SAMPLE = ROOT / "tests/hosts/connection-1.json"


def test_two_hosts_join_with_the_address_that_was_found_and_one_leaves(lab, runs, tmp_path):
    file = tmp_path / "run.json"
    with lab.command(*runs.slow(primal=2), "--nodes", 2, "--connection-file", file) as command:
        assert await_file(command, file).control.startswith("tcp://10.77.0.254:")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        with lab.command("node", file, host="h1") as stays, lab.command("node", file, host="h2") as leaves:
            assert sorted(hosts_of(under_way(command), "primal")) == ["h1", "h2"]
            leaves.process.terminate()
            assert leaves.finish() == 130
            assert_solved(command)
            assert stays.finish() == 0
    assert "host h2 was lost: its node hung up" in command.stderr
    assert not file.exists()


def test_nothing_outlives_a_killed_coordinator(runs, tmp_path):
    file = tmp_path / "run.json"
    with Command(*runs.endless(connection_file=str(file), address="localhost")) as command:
        await_file(command, file)
        with Command("node", file) as node:
            assert_all_die_with_the_coordinator(command, node.processes)
            assert node.finish() == 3
    assert "has gone" in node.stderr


def test_a_run_that_nobody_joins_says_what_to_do(runs, tmp_path):
    file = tmp_path / "run.json"
    command = finished(*runs.quick(connection_file=str(file), address="127.0.0.1"), "--start-timeout", 0.3)
    assert command.process.returncode == 3
    assert "run `agent-runtime node run.json`" in command.stderr
    assert not file.exists()


def test_a_ticket_of_the_first_format_is_read(monkeypatch):
    line = SAMPLE.read_text()
    monkeypatch.setattr("agent_runtime.runtime.ticket.VERSION", "0.1.0")
    ticket = Ticket.from_line(line, "sample")
    assert json.loads(ticket.to_line()) == json.loads(line)
    assert ticket.secret not in repr(ticket)


@pytest.mark.parametrize(
    "damage",
    [
        {"secret": "short"},
        {"server_key": 1},
        {"up": "tcp://x"},
        {"node": "0"},
        {"host_timeout": "1"},
        {"x": 1},
    ],
    ids=str,
)
def test_a_damaged_ticket_is_refused(monkeypatch, damage):
    monkeypatch.setattr("agent_runtime.runtime.ticket.VERSION", "0.1.0")
    with pytest.raises(InputError, match=r"run\.json is not a connection file"):
        Ticket.from_line(json.dumps(json.loads(SAMPLE.read_text()) | damage), "run.json")
