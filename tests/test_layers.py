"""Imports run one way, and the roles and methods do no I/O."""

import ast

import pytest

from tests.running import ROOT

LAYERS = [
    {"__main__"},
    {"cli"},
    {"report", "experiments"},
    {"__init__"},
    {"api"},
    {"launchers"},
    {"runtime"},
    {"agents"},
    {"recovery"},
    {"methods"},
    {"oracles"},
    {"formats", "applications"},
    {"charts"},
    {"model"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SOURCES = sorted((ROOT / "agent_runtime").rglob("*.py"))


def imports_of(path) -> list[str]:
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    assert not any(isinstance(node, ast.ImportFrom) and node.level for node in nodes), "use absolute imports"
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [
        f"{n.module}.{alias.name}" for n in nodes if isinstance(n, ast.ImportFrom) for alias in n.names
    ]


def package_of(path) -> str:
    return path.relative_to(ROOT / "agent_runtime").parts[0].removesuffix(".py")


def test_imports_run_down_the_layers():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in SOURCES
        for name in imports_of(path)
        if name.startswith("agent_runtime.")
        and DEPTH.get(name.split(".")[1], DEPTH["__init__"]) < DEPTH[package_of(path)]
    ]
    assert not upward


@pytest.mark.parametrize(
    ("packages", "banned"),
    [
        ({"agents", "methods"}, {"zmq", "socket", "time", "threading", "os"}),
        (set(DEPTH), {"pickle", "marshal"}),
    ],
    ids=["no I/O in roles and methods", "no pickle"],
)
def test_some_modules_are_never_imported(packages, banned):
    sources = [path for path in SOURCES if package_of(path) in packages]
    assert sources
    assert not [
        (path.name, name) for path in sources for name in imports_of(path) if name.split(".")[0] in banned
    ]
