"""Putting a backup in a database's place. What was there is kept."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine, func, select
from sqlalchemy.exc import SQLAlchemyError

from service.errors import InputError, ServiceError
from service.store import copies, memory, schema, versions
from service.store.backlog import is_behind
from service.store.backup import copy_rows, damage, write_backup
from service.store.engines import FILE_NAME, cause, folder_of, is_sqlite, open_file, place, writing
from service.store.files import replacing


def restore(engine: Engine, backup: Path, aside: Path) -> list[str]:
    """The service must be stopped. A database that was there goes to the file `aside`. Returns notes for the user."""
    try:
        with TemporaryDirectory(prefix=".restore-", dir=folder_of(engine)) as folder:
            draft = Path(folder) / FILE_NAME
            _prepare(backup, draft)
            with open_file(draft) as file:
                notes = memory.carry_restraints(engine, file)
            if (_into_sqlite if is_sqlite(engine) else _into_postgresql)(engine, draft, aside):
                notes.append(f"The database that it replaces is in {aside}")
        if not is_behind(engine):  # else they are copies of rows that will follow
            copies.discard_all(engine, but=(memory.MODE, memory.LOCKOUTS, memory.INSTALLED))
        return notes
    except (OSError, SQLAlchemyError) as error:
        raise ServiceError(f"{place(engine)}: cannot be restored: {cause(error)}") from None


def _prepare(backup: Path, draft: Path) -> None:
    """A checked copy at this program's revision. The backup itself is only read."""
    try:
        if not backup.is_file():
            raise InputError(f"{backup}: there is no such file")
        backup.open("rb").close()
    except PermissionError:  # as on a new PC, where the service's user has another number
        advice = "A backup is for its owner alone: chown it to the service's user, in a folder that they may enter"
        raise InputError(f"{backup}: cannot be read. {advice}") from None
    shutil.copyfile(backup, draft)
    if (log := Path(f"{backup}-wal")).exists():  # a database that was set aside after a crash
        shutil.copyfile(log, f"{draft}-wal")
    with open_file(draft) as file:
        try:
            if found := damage(draft):
                raise InputError(f"{backup}: is damaged ({found}). Use another backup")
            if versions.revision_of(file) is None:
                raise InputError(f"{backup}: is not a backup of gridhelm")
        except SQLAlchemyError as error:
            raise InputError(f"{backup}: is not a backup of gridhelm, or is damaged: {cause(error)}") from None
        except versions.NewerError:
            raise InputError(f"{backup}: was written by a newer gridhelm. Restore it with that version") from None
        with file.begin() as connection:
            versions.upgrade(connection, versions.head())


def _into_sqlite(engine: Engine, draft: Path, aside: Path) -> bool:
    """The old files are moved and not read, since they may be damaged or of a newer version."""
    current = folder_of(engine) / FILE_NAME
    existed = current.exists()
    aside.parent.mkdir(exist_ok=True)
    with replacing(current) as new:
        draft.replace(new)
        for suffix in ("", "-wal", "-shm", "-journal"):
            if (old := Path(f"{current}{suffix}")).exists():
                shutil.move(old, f"{aside}{suffix}")
    return existed


def _into_postgresql(engine: Engine, draft: Path, aside: Path) -> bool:
    try:
        existed = versions.revision_of(engine) is not None
    except versions.NewerError:
        raise ServiceError(
            f"{place(engine)}: was written by a newer gridhelm. Restore into an empty database"
        ) from None
    if existed:
        write_backup(engine, aside)
    with open_file(draft) as file, file.connect() as source, writing(engine) as target:
        versions.upgrade(target, versions.head())
        tables = schema.metadata
        for table in reversed(tables.sorted_tables):
            target.execute(table.delete())
        copy_rows(source, target, tables)
        for table in tables.sorted_tables:
            if "id" in table.c:
                following = select(func.coalesce(func.max(table.c.id), 0) + 1).scalar_subquery()
                target.execute(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), following, False)))
    return existed
