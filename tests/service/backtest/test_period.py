from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from optimizer.history import History
from service.backtest.period import prepare
from service.errors import InputError
from service.files.series import Log
from tests.support.backtests import DAY, HOUR, period_of
from tests.support.sites import COOLED, MIDNIGHT, make_site

SITE = make_site()


def counting(count, step=HOUR, start=MIDNIGHT, gaps=()):
    """Each row's load is its index."""
    load_kw = [None if index in gaps else index for index in range(count)]
    return History(start, step, {"load_kw": load_kw, "pv_kw": [20] * count})


@pytest.mark.parametrize(("days", "learnt"), [(2, 1), (20, 5), (200, 28)])
def test_by_default_a_quarter_of_the_history_is_to_learn_from_and_four_weeks_at_most(days, learnt):
    period = period_of(SITE, counting(24 * days), None)
    assert (period.time(0), len(period), period.warnings) == (MIDNIGHT + learnt * DAY, 24 * (days - learnt), [])


def test_the_default_start_is_a_midnight_on_site():
    site = make_site(site={"timezone": "Asia/Kolkata"})
    period = period_of(site, counting(72, start=MIDNIGHT + HOUR / 2), None)
    assert (period.time(0), period.series["load_kw"][0]) == (datetime(2026, 3, 20, 18, 30, tzinfo=UTC), 18)


def test_a_gap_repeats_an_earlier_week_or_day_and_stays_a_gap_in_the_past():
    period = period_of(SITE, counting(240, gaps={1, 5, 30, 200}), MIDNIGHT + 2 * HOUR)
    assert period.past.series["load_kw"] == [0, None]
    assert period.series["load_kw"][period.gaps].tolist() == [4, 30 - 24, 200 - 168]
    assert "load_kw is missing in 3 of 238 intervals, first at 2026-03-20 05:00" in period.warnings[0]


def test_a_finer_history_is_averaged_to_the_sites_step():
    period = period_of(SITE, counting(9, HOUR / 4))
    assert period.series["load_kw"].tolist() == [1.5, 5.5]
    assert "step of 15 minutes" in period.warnings[0]


def test_an_interval_of_a_coarser_history_is_not_split():
    period = period_of(make_site(planning={"step_minutes": 15}), counting(3))
    assert (len(period), period.system.planning.step, period.system.planning.steps) == (3, HOUR, 24)
    assert "steps by 60" in period.warnings[0]


def test_pv_is_scaled_with_its_rating_in_the_past_too():
    log = Log(Path("history.csv"), counting(3), [])
    period = prepare(make_site(pv={"rated_kw": 45}), log, MIDNIGHT + HOUR, recorded_on=SITE)
    assert (period.past.series["pv_kw"], period.series["pv_kw"].tolist()) == ([30], [30, 30])


def test_pv_above_its_rating_and_a_missing_temperature_are_reported():
    period = period_of(make_site(pv={"rated_kw": 15}, battery=COOLED), counting(2))
    assert (period.series["pv_kw"].tolist(), period.series["ambient_c"].tolist()) == ([15, 15], [25, 25])
    assert len(period.warnings) == 2


@pytest.mark.parametrize(
    ("history", "start", "end", "message"),
    [
        (counting(47), None, None, "47 hours are too short"),
        (counting(48), MIDNIGHT - HOUR, None, "runs from 2026-03-20 00:00 up to 2026-03-22 00:00, and --from"),
        (counting(48), MIDNIGHT + 2 * DAY, None, "--from 2026-03-22 00:00 lies outside"),
        (counting(48), None, MIDNIGHT + 3 * DAY, "--to 2026-03-23 00:00 lies outside"),
        (counting(48), MIDNIGHT + DAY, MIDNIGHT + DAY, "must come before --to"),
        (counting(48), MIDNIGHT + 47 * HOUR, None, "under two steps"),
        (counting(2, timedelta(minutes=1)), MIDNIGHT, None, "under two steps"),
        (counting(48, gaps=range(30, 47)), None, None, "load_kw is missing in 17 of 24 intervals"),
        (counting(30, DAY), None, None, "step of 24 hours, too coarse"),
    ],
)
def test_a_period_that_cannot_be_run_is_refused_with_the_cause(history, start, end, message):
    with pytest.raises(InputError, match=message):
        period_of(SITE, history, start, end)
