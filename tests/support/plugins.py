"""Packages that look installed, for as long as a test runs."""

import contextlib
import sys
import tomllib
from pathlib import Path

from drivers.captures import formats
from drivers.registry import driver_plugins
from estimators.own import loading
from pmu_app.settings import model
from tests.support.common import ROOT

EXAMPLE = ROOT / "examples" / "plugin"


def write_package(folder, name, source, points):
    """`points` has the entry points of each group."""
    (info := Path(folder) / f"{name}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = [line for group, own in points.items() for line in (f"[{group}]", *(f"{k} = {v}" for k, v in own.items()))]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (info.parent / f"{name}.py").write_text(source, encoding="utf-8")


def write_example(folder):
    points = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    write_package(folder, "pmu_toy", (EXAMPLE / "pmu_toy.py").read_text(encoding="utf-8"), points)


@contextlib.contextmanager
def installed(folder):
    def forget():
        for cached in (formats.format_plugins, driver_plugins, loading.installed, model._driver_tables):
            cached.cache_clear()

    # The command line's settings are fixed at their import, which must not see these.
    import pmu_app.settings.declared  # noqa: F401

    sys.path.append(str(Path(folder).absolute()))
    forget()
    try:
        yield
    finally:
        sys.path.remove(str(Path(folder).absolute()))
        for path in Path(folder).glob("*.py"):
            sys.modules.pop(path.stem, None)
        forget()
