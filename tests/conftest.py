import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from compute.readers import published
from compute.readers.supernovae import read_supernovae
from compute.readers.table import Dialect, Report

ROOT = Path(__file__).resolve().parents[1]
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """One cache for the run, so that a design is solved once; never the user's own."""
    base = tmp_path_factory.getbasetemp()
    os.environ["CONFSET_CACHE_DIR"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CONFSET_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("CONFSET_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data sets, which have no licence to be shipped, are absent; set CONFSET_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def gold(real_data):
    content = (real_data / "supernovae" / "SN.txt").read_bytes()
    return read_supernovae(content, None, published.SAMPLES["riess-2007"].options, Dialect(), Report())


@pytest.fixture
def python(tmp_path):
    """Runs Python in a scratch folder, with the checkout importable, and gives its output."""

    def run(*arguments, **environment):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"} | environment
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
