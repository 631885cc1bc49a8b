"""Opening the database, and bringing it up to this version."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError

import migrations
from service.errors import InputError, ServiceError

FILE_NAME = "gridhelm.db"


@contextmanager
def open_database(data_dir: Path) -> Iterator[Engine]:
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None
    path = data_dir / FILE_NAME
    engine = create_engine(URL.create("sqlite", database=str(path)))
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", _begin)
    try:
        _migrate(engine, path)
        yield engine
    finally:
        engine.dispose()


def _configure(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver's own transactions would leave a migration's DDL out
    connection.execute("PRAGMA journal_mode = WAL")  # readers and the writer never wait for each other
    connection.execute("PRAGMA synchronous = NORMAL")


def _begin(connection: Connection) -> None:
    connection.exec_driver_sql("BEGIN")


def _migrate(engine: Engine, path: Path) -> None:
    config = Config()
    config.set_main_option("script_location", str(Path(migrations.__file__).parent).replace("%", "%%"))
    try:
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError as error:
        raise ServiceError(f"{path}: was written by a newer gridhelm ({error})") from None
    except DBAPIError as error:
        raise ServiceError(f"{path}: cannot be opened: {error.orig}") from None
