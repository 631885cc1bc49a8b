"""How often the grid fails and for how long, from a log or from the site's own events."""

import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from service.codes import EventCode
from service.planning.outages import recorded_estimate
from service.store import queries, schema
from service.store.database import open_database
from service.store.events import event_row
from tests.support.backtests import DAY, HOUR, SITE_TEXT
from tests.support.commands import gridhelm
from tests.support.sites import CASES, MIDNIGHT, WEAK_GRID, make_site, needs_cases
from tests.support.stepped import Island

STARTED, GRID_LOST, GRID_BACK = EventCode.SERVICE_STARTED, EventCode.GRID_LOST, EventCode.GRID_BACK
DARK, LIT = EventCode.BLACKOUT_BEGAN, EventCode.BLACKOUT_ENDED
OUTAGE = {"daily_probability": 0.1, "duration_hours": 1}


def record(database, start, days, happenings):
    """The grid is watched for `days`. `happenings` are event codes, each after its hours from `start`."""
    events = [
        {"time": start + at * HOUR, **event_row(code, {"mode": "auto", "cause": "unknown"})}
        for at, code in [(0, STARTED), *happenings]
    ]
    rows = [{"time": start + n * HOUR, "seconds": 3600, "series": "grid_on", "value": 1} for n in range(24 * days)]
    with database.begin() as connection:
        connection.execute(schema.events.insert(), events)
        connection.execute(schema.intervals.insert(), rows)


def every_other_day(lengths):
    return [event for n, h in enumerate(lengths) for event in ((48 * n + 9, GRID_LOST), (48 * n + 9 + h, GRID_BACK))]


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TEXT + "[grid]\nimport_max_kw = 30\nimport_price = 0.2\n")
    return tmp_path / "site.toml"


@needs_cases
def test_the_real_log_has_its_published_figures(site_file):
    found = gridhelm("outages", site_file, CASES / "outages/grid-lost.csv", "--json").json
    assert found["outages"] == 413 - 1  # two of them overlap
    assert (3600 * found["median_hours"], 60 * found["mean_hours"]) == pytest.approx((149, 52), abs=1)
    assert 2 < found["duration_hours"] <= 3  # 38 took three hours or more, which is just under a tenth


@pytest.mark.parametrize(
    "text",
    [
        "start,duration\n2026-03-04 10:00,0:30\n2026-03-01 23:00,1h 50m\n2026-03-04 12:00,90s\n",
        "Start;End\n01.03.2026 23:00;02.03.2026 00:50\n04.03.2026 10:00;04.03.2026 10:30\n"
        "04.03.2026 12:00;04.03.2026 12:01:30\n05.03.2026 08:00;\n",
        "Alarm log\n\nAlarm,Time,Duration (min)\nGrid lost,2026-03-01 23:00,110\nLow battery,2026-03-02 00:00,999\n"
        "Grid lost,2026-03-04 10:00,30\nGrid lost,2026-03-04 10:10,5\nGrid lost,2026-03-04 12:00,1.5\n",
    ],
    ids=["lengths", "ends", "alarms"],
)
def test_a_log_gives_keys_that_the_site_file_takes(site_file, tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    printed = gridhelm("outages", site_file, tmp_path / "log.csv").out
    assert tomllib.loads(printed) == {"grid": {"outage": {"daily_probability": 0.5, "duration_hours": 2}}}
    assert "3 outages in 4 days, of 2.4 hours" in printed
    assert "rough guess" in printed
    site_file.write_text(site_file.read_text() + printed)
    assert gridhelm("check", site_file).code == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n", "needs a header"),
        ("start,duration\n", "holds no outage"),
        ("start,duration\n2026-03-01 10:00,5\n", "give the unit"),
        ("start,end\n2026-03-01 10:00,2026-03-01 09:00\n", "ends before it starts"),
        ("start,duration\nsoon,5m\n", "soon"),
        ("start,duration\n2026-03-01 10:00,400 days\n", "the limit is 366"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(site_file, tmp_path, text, words):
    (tmp_path / "log.csv").write_text(text)
    outcome = gridhelm("outages", site_file, tmp_path / "log.csv")
    assert outcome.code == 2
    assert words in outcome.err


def test_without_a_log_the_command_reads_the_sites_events(site_file, tmp_path):
    command = "outages", site_file, "--data-dir", tmp_path / "data", "--json"
    assert "holds no database" in gridhelm(*command).err
    with open_database(tmp_path / "data") as database:
        assert "holds no outage" in gridhelm(*command).err
        record(database, datetime.now(UTC) - 30 * DAY, 20, every_other_day([0.1] * 8 + [2.4, 9]))
    found = gridhelm(*command).json
    assert (found["daily_probability"], found["duration_hours"], found["warnings"]) == (0.5, 2.5, [])


@pytest.mark.parametrize(
    ("happenings", "hours"),
    [
        ([(1, GRID_LOST), (2, STARTED), (2.01, GRID_LOST), (4, GRID_BACK)], [3]),
        ([(1, GRID_LOST), (6, STARTED), (30, GRID_LOST), (31, GRID_BACK)], [5, 1]),
        ([(5, GRID_LOST), (3, GRID_BACK), (8, GRID_LOST), (9, GRID_BACK), (12, GRID_LOST)], [1]),
        ([(1, GRID_LOST), (2, DARK), (3, LIT), (4, GRID_BACK), (9, DARK), (20, LIT)], [3]),
    ],
    ids=["through a restart", "the computer went down too", "a clock set back, and one under way", "blackouts"],
)
def test_events_are_paired_into_outages(database, happenings, hours):
    record(database, MIDNIGHT, 2, happenings)
    found = recorded_estimate(database, make_site(grid=WEAK_GRID), MIDNIGHT + 2 * DAY)
    assert (found.outages, found.hours_down) == (len(hours), pytest.approx(sum(hours)))


@pytest.mark.parametrize(("learn", "count", "steps"), [(True, 10, 6 + 2), (True, 9, 6), (False, 10, 6)])
async def test_the_service_plans_for_its_own_outages_once_it_has_seen_enough(database, learn, count, steps):
    record(database, MIDNIGHT - timedelta(days=20), 20, every_other_day([2.4] * count))
    site = make_site(grid=WEAK_GRID | {"outage": OUTAGE | {"learn": learn}}, planning={"horizon_hours": 6})
    island = Island(site, database)
    island.run(10)
    plans = island.service.plans
    try:
        await plans.update()
    finally:
        await plans.worker.stop()
    assert len(plans.in_force().time) == steps
    said = "Planning for outages of 2.5 h on 50% of days, from 10 outages in 20 days"
    assert (said in await island.events()) == (steps > 6)


def test_a_log_can_be_stored_as_the_history_of_the_grid(site_file, tmp_path):
    log, data = tmp_path / "log.csv", tmp_path / "data"
    command = "outages", site_file, log, "--store", "--data-dir", data
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - 3 * DAY
    log.write_text(f"start,duration\n{start.isoformat()},1h 30m\n{(start + 4 * HOUR).isoformat()},15m\n")
    assert "needs a log of outages, and a site with a [grid]" in gridhelm("outages", site_file, "--store").err
    assert gridhelm(*command).code == 0
    with open_database(data) as database:
        stored = queries.history(database, ["grid_on"], start - 2 * HOUR, HOUR, 9).series["grid_on"]
    assert stored == [None, 1, 0, 0.5, 1, 1, 0.75, 1, None]
    log.write_text("start,duration\n2001-01-01 10:00,1h\n")
    assert "has no outage in the last 365 days" in gridhelm(*command).err
