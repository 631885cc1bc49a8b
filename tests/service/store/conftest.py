"""Every test here that takes a database runs on SQLite, and on a PostgreSQL that it starts."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from benchmarks.postgres import find_programs, temporary_server
from service.store.database import open_database
from tests.support.peers import need


@dataclass(frozen=True)
class Place:
    folder: Path
    url: str | None

    @property
    def options(self):
        return ["--data-dir", self.folder, *(["--database-url", self.url] if self.url else [])]

    def open(self):
        return open_database(self.folder, self.url)


@pytest.fixture(scope="session")
def server():
    need("postgresql", find_programs())
    with temporary_server("fsync=off") as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    url = request.getfixturevalue("server").new_database() if request.param == "postgresql" else None
    return Place(tmp_path / "data", url)


@pytest.fixture(params=["sqlite", "postgresql"])
def elsewhere(request, tmp_path):
    url = request.getfixturevalue("server").new_database() if request.param == "postgresql" else None
    return Place(tmp_path / "other", url)


@pytest.fixture
def remote(server, tmp_path):
    yield Place(tmp_path / "data", server.new_database())
    server.start()


@pytest.fixture
def database(place):
    with place.open() as engine:
        yield engine
