import gc
import random
import signal

import pytest
from campaigns import measured, start
from hypothesis import settings

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
gc.set_threshold(100_000)  # frequent collections cost about 3% of the time to compile

# One worker compiles the engine's loops in the first file. Meanwhile the others have files that need few of those.
# Long files also come early, so that no worker is left alone with one at the end.
FIRST_FILES = [
    "test_every_algorithm.py",
    "test_selection.py",
    "test_algorithms.py",
    "test_cache.py",
    "test_reading.py",
    "test_schedule.py",
    "test_suites.py",
    "test_same_answer.py",
    "test_page.py",
    "test_assisted.py",
    "test_docs_and_examples.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


@pytest.fixture(autouse=True)
def seeded():
    random.seed(1)


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and that job's children inherit this."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def past():
    """Twelve complete trials, then one each that failed, was abandoned and is pending."""
    optimizer = start()
    rows = optimizer.suggest(15)
    optimizer.tell(measured(rows[:12]))
    optimizer.fail(12, "the vial broke")
    optimizer.abandon(13)
    return optimizer
