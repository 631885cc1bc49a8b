"""Opening the database, and bringing it up to this version."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

import migrations
from service.errors import InputError, ServiceError
from service.store.engines import cause, connect, place

BUSY_S, COMMAND_BUSY_S = 2.0, 10.0  # how long the service and a command wait for another writer


@contextmanager
def open_database(data_dir: Path, url: str | None = None) -> Iterator[Engine]:
    """For a command, which may run beside the service. Without a PostgreSQL `url`, it is SQLite in the folder."""
    with connect(data_dir, url, COMMAND_BUSY_S) as engine:
        try:
            migrate(engine)
        except DBAPIError as error:
            raise ServiceError(f"{place(engine)}: cannot be opened: {cause(error)}") from None
        yield engine


@contextmanager
def claim_database(data_dir: Path, url: str | None = None, busy_s: float = BUSY_S) -> Iterator[Engine]:
    """For the service. It is the only one on this folder, and it starts even if the database cannot be used."""
    with connect(data_dir, url, busy_s) as engine, _sole_use(data_dir):
        with suppress(DBAPIError):  # the journal raises the alarm, and tries again
            migrate(engine)
        yield engine


def migrate(engine: Engine) -> None:
    with engine.begin() as connection:
        if MigrationContext.configure(connection).get_current_revision() == _head():
            return
        config = _config()
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise ServiceError(f"{place(engine)}: was written by a newer gridhelm ({error})") from None


@contextmanager
def _sole_use(data_dir: Path) -> Iterator[None]:
    """A lock on the folder itself needs no space on the disk, and ends with its process however that ends."""
    try:
        folder = os.open(data_dir, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ServiceError(
                f"{data_dir}: another gridhelm is running on this data folder. Stop it first, "
                "or choose another folder with --data-dir if this is another site"
            ) from None
        yield
    finally:
        os.close(folder)


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(migrations.__file__).parent).replace("%", "%%"))
    return config


@cache
def _head() -> str | None:
    return ScriptDirectory.from_config(_config()).get_current_head()
