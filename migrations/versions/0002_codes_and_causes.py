"""A code and parameters for each event, and a cause for each setpoint. Rows that are there get them from their text."""

import json
from functools import lru_cache

import sqlalchemy as sa
from alembic import op

from migrations.first_release import event_meaning, setpoint_cause

revision = "0002"
down_revision = "0001"

CHUNK_EVENTS, CHUNK_REASONS = 5000, 300


def upgrade() -> None:
    op.add_column("events", sa.Column("code", sa.Text, nullable=False, server_default="other"))
    op.add_column("events", sa.Column("parameters", sa.JSON, nullable=False, server_default="{}"))
    op.add_column("setpoints", sa.Column("cause", sa.Text))
    _fill_events(op.get_bind())
    _fill_setpoints(op.get_bind())


def _fill_events(connection: sa.Connection) -> None:
    """In chunks, since there may be a million. Most of so many are the same few messages again and again."""

    @lru_cache(CHUNK_EVENTS)
    def columns(kind: str, message: str) -> tuple[str, str]:
        meaning = event_meaning(kind, message)
        return meaning["code"], json.dumps(meaning["parameters"])

    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    select = f"SELECT id, kind, message FROM events WHERE id > {mark} ORDER BY id LIMIT {CHUNK_EVENTS}"
    update = f"UPDATE events SET code = {mark}, parameters = {mark} WHERE id = {mark}"
    last_id = -1
    while rows := connection.exec_driver_sql(select, (last_id,)).all():
        connection.exec_driver_sql(update, [(*columns(row.kind, row.message), row.id) for row in rows])
        last_id = rows[-1].id


def _fill_setpoints(connection: sa.Connection) -> None:
    """There are many rows but few reasons, so one pass over the table usually does."""
    setpoints = sa.table("setpoints", sa.column("reason", sa.Text), sa.column("cause", sa.Text))
    reasons = connection.scalars(sa.select(setpoints.c.reason).distinct()).all()
    for first in range(0, len(reasons), CHUNK_REASONS):
        causes = {reason: setpoint_cause(reason) for reason in reasons[first : first + CHUNK_REASONS]}
        update = setpoints.update().where(setpoints.c.reason.in_(causes))
        connection.execute(update.values(cause=sa.case(causes, value=setpoints.c.reason)))
