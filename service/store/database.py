"""Opening a site's database: SQLite in the data folder, or PostgreSQL by URL."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from service.errors import InputError, ServiceError
from service.store.backup import BackupError
from service.store.engines import COMMAND_BUSY_S, cause, connect, place
from service.store.migration import migrate
from service.store.versions import head, revision_of

BUSY_S = 2.0  # how long the service waits for another writer
ANSWER_S = 30.0  # and for a server's answer


@contextmanager
def open_database(data_dir: Path, url: str | None = None) -> Iterator[Engine]:
    """For a command, which may run beside the service. Without a PostgreSQL `url`, it is SQLite in the folder."""
    with connect(data_dir, url, COMMAND_BUSY_S) as engine:
        try:
            outdated = revision_of(engine) not in (None, head())
            advice = "Its database is older than this command. Restart the service, which migrates it"
            with sole_use(data_dir, advice) if outdated else nullcontext():
                migrate(engine)
        except DBAPIError as error:
            raise ServiceError(f"{place(engine)}: cannot be opened: {cause(error)}") from None
        try:
            yield engine
        except DBAPIError as error:
            raise ServiceError(f"{place(engine)}: {cause(error)}") from None


@contextmanager
def claim_database(data_dir: Path, url: str | None = None, busy_s: float = BUSY_S) -> Iterator[Engine]:
    """For the service. It is the only one on this folder, and it starts even if the database cannot be used."""
    advice = "Stop it first, or choose another folder with --data-dir if this is another site"
    with connect(data_dir, url, busy_s, ANSWER_S) as engine, sole_use(data_dir, advice):
        with suppress(DBAPIError, BackupError):  # the journal raises the alarm, and tries again
            migrate(engine)
        yield engine


@contextmanager
def sole_use(data_dir: Path, advice: str) -> Iterator[None]:
    """A lock on the folder itself needs no space on the disk, and ends with its process however that ends."""
    try:
        folder = os.open(data_dir, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ServiceError(f"{data_dir}: another gridhelm is running on this data folder. {advice}") from None
        yield
    finally:
        os.close(folder)
