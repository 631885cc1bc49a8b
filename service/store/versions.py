"""The database's version, and bringing it up to this program's."""

import logging
from functools import cache
from pathlib import Path
from weakref import WeakSet

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine

import migrations
from service.errors import ServiceError
from service.store.engines import folder_of, place, unhurried, use_log, writing

SCRIPTS = Path(migrations.__file__).parent
BACKUPS = "backups"  # in the data folder

log = logging.getLogger("gridhelm")
_backed_up: WeakSet[Engine] = WeakSet()  # a migration that fails is tried again and again, and its backup need not be


class NewerError(ServiceError):
    pass


def revision_of(engine: Engine) -> str | None:
    """None for an empty database. One that this program does not know is refused, and nothing is written."""
    with engine.connect() as connection:
        found = MigrationContext.configure(connection).get_current_heads()
    if len(found) > 1 or not set(found) <= set(_revisions(SCRIPTS)):
        raise NewerError(
            f"{place(engine)}: was written by a newer gridhelm (revision {', '.join(found)}; this one knows up to "
            f"{head()}), and is left as it is. Install that version again, or restore a backup from before it"
        )
    return found[0] if found else None


def head() -> str:
    return _revisions(SCRIPTS)[0]


def migrate(engine: Engine) -> None:
    """All or nothing, and only after a backup."""
    from service.store.backup import write_backup  # which builds its file's tables with this module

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


def upgrade(connection: Connection, revision: str) -> None:
    config = _config(SCRIPTS)
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def _config(scripts: Path) -> Config:
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config


@cache
def _revisions(scripts: Path) -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config(scripts)).walk_revisions()]
