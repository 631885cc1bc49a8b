"""What the forecaster is given to learn from, and how it is scored."""

from datetime import timedelta

import pytest

from optimizer.history import History
from service.field.readings import Readings
from service.field.recorder import Recorder
from service.planning.messages import Forecast, SeriesForecast
from service.planning.scores import Score, Scoreboard
from service.store import queries, schema
from service.store.journal import Journal
from tests.support.estimates import StandInControl
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)


async def test_a_step_that_was_partly_curtailed_or_cut_off_is_a_gap(database, clock):
    journal, readings = Journal(database, clock), Readings(["pv_kw", "load_kw", "load_on"], clock)
    control = StandInControl(make_site(), readings, clock, {"pv_limit_kw": 10})
    recorder = Recorder(make_site(), readings, control, journal, clock)
    free, held = {"pv_kw": 4, "load_kw": 6, "load_on": 1}, {"pv_kw": 10, "load_kw": 0, "load_on": 0}
    for minute in range(121):
        clock.elapsed_s = 60 * minute
        readings.update(held if 58 <= minute < 80 else free)
        control.cycle()
        recorder.record()
    await journal.flush()
    recorded = queries.history(database, ["pv_kw", "load_kw"], MIDNIGHT, HOUR, 2)
    assert recorded.series == {"pv_kw": [4, None], "load_kw": [6, None]}
    assert recorder.unconstrained(free) == free | {"pv_available_kw": 4}
    readings.update(held)
    control.cycle()
    assert recorder.unconstrained(held) == {"pv_kw": 10, "load_on": 0}


async def test_history_is_read_in_stretches_that_skip_what_was_never_recorded(database, clock):
    journal, end = Journal(database, clock), MIDNIGHT + 9000 * HOUR
    for hour in (5, 7, 8000):
        journal.add(schema.intervals, time=MIDNIGHT + hour * HOUR, seconds=3600, series="load_kw", value=hour)
    await journal.flush()
    first = queries.next_rows(database, ["load_kw"], MIDNIGHT, end, HOUR)
    second = queries.next_rows(database, ["load_kw"], first.end, end, HOUR / 2)
    assert first == History(MIDNIGHT + 5 * HOUR, HOUR, {"load_kw": [5, None, 7]})
    assert second == History(MIDNIGHT + 8000 * HOUR, HOUR / 2, {"load_kw": [8000, 8000]})
    assert queries.next_rows(database, ["load_kw"], second.end, end, HOUR) is None


def test_scores_count_neither_gaps_nor_the_night():
    board = Scoreboard(HOUR)
    load = SeriesForecast([5.0] * 23 + [7.0], [4.0] * 24, [8.0] * 24, "own")
    night = SeriesForecast([0.0] * 24, [0.0] * 24, [0.0] * 24, "own")
    for hour in range(3):
        board.expect(Forecast(MIDNIGHT + hour * HOUR, {"load_kw": load, "pv_kw": night}))
    board.observe(History(MIDNIGHT, HOUR, {"load_kw": [6.0, None, 12.0] + [4.0] * 21, "pv_kw": [0.0] * 24}))
    assert board.scores() == {
        ("load_kw", "1h"): Score(outcomes=2, rms_error=pytest.approx(5), bias=-4, coverage=0.5),
        ("load_kw", "24h"): Score(outcomes=1, rms_error=3, bias=3, coverage=1),
    }
