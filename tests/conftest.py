import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

# Tests run on every core at once, and then torch's threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """torch and the rest are imported by now, and every full collection would go through them."""
    gc.freeze()


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("IOC_GYM_PUBLIC_DATA")
    if not folder:
        pytest.skip("IOC_GYM_PUBLIC_DATA does not name the folder of public demonstrations")
    return Path(folder)
