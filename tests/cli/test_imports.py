import subprocess
import sys

PROGRAM = """
import gc, sys
from agent_runtime.cli.imports import quickly
with quickly():
    import scipy.sparse
assert gc.isenabled() and "numpy.f2py.crackfortran" not in sys.modules
from numpy.testing import assert_equal
assert_equal(scipy.sparse.eye_array(2).toarray(), [[1, 0], [0, 1]])
"""


def test_what_start_up_leaves_out_still_loads_when_a_users_oracle_wants_it():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
