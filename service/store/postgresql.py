"""Connections to a server that may be far away, slow or gone."""

import math
import time
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from service.errors import InputError

# libpq would otherwise wait for minutes on a link that has gone. The URL can override each.
PATIENCE = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 5}
BAD_URL = (
    "--database-url (GRIDHELM_DATABASE_URL): write it as postgresql://user:password@host:port/database, "
    "with @, / and % in the password as %40, %2F and %25. Leave it out to use SQLite in the data folder"
)


class _Connection(psycopg.Connection[Any]):
    """TCP notices a link that is dead, but not a server that has hung."""

    answer_s: float | None = None

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        """psycopg waits here for every answer. What it raises at a timeout is private, so the time tells."""
        began_s = time.monotonic()
        try:
            return super().wait(gen, interval, timeout or self.answer_s)
        except Exception:
            if timeout or self.answer_s is None or time.monotonic() - began_s < self.answer_s:
                raise
            self.pgconn.finish()
            raise psycopg.OperationalError(f"the server has not answered for {self.answer_s:g} s") from None


def open_server(text: str, busy_s: float, answer_s: float | None) -> Engine:
    url = _parse(text)
    settings: dict[str, object] = {name: value for name, value in PATIENCE.items() if name not in url.query}
    settings["client_encoding"] = "utf8"  # a server that was set up without a locale would otherwise give text as bytes
    engine = create_engine(
        url,
        connect_args=settings,
        isolation_level="READ COMMITTED",  # at a stricter default, a writer would read from before it had the lock
        pool_pre_ping=True,
        pool_size=2,
        hide_parameters=True,
    )
    failure, retry_at_s = "", -math.inf

    @event.listens_for(engine, "do_connect")
    def attempt(_dialect: object, _record: object, arguments: Any, keywords: Any) -> _Connection:
        """After a wait in vain, others fail at once for twice as long. At start-up their waits would add up."""
        nonlocal failure, retry_at_s
        began_s = time.monotonic()
        if began_s < retry_at_s:
            raise psycopg.OperationalError(failure)
        try:
            connection = _Connection.connect(*arguments, **keywords)
        except psycopg.OperationalError as error:
            failure, retry_at_s = str(error), time.monotonic() + 2 * int(time.monotonic() - began_s)
            raise
        except UnicodeError:
            raise psycopg.OperationalError("that is no valid host name") from None
        connection.answer_s = answer_s
        connection.execute("; ".join(f"SET {name} = {value}" for name, value in _session(busy_s, answer_s).items()))
        connection.commit()
        return connection

    return engine


def _session(busy_s: float, answer_s: float | None) -> dict[str, int]:
    """The server's side of the patience.

    A link that dies within a transaction leaves the writers' lock taken until the server notices, and by Linux's
    defaults that is after two hours. Behind a proxy it never does, so the service's transactions may not idle either.
    """
    return {
        "lock_timeout": math.ceil(busy_s * 1000),
        "tcp_keepalives_idle": PATIENCE["keepalives_idle"],
        "tcp_keepalives_interval": PATIENCE["keepalives_interval"],
        "tcp_user_timeout": PATIENCE["tcp_user_timeout"],
        "idle_in_transaction_session_timeout": math.ceil((answer_s or 0) * 1000),
    }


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
