"""Users' oracles for blocks that are a box. Some misbehave, as told by a file that the test names."""

import ctypes
import os
import subprocess
import time
from pathlib import Path

import numpy as np

SIGN = "AGENT_RUNTIME_TEST_SIGN"
SLOW_SECONDS = 2.5


def plain(cost, block):
    return np.where(cost < 0, block.upper, block.lower)


def _first_call() -> bool:
    try:
        Path(os.environ[SIGN]).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def sleeping(cost, block):
    if _first_call():
        time.sleep(SLOW_SECONDS)
    return plain(cost, block)


def holding_the_lock(cost, block):
    """It computes in one long call that lets no other thread run, so there is no heartbeat."""
    if _first_call():
        began = time.process_time()
        sum(range(10**6))
        sum(range(int(10**6 * SLOW_SECONDS / 2 / (time.process_time() - began))))
    return plain(cost, block)


def deadlocked(cost, block):
    """It neither computes nor lets another thread run."""
    if _first_call():
        ctypes.PyDLL(None).sleep(600)
    return plain(cost, block)


def with_a_child(cost, block):
    if _first_call():
        Path(os.environ[SIGN]).write_text(str(subprocess.Popen(["sleep", "600"]).pid))
    return plain(cost, block)


def crashing(cost, block):
    os._exit(7)
