import importlib.util
import re

import pytest

from tests.learning.images import write_idx
from tests.support.cluster import Cluster


def pytest_configure(config):
    # Warnings are errors here, but many small and lossy test runs have a heavy tail by design.
    config.addinivalue_line("filterwarnings", "ignore:.*Quote the median:UserWarning")


def _skipped_without_torch(report):
    """PyTorch comes late to a new Python, and the other tests should pass there without it."""
    if report.failed and not importlib.util.find_spec("torch"):
        missing = re.search("No module named 'torch'|needs torch", report.longreprtext)
        if missing:
            report.outcome = "skipped"
            report.longrepr = (report.fspath, 0, "Skipped: needs PyTorch")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skipped_without_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skipped_without_torch((yield))


@pytest.fixture(scope="session")
def digits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    write_idx(folder)
    return folder


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    strict = "import dask; dask.config.set({'distributed.scheduler.allowed-failures': 0})"
    cluster.start(strict, "scheduler", "--port", "0")
    yield cluster
    cluster.stop()


@pytest.fixture
def page_alone(monkeypatch):
    """A report without its PDF and PNG files, for a test that reads only the page."""
    monkeypatch.setattr("netsim.report.style.save", lambda figure, stem: None)
