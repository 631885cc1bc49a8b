"""All that differs between SQLite and PostgreSQL: connecting, locking, and wording a failure."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError

from service.errors import InputError

FILE_NAME = "gridhelm.db"
# libpq would otherwise wait for minutes on a link that has gone. The URL can override each.
PATIENCE = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 5}
BAD_URL = (
    "--database-url (GRIDHELM_DATABASE_URL): write it as postgresql://user:password@host:port/database, "
    "with @, / and % in the password as %40, %2F and %25. Leave it out to use SQLite in the data folder"
)


@contextmanager
def connect(data_dir: Path, url: str | None, busy_s: float) -> Iterator[Engine]:
    """`busy_s` is how long a writer waits for another."""
    address = _parse(url) if url else None
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None
    engine = _postgresql(address, busy_s) if address else _sqlite(data_dir / FILE_NAME, busy_s)
    engine.update_execution_options(data_dir=data_dir)
    try:
        yield engine
    finally:
        engine.dispose()


def folder_of(engine: Engine) -> Path:
    return Path(engine.get_execution_options()["data_dir"])


def is_sqlite(engine: Engine | Connection) -> bool:
    return engine.dialect.name == "sqlite"


def place(engine: Engine) -> str:
    """The database's name in messages. It leaves the URL's query out too, since that can hold a password."""
    url = engine.url
    if is_sqlite(engine):
        return str(url.database)
    return URL.create("postgresql", url.username, None, url.host, url.port, url.database).render_as_string()


def cause(error: Exception) -> str:
    """The driver's first line, without the statement and its values."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A transaction that has the store to itself among writers, so that rows appear in the order of their ids."""
    with engine.connect().execution_options(writing=True) as connection, connection.begin():
        if not is_sqlite(engine):
            connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('gridhelm ' || current_schema()))")
        yield connection


@contextmanager
def snapshot(engine: Engine) -> Iterator[Connection]:
    """All that is read through it is of one moment."""
    with engine.connect() as connection:
        yield connection if is_sqlite(engine) else connection.execution_options(isolation_level="REPEATABLE READ")


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if is_sqlite(connection) else postgresql.insert(table)


def _parse(text: str) -> URL:
    """No message quotes the URL, or a part of it: in one that is malformed, any part may be the password."""
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        raise InputError(BAD_URL) from None
    misread = "@" in f"{url.host}{url.database}" or any("@" in key for key in url.query)
    if url.drivername not in ("postgresql", "postgres", "postgresql+psycopg") or misread:
        raise InputError(BAD_URL)
    return url.set(drivername="postgresql+psycopg")


def _sqlite(path: Path, busy_s: float) -> Engine:
    engine = create_engine(URL.create("sqlite", database=str(path)), connect_args={"timeout": busy_s})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # the driver's own transactions would leave a migration's DDL out
        connection.execute("PRAGMA journal_mode = WAL")  # readers and the writer never wait for each other
        connection.execute("PRAGMA synchronous = NORMAL")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that has read cannot wait for the write lock: it fails at once.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writing") else "BEGIN")

    return engine


def _postgresql(url: URL, busy_s: float) -> Engine:
    settings = {name: value for name, value in PATIENCE.items() if name not in url.query}
    engine = create_engine(url, connect_args=settings, pool_pre_ping=True, pool_size=2, hide_parameters=True)
    failure: Exception | None = None
    retry_at_s = -math.inf

    @event.listens_for(engine, "do_connect")
    def attempt(dialect: Any, _record: object, arguments: Any, keywords: Any) -> Any:
        """After a wait in vain, others fail at once for a while. At start-up their waits would add up."""
        nonlocal failure, retry_at_s
        began_s = time.monotonic()
        if failure and began_s < retry_at_s:
            raise type(failure)(str(failure))
        try:
            connection = dialect.connect(*arguments, **keywords)
        except dialect.loaded_dbapi.OperationalError as error:
            failure, retry_at_s = error, time.monotonic() + 2 * (time.monotonic() - began_s) // 1
            raise
        connection.execute(f"SET lock_timeout = {math.ceil(busy_s * 1000)}")
        connection.commit()
        return connection

    return engine
