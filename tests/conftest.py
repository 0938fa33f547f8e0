import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import services

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "h2swatch", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("h2swatch")

# Hundreds of tests start a command. Each would otherwise compile the sources again where Python is told to
# keep no bytecode, and start BLAS threads that only compete with the other workers.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")


def pytest_collection_finish():
    """Keep the garbage collector from searching all the imported modules again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def mosquitto(tmp_path_factory):
    """Default settings, so a restart wipes its sessions and queues."""
    with services.mosquitto(tmp_path_factory.mktemp("mosquitto")) as service:
        yield service


@pytest.fixture
def influxdb(tmp_path_factory):
    with services.influxdb(tmp_path_factory.mktemp("influxdb")) as service:
        yield service


@pytest.fixture
def victoria_metrics(tmp_path_factory):
    with services.victoria_metrics(tmp_path_factory.mktemp("victoria-metrics")) as service:
        yield service


@pytest.fixture(scope="session")
def shared():
    """The folder beside the repository that holds real data, under data/."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "data").is_dir():
        pytest.skip("needs the real data in ../shared/data, beside the repository: see CONTRIBUTING.md")
    return path


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. It ends with the module, as Playwright's event loop blocks `asyncio.run`."""
    from tests.support.pages import chromium

    with chromium() as launched:
        yield launched
