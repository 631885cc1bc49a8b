"""What the service takes up again after a restart."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Engine, select

from service.store import schema


@dataclass(frozen=True)
class Memory:
    mode: str | None  # the operator's last choice, unless the site file's mode has been changed since
    lockouts: dict[str, str]  # the cause, by genset
    last_reading: datetime | None


def recall(engine: Engine, site_mode: str) -> Memory:
    modes, lockouts, readings = schema.modes, schema.lockouts, schema.readings
    with engine.connect() as connection:
        last = connection.execute(select(modes).order_by(modes.c.id.desc()).limit(1)).mappings().first()
        rows = connection.execute(select(lockouts).order_by(lockouts.c.id)).mappings()
        causes = {row["genset"]: row["cause"] for row in rows}
        last_reading = connection.scalar(select(readings.c.time).order_by(readings.c.id.desc()).limit(1))
    mode = last["mode"] if last and last["site_mode"] == site_mode else None
    return Memory(mode, {genset: cause for genset, cause in causes.items() if cause}, last_reading)
