"""Looking into a database, and tampering with it."""

from sqlalchemy import select

from service.store import schema


def execute(database, statement):
    with database.begin() as connection:
        connection.exec_driver_sql(statement)


def column(database, table, name):
    """Oldest first."""
    with database.connect() as connection:
        return list(connection.scalars(select(table.c[name]).order_by(*table.primary_key)))


def messages(database):
    return column(database, schema.events, "message")


def everything(database):
    with database.connect() as connection:
        return {
            name: sorted(connection.execute(select(table)).all(), key=repr)
            for name, table in schema.metadata.tables.items()
        }


def sample(journal, value, series="load_kw", **more):
    journal.add(schema.readings, series=series, value=value, quality="bad" if value is None else "good", **more)
