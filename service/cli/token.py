from typing import Annotated

import typer

from service.cli import options

app = typer.Typer(no_args_is_help=True, help="Manage the API's tokens.")


@app.command()
def create(
    name: Annotated[str, typer.Option(help="Who holds it. The event log names them.")] = "operator",
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
) -> None:
    """Print a new token. Only its hash is stored, so it cannot be shown again."""
    from service.store.database import open_database
    from service.store.tokens import create_token

    with open_database(data_dir) as database:
        typer.echo(create_token(database, name))
