import ast

import pytest

from tests.support.common import ROOT

ALLOWED = {
    "drivers": set(),
    "estimators": set(),
    "calibration": {"drivers", "estimators"},
    "pmu_app": {"drivers", "estimators", "calibration"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", ALLOWED)
def test_packages_import_only_downwards_and_only_the_gui_imports_qt(package):
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    for path in paths:
        names = set(imported_by(path))
        assert names & set(ALLOWED) <= ALLOWED[package] | {package}, path
        assert path.parent.name == "gui" or not names & {"PyQt6", "pyqtgraph"}, path
        assert path.name != "__init__.py" or "__all__" in path.read_text(encoding="utf-8"), path
