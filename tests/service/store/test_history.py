import random
import statistics
from datetime import timedelta

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from optimizer.history import EPOCH, History
from service.errors import ServiceError
from service.jobs.recorded import read_and_call
from service.store import queries, rollups, schema
from service.store.engines import whereabouts
from service.store.intervals import put_history
from service.store.journal import Journal
from tests.support.sites import MIDNIGHT
from tests.support.store import everything, execute, sample

QUARTER, HOUR, DAY = timedelta(minutes=15), timedelta(hours=1), timedelta(days=1)


def load(values, step=HOUR, start=MIDNIGHT):
    return History(start, step, {"load_kw": values})


def figures(database, start, end, points, **options):
    found = queries.downsampled(database, ["load_kw"], start, end, points, **options)
    return list(zip(*(values["load_kw"] for values in (found.mean, found.least, found.most)), strict=True))


def test_storing_a_history_twice_changes_nothing(database):
    history = History(MIDNIGHT, QUARTER, {"load_kw": [0.1, None, 3.0] * 800, "pv_kw": [float("nan"), 2.0]})
    assert put_history(database, history) == 1601
    before = everything(database)
    assert put_history(database, history) == 0
    assert everything(database) == before
    assert queries.next_rows(database, ["load_kw"], MIDNIGHT, MIDNIGHT + 99 * DAY, QUARTER) == load(
        history.series["load_kw"], QUARTER
    )


def test_a_history_replaces_what_it_covers_and_its_gaps_replace_nothing(database):
    put_history(database, load([9.0] * 12, QUARTER))
    assert put_history(database, load([1.0, None, 2.0])) == 2
    assert queries.history(database, ["load_kw"], MIDNIGHT, HOUR, 3).series == {"load_kw": [1, 9, 2]}
    assert figures(database, MIDNIGHT, MIDNIGHT + DAY, 1) == [(4, 1, 9)]
    put_history(database, load([None, 3.0]))
    assert figures(database, MIDNIGHT, MIDNIGHT + DAY, 1) == [(2, 1, 3)]


def test_a_history_that_fails_at_the_end_stores_nothing(database):
    put_history(database, load([1.0]))
    before = everything(database)

    def fail(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO rollups"):
            raise OperationalError(None, None, OSError("disk full"))

    event.listen(database, "before_cursor_execute", fail)
    with pytest.raises(ServiceError, match="nothing was stored: disk full"):
        put_history(database, load([2.0] * 3000))
    assert everything(database) == before


@pytest.mark.parametrize("raw", [False, True])
async def test_buckets_agree_with_plain_arithmetic_however_much_is_rolled_up(database, clock, raw):
    chance, journal = random.Random(1), Journal(database, clock)
    values = {MIDNIGHT + index * QUARTER: chance.uniform(-5, 5) for index in range(960) if not 200 < index < 400}
    times = chance.sample(sorted(values), len(values))  # as from a clock that is set back and forth
    for part in (times[:300], times[300:600], times[600:]):
        rollups.roll_up(database)
        for time in part:
            if raw:
                sample(journal, values[time], time=time)
                sample(journal, None, time=time)
            else:
                journal.add(schema.intervals, time=time, seconds=900, series="load_kw", value=values[time])
        await journal.flush()
    for points in (1, 4, 11, 25, 45, 130, 300, 1000):
        found = queries.downsampled(database, ["load_kw"], MIDNIGHT + HOUR, MIDNIGHT + 10 * DAY, points, raw=raw)
        assert points / 2.5 < len(found.time) <= points
        assert found.time[0] <= MIDNIGHT + HOUR and found.time[-1] + found.step >= MIDNIGHT + 10 * DAY
        for index, start in enumerate(found.time):
            inside = [value for time, value in values.items() if start <= time < start + found.step]
            expected = (statistics.mean(inside), min(inside), max(inside)) if inside else (None,) * 3
            assert [part["load_kw"][index] for part in (found.mean, found.least, found.most)] == pytest.approx(expected)


def test_a_long_chart_needs_only_the_roll_ups(database):
    put_history(database, load([1.0, 3.0] * 24 * 20))
    execute(database, "DELETE FROM intervals")
    assert figures(database, MIDNIGHT, MIDNIGHT + 40 * DAY, 50) == [(2, 1, 3)] * 40


def test_buckets_are_no_shorter_than_the_rows(database):
    put_history(database, load([1.0, 2.0]))
    assert figures(database, MIDNIGHT, MIDNIGHT + 3 * HOUR, 500) == [(1, 1, 1), (2, 2, 2), (None, None, None)]
    assert figures(database, MIDNIGHT, MIDNIGHT, 500) == []


def test_weather_from_before_1970_falls_into_its_own_day(database):
    put_history(database, load([1.0, 5.0], start=EPOCH - HOUR))
    assert figures(database, EPOCH - DAY, EPOCH + DAY, 2) == [(1, 1, 1), (5, 5, 5)]


def test_minutes_are_read_as_hours_in_stretches_of_few_rows(database, monkeypatch):
    monkeypatch.setattr(queries, "MOST_ROWS", 150)
    put_history(database, load([float(minute // 60) for minute in range(300)], timedelta(minutes=1)))
    span = ["load_kw"], MIDNIGHT, MIDNIGHT + DAY, HOUR
    assert queries.next_rows(database, *span) == load([0, 1])
    assert queries.whole_history(database, *span) == load([0, 1, 2, 3, 4])


def test_a_jobs_own_process_finds_the_services_history(database):
    put_history(database, load([1.0, 2.0]))
    query = ["load_kw"], MIDNIGHT, MIDNIGHT + DAY, HOUR
    assert read_and_call("builtins:slice", None, whereabouts(database), query).stop == load([1, 2])


def test_a_packed_history_has_nan_in_its_gaps_and_between_its_stretches(database, monkeypatch):
    monkeypatch.setattr(queries, "MOST_STEPS", 3)
    put_history(database, load([1.0, None, 3.0, None, None, 6.0]))
    packed = queries.whole_history(database, ["load_kw"], MIDNIGHT, MIDNIGHT + DAY, HOUR, packed=True)
    assert list(map(str, packed.series["load_kw"])) == ["1.0", "nan", "3.0", "nan", "nan", "6.0"]
