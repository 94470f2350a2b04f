"""The layout of docs/architecture.md. Imports inside functions and under TYPE_CHECKING count too."""

import ast
import collections
import graphlib
import itertools
import subprocess
import sys

import pytest

from tests.support.common import ROOT

ALLOWED = {
    "drivers": set(),
    "estimators": set(),
    "calibration": {"drivers", "estimators"},
    "pmu_app": {"drivers", "estimators", "calibration"},
}
FLOORS = ["quantities", "settings", "measurement", "engine", "results", "outputs", "jobs", "api", "gui", "cli"]
MODULES = {
    tuple(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "__init__"): path
    for package in ALLOWED
    for path in (ROOT / package).rglob("*.py")
}


def nodes_of(module):
    return ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8")))


def imported_by(module):
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            base = tuple(node.module.split("."))
            yield from ((*base, alias.name) if (*base, alias.name) in MODULES else base for alias in node.names)


IMPORTS = [(module, other) for module in MODULES for other in imported_by(module)]


def find_circle(imports):
    """Among modules, and among the folders of each level."""
    graph = collections.defaultdict(set)
    for module, other in imports:
        graph[module].add(other)
        shared = len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], zip(module, other, strict=False))))
        if shared < min(len(module), len(other)):
            graph[(*module[: shared + 1], "*")].add((*other[: shared + 1], "*"))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return None


def test_packages_import_only_downwards_and_only_the_gui_imports_qt():
    for module, other in IMPORTS:
        assert other[0] not in ALLOWED or other[0] in {module[0], *ALLOWED[module[0]]}, (module, other)
        assert module[:2] == ("pmu_app", "gui") or other[0] not in ("PyQt6", "pyqtgraph"), (module, other)


def test_each_floor_imports_only_those_below_it():
    assert {module[1] for module in MODULES if module[0] == "pmu_app" and module[1:]} == {*FLOORS, "__main__"}
    for module, other in IMPORTS:
        if module[0] == other[0] == "pmu_app" and module[1:2] not in ((), ("__main__",)):
            assert FLOORS.index(other[1]) <= FLOORS.index(module[1]), (module, other)


def test_there_is_no_import_circle():
    assert find_circle([(("a", "x"), ("b", "y")), (("b", "z"), ("a", "w"))])
    assert find_circle((module, other) for module, other in IMPORTS if other in MODULES) is None


@pytest.mark.parametrize("package", ALLOWED)
def test_every_package_says_what_is_public(package):
    for path in (ROOT / package).rglob("__init__.py"):
        assert "__all__" in path.read_text(encoding="utf-8"), path


def test_compiled_loops_take_few_arguments():
    counts = {
        (*module, node.name): len(node.args.args)
        for module in MODULES
        for node in nodes_of(module)
        if isinstance(node, ast.FunctionDef)
        and {getattr(decorator, "id", "") for decorator in node.decorator_list} & {"kernel", "leaf", "exact", "inner"}
    }
    assert counts
    assert {name: count for name, count in counts.items() if count > 8} == {}


def test_the_entry_point_loads_no_large_library_before_it_knows_the_command():
    program = "import sys, pmu_app.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert not {"numpy", "pydantic", "numba", "PyQt6"} & set(loaded.stdout.split())
