"""Free pages inside the SQLite file. No other program can take them, so the store goes on when the disk fills up."""

from contextlib import suppress

from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError

from service.store import files, retention, rollups, schema
from service.store.engines import folder_of, sqlite_bytes, writing

SPARE_BYTES = 4_000_000  # some hours of a typical site


def make_room(engine: Engine) -> None:
    """From the disk while it has plenty, and otherwise from the oldest detail."""
    if _has_room(engine):
        return
    if not files.is_low(folder_of(engine)):
        with suppress(OperationalError):  # a quota does not show in the disk's free space
            _grow(engine)
    if not _has_room(engine):
        with suppress(OperationalError):  # it needs room itself, and will have it next time
            rollups.roll_up(engine)
        for table in schema.DETAIL:
            while not _has_room(engine) and retention.delete_oldest(engine, table):
                pass


def _has_room(engine: Engine) -> bool:
    return sqlite_bytes(engine)[1] >= SPARE_BYTES


def _grow(engine: Engine) -> None:
    """The commit moves the pages from the log into the file, since they are more than `wal_autocheckpoint`'s 1000.

    Add no checkpoint after it. Before SQLite 3.51.3, a second one that meets another connection's commit can damage
    the file (the "WAL-reset bug").
    """
    with writing(engine) as connection:
        # Pages that are freed unwritten could stay a hole in the file, which takes no room on the disk.
        connection.exec_driver_sql("PRAGMA secure_delete = ON")
        try:
            connection.exec_driver_sql("INSERT INTO kept VALUES ('store:room', zeroblob(?))", (2 * SPARE_BYTES,))
            connection.exec_driver_sql("DELETE FROM kept WHERE name = 'store:room'")
        finally:
            connection.exec_driver_sql("PRAGMA secure_delete = OFF")
