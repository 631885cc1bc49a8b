"""API tokens. They are random enough that a plain hash is all the protection that they need."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from sqlalchemy import Connection, Engine, select

from service.codes import EventCode, Parameter
from service.store.engines import writing
from service.store.events import event_row
from service.store.schema import events, tokens

Role = Literal["viewer", "operator"]


@dataclass(frozen=True)
class Token:
    name: str
    role: Role
    created: datetime
    revoked: datetime | None


def create_token(engine: Engine, name: str, role: Role = "operator") -> str:
    secret, now = f"gh_{secrets.token_urlsafe(32)}", datetime.now(UTC)
    with writing(engine) as connection:
        connection.execute(tokens.insert().values(time=now, name=name, role=role, sha256=digest(secret)))
        _audit(connection, now, EventCode.TOKEN_CREATED, holder=name, role=role)
    return secret


def revoke_tokens(engine: Engine, name: str) -> int:
    """Revoke every token of this holder, and say how many that were. The rows stay, as a record."""
    now, held = datetime.now(UTC), (tokens.c.name == name) & tokens.c.revoked.is_(None)
    with writing(engine) as connection:
        if count := connection.execute(tokens.update().where(held).values(revoked=now)).rowcount:
            _audit(connection, now, EventCode.TOKENS_REVOKED, holder=name)
    return count


def all_tokens(engine: Engine) -> dict[str, Token]:
    """By digest, oldest first."""
    with engine.connect() as connection:
        rows = connection.execute(select(tokens).order_by(tokens.c.id))
        return {row.sha256: Token(row.name, row.role, row.time, row.revoked) for row in rows}


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def _audit(connection: Connection, now: datetime, code: EventCode, **parameters: Parameter) -> None:
    connection.execute(events.insert().values(time=now, **event_row(code, parameters)))
