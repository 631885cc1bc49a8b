"""A backup is an SQLite database of one moment, whichever database it is taken from."""

import shutil
from pathlib import Path

from sqlalchemy import JSON, Connection, Engine, MetaData, Text, cast, select, type_coerce
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.types import NullType

from service.errors import ServiceError
from service.store import versions
from service.store.engines import (
    cause,
    is_sqlite,
    open_file,
    outside_transaction,
    place,
    snapshot,
    sqlite_bytes,
    unhurried,
)
from service.store.files import replacing

BACKUPS = "backups"  # in the data folder
CHUNK_ROWS, CHUNK_DOCUMENTS = 5000, 50


class BackupError(ServiceError):
    pass


def write_backup(engine: Engine, path: Path) -> None:
    """It does not hold up the service. The file appears only when it is whole and has passed a check."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            (_from_sqlite if is_sqlite(engine) else _from_postgresql)(engine, draft)
            if found := damage(draft):
                raise BackupError(f"{place(engine)}: is damaged ({found}). Restore the last backup")
    except (OSError, SQLAlchemyError) as error:
        why = error.strerror if isinstance(error, OSError) else cause(error)
        raise BackupError(f"{place(engine)}: cannot be backed up to {path}: {why}") from None


def damage(path: Path) -> str | None:
    with open_file(path) as engine, engine.connect() as connection:
        verdict = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()
    return None if verdict == "ok" else " ".join(str(verdict).split())


def _tables_of(connection: Connection) -> MetaData:
    """As they are in the database, which may be of an earlier revision than the schema module."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name != "alembic_version")
    return found


def copy_rows(source: Connection, target: Connection, tables: MetaData) -> None:
    """As the drivers give and take them. Parsing each time and document, to write it out again, is most of the work."""
    marker = "?" if is_sqlite(target) else "%s"
    for table in tables.sorted_tables:
        size = CHUNK_DOCUMENTS if any(isinstance(column.type, JSON) for column in table.c) else CHUNK_ROWS
        plain = select(*(cast(c, Text) if isinstance(c.type, JSON) else type_coerce(c, NullType) for c in table.c))
        names = ", ".join(target.dialect.identifier_preparer.quote(column.name) for column in table.c)
        insert = f"INSERT INTO {table.name} ({names}) VALUES ({', '.join([marker] * len(table.c))})"
        with source.execute(plain.execution_options(yield_per=size)) as rows:
            for chunk in rows.partitions():
                target.exec_driver_sql(insert, [tuple(row) for row in chunk])


def _from_sqlite(engine: Engine, draft: Path) -> None:
    used, _ = sqlite_bytes(engine)
    if (free := shutil.disk_usage(draft.parent).free) < used:  # trying would fill the disk under the service
        raise OSError(0, f"it takes {used / 1e6:.0f} MB, and {free / 1e6:.0f} MB are free")
    outside_transaction(engine, "VACUUM INTO ?", str(draft))


def _from_postgresql(engine: Engine, draft: Path) -> None:
    revision = versions.revision_of(engine)
    with snapshot(engine) as source, unhurried(source), open_file(draft) as file, file.begin() as target:
        versions.upgrade(target, revision or "base")
        copy_rows(source, target, _tables_of(target))
