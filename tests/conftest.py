import os

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("PYTEST_QT_API", "pyqt6")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
from types import SimpleNamespace

import pytest
from hypothesis import settings

from tests.support.common import NO_WINDOW

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Left to load itself, this plugin would end the whole run where Qt lacks a system library.
pytest_plugins = [] if NO_WINDOW else ["pytestqt.plugin"]


def pytest_xdist_auto_num_workers():
    """One more than the cores, because many tests wait for a device or a server. Each worker compiles for itself."""
    return min((os.cpu_count() or 1) + 1, 6)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for _, cases in itertools.groupby(items, key=lambda item: item.nodeid.partition("[")[0]):
        for number, item in enumerate(cases):
            if (marker := item.get_closest_marker("mostly_slow")) and number % marker.kwargs["every"]:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("PMU_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pmu(capsys):
    """Runs the command in this process, and checks its exit status."""
    from pmu_app.cli.main import main

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, out + err
        assert "Unexpected" not in err
        return SimpleNamespace(out=out, err=err)

    return run


def _forbid_skipping_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skipping_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skipping_in_ci((yield))
