import json
from enum import StrEnum
from typing import Annotated

import typer

from service.cli import options
from service.errors import InputError

LONGEST_NAME = 100

app = typer.Typer(no_args_is_help=True, help="Manage the API's tokens.")


class RoleChoice(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


def _holder(name: str) -> str:
    if not (0 < len(name.strip()) <= LONGEST_NAME and name.isprintable()):
        raise typer.BadParameter(f"must be 1 to {LONGEST_NAME} printable characters")
    return name.strip()


@app.command()
def create(
    name: Annotated[
        str | None, typer.Option(help="Who holds it; the role by default. The event log names them.")
    ] = None,
    role: Annotated[RoleChoice, typer.Option(help="A viewer may only read.")] = RoleChoice.OPERATOR,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Print a new token. Only its hash is stored, so it cannot be shown again."""
    from service.store.database import open_database
    from service.store.tokens import create_token

    holder = role.value if name is None else _holder(name)
    with open_database(data_dir, database_url) as database:
        typer.echo(create_token(database, holder, role.value))


@app.command("list")
def list_tokens(
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
    as_json: options.Json = False,
) -> None:
    """Show who holds a token, and who held one."""
    from service.store.database import open_database
    from service.store.tokens import all_tokens

    with open_database(data_dir, database_url) as database:
        tokens = list(all_tokens(database).values())
    if as_json:
        typer.echo(json.dumps({"tokens": [vars(token) for token in tokens]}, default=lambda t: f"{t:%FT%TZ}"))
        return
    width = max((len(token.name) for token in tokens), default=0)
    for token in tokens:
        end = f", revoked {token.revoked:%F %R} UTC" if token.revoked else ""
        typer.echo(f"{token.name:{width}}  {token.role:8}  created {token.created:%F %R} UTC{end}")
    if not tokens:
        typer.echo("There are no tokens. `gridhelm token create` makes one")


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", callback=_holder, help="A holder in `token list`.")],
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Revoke every token of one holder. A running service refuses them from its next request."""
    from service.store.database import open_database
    from service.store.tokens import all_tokens, revoke_tokens

    with open_database(data_dir, database_url) as database:
        if not (count := revoke_tokens(database, name)):
            holders = sorted({token.name for token in all_tokens(database).values() if not token.revoked})
            raise InputError(f"{name!r} holds no token. The holders are: {', '.join(holders) or 'none'}")
    typer.echo(f"Revoked {count} token{'s' * (count > 1)} of {name}")
