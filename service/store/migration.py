"""Bringing a site's database up to this program's revision."""

import logging
from weakref import WeakSet

from sqlalchemy import Engine

from service.store.backup import BACKUPS, write_backup
from service.store.engines import folder_of, place, unhurried, use_log, writing
from service.store.versions import head, revision_of, upgrade

log = logging.getLogger("gridhelm")
_backed_up: WeakSet[Engine] = WeakSet()  # a migration that fails is tried again and again, and its backup need not be


def migrate(engine: Engine) -> None:
    """All or nothing, and only after a backup."""
    revision = revision_of(engine)
    if revision not in (None, head()) and engine not in _backed_up:
        path = folder_of(engine) / BACKUPS / f"before-{head()}.db"
        log.warning("Migrating %s from revision %s to %s, after a backup to %s", place(engine), revision, head(), path)
        write_backup(engine, path)
        _backed_up.add(engine)
    use_log(engine)
    if revision != head():
        with writing(engine) as connection, unhurried(connection):
            upgrade(connection, head())
