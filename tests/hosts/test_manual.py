"""Nodes that are started by hand, with a connection file."""

import contextlib
import json
import re
import stat
import time

import numpy as np
import pytest
import zmq

from agent_runtime import InputError
from agent_runtime.agents.layout import Layout
from agent_runtime.launchers import make_launcher
from agent_runtime.runtime.cluster import Cluster
from agent_runtime.runtime.sockets import wire
from agent_runtime.runtime.sockets.connection import ConnectionInfo
from agent_runtime.runtime.sockets.node_messages import NodeState
from agent_runtime.runtime.sockets.security import connect, new_socket
from agent_runtime.settings import Settings
from tests.hosts.runs import (
    assert_all_die_with_the_coordinator,
    assert_solved,
    await_file,
    hosts_of,
    under_way,
)
from tests.running import ROOT, Command, finished, wait_for

SAMPLE = ROOT / "tests/hosts/connection-1.json"


def test_two_hosts_join_with_the_address_that_was_found_and_one_leaves(lab, runs, tmp_path):
    file = tmp_path / "run.json"
    with lab.command(*runs.slow(primal=2), "--nodes", 2, "--connection-file", file, "--verbose") as command:
        assert await_file(command, file).control.startswith("tcp://10.77.0.254:")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        with lab.command("node", file, host="h1") as stays, lab.command("node", file, host="h2") as leaves:
            assert sorted(hosts_of(under_way(command), "primal")) == ["h1", "h2"]
            leaves.process.terminate()
            assert leaves.finish() == 130
            assert_solved(command)
            assert stays.finish() == 0
            assert "Joining the run at tcp://10.77.0.254:" in stays.stdout
    assert f"Nodes to wait for: 2. Copy {file}" in command.stderr
    assert "host h2 was lost: its node hung up" in command.stderr
    assert re.search(r"INFO moving agent primal:\d from host h2 to host h1", command.stderr)
    assert not file.exists()


def test_hosts_with_only_ipv6_find_each_other(lab, runs, tmp_path):
    file = tmp_path / "run.json"
    with (
        lab.only_ipv6("h2"),
        lab.only_ipv6("h3") as address,
        lab.command(*runs.quick(primal=1), "--connection-file", file, host="h3") as command,
    ):
        assert await_file(command, file).control.startswith(f"tcp://[{address}]:")
        with lab.command("node", file, host="h2") as node:
            assert_solved(command)
            assert node.finish() == 0


@pytest.mark.parametrize("name", ["only-six", "both"])
def test_a_name_for_loopback_by_ipv6_alone_or_by_both(name, lab, runs, tmp_path):
    file = tmp_path / "run.json"
    (tmp_path / "hosts").write_text("::1 only-six both\n127.0.0.1 both\n")
    own_names = ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', str(tmp_path / "hosts")]
    prefix = [*lab.on("h3"), "unshare", "--mount", *own_names]
    with Command(
        *runs.quick(primal=1), "--connection-file", file, "--address", name, prefix=prefix
    ) as command:
        assert await_file(command, file).control.startswith(f"tcp://{name}:")
        with Command("node", file, prefix=prefix) as node:
            assert_solved(command)
            assert node.finish() == 0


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


def test_agents_that_never_connect_are_given_up(tmp_path):
    """The test is the node: it joins, and then starts nothing, as if a firewall had closed meanwhile."""
    file = tmp_path / "run.json"
    settings = Settings(connection_file=str(file), address="127.0.0.1", start_timeout=2, host_timeout=2)
    cluster = Cluster(make_launcher(settings), settings, time.monotonic(), 0)
    with contextlib.closing(cluster), zmq.Context() as context, new_socket(context, zmq.DEALER) as node:
        connection = ConnectionInfo.from_line(file.read_text(), "run.json")
        connect(node, connection, connection.control)
        state = NodeState(0, "robot", 1, 1, 1 << 30, 1024, True, [])

        def turn():
            wire.send(node, wire.encode(wire.Envelope(connection.run, "node", -1, 0, None, state)))
            return cluster.poll(cluster.now() + 0.05)

        wait_for(lambda: turn() or cluster.slots(), "the node")
        cluster.start(Layout(np.array([0, 1]), np.array([0, 1])))
        lost = wait_for(turn, "the loss of the agents")
    assert [str(event.agents[0]) for event in lost] == ["primal:0", "dual:0"]
    assert "could not connect from host robot" in lost[0].why


def test_a_connection_file_of_the_first_format_is_read(monkeypatch):
    line = SAMPLE.read_text()
    monkeypatch.setattr("agent_runtime.runtime.sockets.connection.VERSION", "0.1.0")
    connection = ConnectionInfo.from_line(line, "sample")
    assert json.loads(connection.to_line()) == json.loads(line)
    assert connection.secret not in repr(connection)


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
    monkeypatch.setattr("agent_runtime.runtime.sockets.connection.VERSION", "0.1.0")
    with pytest.raises(InputError, match=r"run\.json is not a connection file"):
        ConnectionInfo.from_line(json.dumps(json.loads(SAMPLE.read_text()) | damage), "run.json")
