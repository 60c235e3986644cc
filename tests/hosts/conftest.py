"""The private hosts, and the small problem that the runs here solve."""

import contextlib
import os

import pytest

from tests.hosts.lab import Lab, what_is_missing
from tests.hosts.runs import Runs


@pytest.fixture(scope="session")
def lab():
    if missing := what_is_missing():
        (pytest.fail if os.environ.get("AGENT_RUNTIME_REQUIRE_LAB") else pytest.skip)(missing)
    with contextlib.closing(Lab()) as made:
        made.start_hosts()
        made.start_ssh()
        yield made


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path)
