"""The database's revision, as Alembic reads and raises it."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine

import migrations
from service.errors import ServiceError
from service.store.engines import place

SCRIPTS = Path(migrations.__file__).parent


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
