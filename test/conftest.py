"""Settings that every test shares."""

import gc
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A worker that began one of these last would keep the others waiting.
LONGEST = (
    "test_plants.py",
    "test_examples.py",
    "test_reproduce.py",
    "test_sanitizers.py",
    "test_pages.py",
    "test_fit_page.py",
    "test_lifecycle.py",
    "test_differential_drive.py",
)


def pytest_configure(config):
    # Otherwise xdist begins with the files that have the most tests.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
    # Each full collection of garbage would go through all that has been imported.
    gc.freeze()
