"""Blackouts and losses of the grid, as the API lists them."""

from datetime import datetime, timedelta

import pytest

from service.codes import EventCode
from service.store import schema
from service.store.events import event_row
from tests.support.sites import MIDNIGHT

MINUTE = timedelta(minutes=1)
START, STOP = (EventCode.SERVICE_STARTED, {"mode": "auto"}), (EventCode.SERVICE_STOPPED, {})
CUT_OFF, DARK = ((EventCode.BLACKOUT_BEGAN, {"cause": cause}) for cause in ("cut_off", "unknown"))
LIT, LOST, BACK = (EventCode.BLACKOUT_ENDED, {}), (EventCode.GRID_LOST, {}), (EventCode.GRID_BACK, {})


@pytest.fixture
def listed(connect, database, clock):
    """Stores events, each at its minute, and gives each outage as its kind, minutes, whether seen to end, and cause."""

    def minute(time):
        return time and (datetime.fromisoformat(time) - MIDNIGHT) / MINUTE

    async def listed(log, **query):
        clock.offset = timedelta(days=1)
        with database.begin() as connection:
            rows = [{"time": MIDNIGHT + at * MINUTE, **event_row(*event)} for at, event in log]
            connection.execute(schema.events.insert(), rows)
        found = (await connect().get("/api/v1/outages", params=query)).json()["outages"]
        return [(one["kind"], minute(one["start"]), minute(one["end"]), one["end_seen"], one["cause"]) for one in found]

    return listed


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        ([(10, CUT_OFF), (13, LIT)], [(10, 13, True, "cut_off")]),
        ([(10, CUT_OFF)], [(10, None, False, "cut_off")]),
        ([(10, CUT_OFF), (11, STOP), (20, START), (21, DARK), (30, LIT)], [(10, 30, True, "cut_off")]),
        ([(10, CUT_OFF), (20, START), (21, DARK), (40, START), (41, DARK)], [(10, None, False, "cut_off")]),
        ([(10, CUT_OFF), (20, START), (30, DARK), (31, LIT)], [(30, 31, True, "unknown"), (10, 20, False, "cut_off")]),
        ([(10, CUT_OFF), (5, START)], [(10, 10, False, "cut_off")]),
    ],
    ids=["ended", "under way", "through a restart", "through two", "over by the restart", "a clock set back"],
)
async def test_a_blackout_is_listed_once(listed, log, expected):
    assert await listed([(0, START), *log]) == [("blackout", *outage) for outage in expected]


async def test_a_loss_of_the_grid_is_listed_apart_and_in_full_if_it_reaches_into_the_span(listed):
    log = [(1, DARK), (2, LIT), (10, LOST), (70, CUT_OFF), (75, LIT), (200, BACK), (300, LOST)]
    found = await listed(log, **{"from": "2026-03-20T01:00Z", "to": "2026-03-20T02:00Z"})
    assert found == [("blackout", 70, 75, True, "cut_off"), ("grid", 10, 200, True, None)]
