import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# The workers fill the cores already, and idle BLAS threads spin.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The manual's examples take longest, and at the end they would leave the other worker idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


def pytest_collection_finish():
    """Spare each full garbage collection the walk through all the libraries."""
    gc.freeze()


@pytest.fixture(scope="session")
def real_logs():
    """The folder of public recordings, where there is one."""
    folder = Path(os.environ.get("PROBF_TEST_LOGS", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no folder of real logs; set PROBF_TEST_LOGS")
    return folder
