"""Readings, intervals, plans, setpoints, events, modes, lock-outs, tokens, kept documents and roll-ups."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TABLES: dict[str, dict[str, Any]] = {
    "readings": {"series": sa.Text, "value": sa.Double, "quality": sa.Text},
    "intervals": {"seconds": sa.Integer, "series": sa.Text, "value": sa.Double},
    "plans": {"document": sa.JSON},
    "setpoints": {"device": sa.Text, "series": sa.Text, "value": sa.Double, "reason": sa.Text},
    "events": {"level": sa.Text, "kind": sa.Text, "message": sa.Text},
    "modes": {"mode": sa.Text, "site_mode": sa.Text},
    "lockouts": {"genset": sa.Text, "cause": sa.Text},
    "tokens": {"name": sa.Text, "sha256": sa.Text},
}


def upgrade() -> None:
    for table, columns in TABLES.items():
        op.create_table(
            table,
            sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
            sa.Column("time", sa.BigInteger, nullable=False),
            *(sa.Column(name, kind, nullable=name == "value") for name, kind in columns.items()),
        )
        op.create_index(f"ix_{table}_time", table, ["time"])
    op.add_column("tokens", sa.Column("role", sa.Text, nullable=False, server_default="operator"))
    op.add_column("tokens", sa.Column("revoked", sa.BigInteger))
    op.create_table(
        "kept", sa.Column("name", sa.Text, primary_key=True), sa.Column("document", sa.JSON, nullable=False)
    )
    op.create_table(
        "rollups",
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("seconds", sa.Integer, primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("series", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("total", "weight", "least", "most")),
        sqlite_with_rowid=False,
    )
