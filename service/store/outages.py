"""The site's blackouts and the losses of its grid, read back from the codes of its events."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import Connection, select

from optimizer.history import EPOCH
from service.codes import EventCode
from service.store.schema import events

OutageKind = Literal["blackout", "grid"]
BOUNDS: dict[OutageKind, tuple[EventCode, EventCode]] = {
    "blackout": (EventCode.BLACKOUT_BEGAN, EventCode.BLACKOUT_ENDED),
    "grid": (EventCode.GRID_LOST, EventCode.GRID_BACK),
}
FOUND_AGAIN = timedelta(minutes=2)  # an outage that is reported so soon after a restart has gone on through it


@dataclass(frozen=True)
class Outage:
    kind: OutageKind
    start: datetime
    end: datetime | None = None  # None while it lasts
    end_seen: bool = False  # if not, `end` is only the restart that found it over, or the clock was set back
    cause: str | None = None  # of a blackout


def stretches(connection: Connection, kind: OutageKind, since: datetime = EPOCH) -> list[Outage]:
    """Each part of an outage that one run of the service knew of, in the order of the log.

    An outage can take this computer down too. Its stretch is then taken to end when the service starts again. If the
    outage is found again at once, the next stretch begins at that same moment. If the clock was set back, a stretch can
    end before its start.
    """
    codes = events.c.code.in_((*BOUNDS[kind], EventCode.SERVICE_STARTED))
    query = select(events.c.time, events.c.code, events.c.parameters).where(codes, events.c.time > since)
    return list(_stretches(kind, connection.execute(query.order_by(events.c.id))))


def outages(connection: Connection, kind: OutageKind) -> list[Outage]:
    """All that the log holds, oldest first. One that went on through restarts is listed once, with its first cause."""
    whole: list[Outage] = []
    for stretch in stretches(connection, kind):
        if stretch.end and stretch.end < stretch.start:  # the outage did happen, but its length is not known
            whole.append(replace(stretch, end=stretch.start, end_seen=False))
        elif whole and not whole[-1].end_seen and whole[-1].end == stretch.start:
            whole[-1] = replace(whole[-1], end=stretch.end, end_seen=stretch.end_seen)
        else:
            whole.append(stretch)
    return whole


def _stretches(kind: OutageKind, rows: Iterable[tuple[datetime, str, Any]]) -> Iterator[Outage]:
    began, ended = BOUNDS[kind]
    current: Outage | None = None
    restarted_at: datetime | None = None
    for time, code, parameters in rows:
        if code == began and current is None:
            goes_on = restarted_at is not None and timedelta() <= time - restarted_at <= FOUND_AGAIN
            current = Outage(kind, restarted_at if restarted_at and goes_on else time, cause=parameters.get("cause"))
        elif code != began and current:
            yield replace(current, end=time, end_seen=code == ended)
            current, restarted_at = None, None if code == ended else time
    if current:
        yield current
