"""What differs between SQLite and PostgreSQL in connecting, locking, and wording a failure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event
from sqlalchemy.dialects import postgresql, sqlite

from service.errors import InputError

FILE_NAME = "gridhelm.db"
COMMAND_BUSY_S = 10.0  # how long a command waits for another writer
PRAGMAS = (
    "synchronous = FULL",  # commits are rare, and a lock-out must outlast a power cut
    "secure_delete = OFF",  # some builds overwrite what is deleted, which wears the card
    "temp_store = MEMORY",  # sorting must not need the disk, which may be full
    "journal_size_limit = 16000000",  # the log shrinks again after an import
)


@contextmanager
def connect(data_dir: Path, url: str | None, busy_s: float, answer_s: float | None = None) -> Iterator[Engine]:
    """`busy_s` is how long a writer waits for another, and `answer_s` how long anything waits for a server."""
    engine = _postgresql(url, busy_s, answer_s) if url else _sqlite(data_dir / FILE_NAME, busy_s)
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None
    engine.update_execution_options(data_dir=data_dir)
    try:
        yield engine
    finally:
        engine.dispose()


@contextmanager
def open_file(path: Path) -> Iterator[Engine]:
    """An SQLite file that is not a site's database."""
    engine = _sqlite(path, COMMAND_BUSY_S)
    try:
        yield engine
    finally:
        engine.dispose()


def use_log(engine: Engine) -> None:
    """With a write-ahead log, SQLite's readers and its writer never wait for each other. This changes the file."""
    if is_sqlite(engine):
        outside_transaction(engine, "PRAGMA journal_mode = WAL")


def outside_transaction(engine: Engine, statement: str, *values: object) -> None:
    """For the few statements that SQLite refuses within one."""
    with engine.connect().execution_options(begin=None) as connection:
        connection.exec_driver_sql(statement, values).close()


def sqlite_bytes(engine: Engine) -> tuple[int, int]:
    """What is used and what is free inside the file."""
    with engine.connect() as connection:
        size, pages, free = (
            int(connection.exec_driver_sql(f"PRAGMA {name}").scalar_one())
            for name in ("page_size", "page_count", "freelist_count")
        )
    return (pages - free) * size, free * size


def folder_of(engine: Engine) -> Path:
    return Path(engine.get_execution_options()["data_dir"])


def whereabouts(engine: Engine) -> tuple[Path, str | None]:
    """What another process must give to `connect`. It holds the password, so it is for no message."""
    return folder_of(engine), None if is_sqlite(engine) else engine.url.render_as_string(hide_password=False)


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
    # In SQLite, a transaction that has read cannot wait for the write lock: it fails at once.
    with engine.connect().execution_options(begin="BEGIN IMMEDIATE") as connection, connection.begin():
        if not is_sqlite(engine):
            connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('gridhelm ' || current_schema()))")
        yield connection


@contextmanager
def snapshot(engine: Engine) -> Iterator[Connection]:
    """All that is read through it is of one moment."""
    with engine.connect() as connection:
        yield connection if is_sqlite(engine) else connection.execution_options(isolation_level="REPEATABLE READ")


@contextmanager
def unhurried(connection: Connection) -> Iterator[None]:
    """Either side may take as long as it needs, as for a migration."""
    if is_sqlite(connection):
        yield
        return
    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
    driver: Any = connection.connection.driver_connection
    usual_s, driver.answer_s = driver.answer_s, None
    try:
        yield
    finally:
        driver.answer_s = usual_s


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if is_sqlite(connection) else postgresql.insert(table)


def _sqlite(path: Path, busy_s: float) -> Engine:
    engine = create_engine(URL.create("sqlite", database=str(path)), connect_args={"timeout": busy_s})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # the driver's own transactions would leave a migration's DDL out
        for pragma in PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        if statement := connection.get_execution_options().get("begin", "BEGIN"):
            connection.exec_driver_sql(statement)

    return engine


def _postgresql(url: str, busy_s: float, answer_s: float | None) -> Engine:
    from service.store.postgresql import open_server  # SQLite's users need not load its driver

    return open_server(url, busy_s, answer_s)
