"""JSON documents, each under a name, that survive a restart. The running service writes them with `Journal.keep`."""

from typing import Any

from sqlalchemy import Connection, Engine, select
from sqlalchemy.exc import SQLAlchemyError

from service.store import copies
from service.store.backlog import is_behind
from service.store.engines import upsert, writing
from service.store.schema import kept


def put(engine: Engine, name: str, document: Any) -> None:
    with writing(engine) as connection:
        write(connection, name, document)
    copies.discard(engine, name)


def get(engine: Engine, name: str) -> Any:
    """None if there is no such document. Raises SQLAlchemyError if neither the database nor a local copy can tell."""
    if is_behind(engine) and (copy := copies.load(engine, name)) is not None:
        return copy
    try:
        with engine.connect() as connection:
            return read(connection, name)
    except SQLAlchemyError:
        if (copy := copies.load(engine, name)) is None:
            raise
        return copy


def write(connection: Connection, name: str, document: Any) -> None:
    insert = upsert(connection, kept).values(name=name, document=document)
    connection.execute(
        insert.on_conflict_do_update(index_elements=["name"], set_={"document": insert.excluded.document})
    )


def read(connection: Connection, name: str) -> Any:
    return connection.scalar(select(kept.c.document).where(kept.c.name == name))
