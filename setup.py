"""Compile every module of agent_runtime/kernels. All else about the package is in pyproject.toml."""

import multiprocessing
import os
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Kernels check no index and use no negative one; the tests also run them interpreted, where all are checked.
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
# Fused multiply-adds would round differently from the interpreted source.
FLAGS = [] if os.name == "nt" else ["-O2", "-ftree-vectorize", "-g0", "-ffp-contract=off"]

STEP_IMPORT = re.compile(r"^from (agent_runtime\.kernels\.\w+\.\w+) import (?:\([^)]*\)|.*)$", re.MULTILINE)


def joined(path: Path, included: set[str]) -> str:
    """A kernel's text, with each step that it imports from a subfolder in place of the first such import."""

    def include(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        return joined(Path(*match[1].split(".")).with_suffix(".py"), included)

    return STEP_IMPORT.sub(include, path.read_text(encoding="utf-8"))


def source_of(path: Path) -> str:
    """The file to compile.

    A kernel's steps are compiled as one file, so that they call each other at C speed.
    """
    text = joined(path, set())
    unit = Path("build/joined", path.name)
    if not unit.exists() or unit.read_text(encoding="utf-8") != text:
        unit.parent.mkdir(parents=True, exist_ok=True)
        unit.write_text(text, encoding="utf-8")
    return unit.as_posix()


kernels = [
    Extension(f"agent_runtime.kernels.{path.stem}", [source_of(path)], extra_compile_args=FLAGS)
    for path in sorted(Path("agent_runtime/kernels").glob("*.py"))
    if path.stem != "__init__"
]
# A worker that is not forked would run this file again.
workers = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0
extensions = cythonize(
    kernels, build_dir="build/cython", compiler_directives=DIRECTIVES, quiet=True, nthreads=workers or 0
)
for extension in extensions:
    extension.optional = True  # with no compiler the install goes on, and the source runs interpreted

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
