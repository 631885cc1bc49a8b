from datetime import timedelta

import pytest
from threadpoolctl import threadpool_limits

from service.clock import Clock
from service.store.database import open_database
from tests.support.sites import MIDNIGHT


class StillClock(Clock):
    """It moves only when it is told to."""

    def __init__(self):
        self.elapsed_s, self.offset = 0.0, timedelta()

    def now(self):
        return MIDNIGHT + self.offset + timedelta(seconds=self.elapsed_s)

    def monotonic(self):
        return self.elapsed_s


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def clock():
    return StillClock()


@pytest.fixture
def database(tmp_path):
    with open_database(tmp_path / "data") as engine:
        yield engine
