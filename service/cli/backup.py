from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from service.cli import options
from service.errors import InputError, ServiceError


def backup(
    target: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A new file, or a folder; backups/ in the data folder.")
    ] = None,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Copy the database to a file, and print its path. The service can keep running."""
    from sqlalchemy.exc import DBAPIError

    from service.store.backlog import is_behind
    from service.store.backup import BACKUPS, write_backup
    from service.store.engines import COMMAND_BUSY_S, FILE_NAME, cause, connect, place
    from service.store.versions import revision_of

    if not database_url and not (data_dir / FILE_NAME).is_file():
        raise InputError(f"{data_dir}: holds no database. Give the service's --data-dir, or its --database-url")
    path = target if target and not target.is_dir() else _dated(target or data_dir / BACKUPS, "gridhelm")
    if path.exists():
        raise InputError(f"{path}: exists already. Choose another name")
    if target and not path.parent.is_dir():  # as when the stick is not mounted
        raise InputError(f"{path.parent}: there is no such folder")
    with connect(data_dir, database_url, COMMAND_BUSY_S) as engine:
        try:
            if revision_of(engine) is None:
                raise InputError(f"{place(engine)}: holds nothing of gridhelm's")
        except DBAPIError as error:
            raise ServiceError(f"{place(engine)}: cannot be opened: {cause(error)}") from None
        behind = is_behind(engine)
        write_backup(engine, path)
        if behind and is_behind(engine):
            lacking = "The newest rows have not reached the database, and so are not in the backup"
            typer.echo(f"Warning: {lacking}. They wait in {data_dir} until the service has written them", err=True)
    typer.echo(path)


def restore(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.", show_default=False)],
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Replace the database with a backup. Stop the service first. What was there is kept in backups/."""
    from service.store.backup import BACKUPS
    from service.store.database import sole_use
    from service.store.engines import COMMAND_BUSY_S, connect, place
    from service.store.restore import restore

    with connect(data_dir, database_url, COMMAND_BUSY_S) as engine, sole_use(data_dir, "Stop it first"):
        notes = restore(engine, source, _dated(data_dir / BACKUPS, "replaced"))
        typer.echo("\n".join([f"Restored {source} to {place(engine)}", *notes]))
    typer.echo("Tokens are as they were at the backup: revoke again any that you have revoked since")


def _dated(folder: Path, stem: str) -> Path:
    """A name that is free."""
    dated, number = f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}", 1
    path = folder / f"{dated}.db"
    while path.exists():
        number += 1
        path = folder / f"{dated}-{number}.db"
    return path
