"""API tokens. They are random enough that a plain hash is all the protection that they need."""

import hashlib
import secrets
from datetime import UTC, datetime

from sqlalchemy import Engine, select

from service.store.schema import tokens


def create_token(engine: Engine, name: str) -> str:
    token = f"gh_{secrets.token_urlsafe(32)}"
    with engine.begin() as connection:
        connection.execute(tokens.insert().values(time=datetime.now(UTC), name=name, sha256=_digest(token)))
    return token


def token_name(engine: Engine, token: str) -> str | None:
    """The name that the token was created under, or None if there is no such token."""
    with engine.connect() as connection:
        name: str | None = connection.scalar(select(tokens.c.name).where(tokens.c.sha256 == _digest(token)))
    return name


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
