"""Load the libraries quickly. For a small problem that is most of the command's time."""

import contextlib
import gc
import importlib.util
import sys
from collections.abc import Iterator

# SciPy copies NumPy's whole namespace, and so imports these large packages, which no run uses.
_UNUSED = ("f2py", "testing")


@contextlib.contextmanager
def quickly() -> Iterator[None]:
    """Import inside this. Modules live as long as the process, so the collector need not look at them."""
    if "scipy" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        import numpy

        for name in _UNUSED:
            spec = importlib.util.find_spec(f"numpy.{name}")
            if spec is not None and spec.loader is not None and spec.name not in sys.modules:
                spec.loader = importlib.util.LazyLoader(spec.loader)
                sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)  # runs it only once something in it is used
                setattr(numpy, name, module)
        yield
    finally:
        gc.freeze()
        gc.enable()
