import random
import signal

import pytest
from campaigns import measured, start
from hypothesis import settings

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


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
