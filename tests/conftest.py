import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    """For a test's subprocesses. Not for nbval's kernels, which must draw the figures that are stored."""
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's data, which the project may read but not ship."""
    folder = os.environ.get("REGMATCH_REAL_DATA")
    if not folder:
        pytest.skip("REGMATCH_REAL_DATA does not name a folder of real data")
    return Path(folder)
