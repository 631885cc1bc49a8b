import pickle
from datetime import timedelta

import numpy as np
import pytest

from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)
GRID = {"import_max_kw": 20, "import_price": 0.2}


def taught(grid_on, end=MIDNIGHT, step=HOUR, **tables):
    forecaster = Forecaster(make_site(**{"grid": GRID} | tables))
    rows = [None if np.isnan(value) else float(value) for value in grid_on]
    forecaster.learn(History(end - len(rows) * step, step, {"grid_on": rows}))
    return forecaster


def rates(forecaster, start=MIDNIGHT, **latest):
    return forecaster.outlook(start, {"load_kw": 5.0, **latest}).outages


def chain(failure, recovery, hours, seed=0):
    on, states = True, []
    for draw in np.random.default_rng(seed).random(hours):
        on = draw >= failure if on else draw < recovery
        states.append(on)
    return np.array([*states[:-1], True], float)


def outages_of(hours, days):
    """At random times, and never two in a row."""
    gaps = np.random.default_rng(1).integers(10, 80, days)
    return np.concatenate([np.r_[np.zeros(hours), np.ones(gap)] for gap in gaps])[-24 * days :]


def test_a_grid_that_never_failed_has_no_rates():
    assert rates(taught(np.ones(200))) is None
    assert rates(taught(np.full(200, np.nan))) is None


def test_an_island_has_no_rates():
    forecaster = Forecaster(make_site())
    forecaster.learn(History(MIDNIGHT - 48 * HOUR, HOUR, {"grid_on": [0.0] * 48}))
    assert rates(forecaster) is None


@pytest.mark.parametrize("seed", range(3))
def test_outages_at_random_give_the_chain_s_rates_at_every_hour(seed):
    found = rates(taught(chain(0.03, 0.25, 24 * 200, seed)))
    assert found.failure == pytest.approx(np.full(24, 0.03), rel=0.3)
    assert found.recovery == pytest.approx(np.full(24, 0.25), rel=0.3)


def test_scheduled_load_shedding_is_expected_at_its_hour_after_a_week():
    found = rates(taught(np.tile(np.r_[np.ones(18), np.zeros(3), np.ones(3)], 7)))
    assert found.failure[18] > 0.9
    assert np.delete(found.failure, [18, 19, 20, 21]).max() < 0.01
    assert found.recovery[19:22] == pytest.approx([0, 0, 1], abs=0.05)


def test_a_schedule_is_learnt_to_the_step():
    day = np.r_[np.ones(74), np.zeros(8), np.ones(14)]  # from 18:30
    found = rates(taught(np.tile(day, 14), step=HOUR / 4, planning={"step_minutes": 15, "horizon_hours": 24}))
    assert found.failure[72:75] == pytest.approx([0, 0, 1], abs=0.1)


def test_an_outage_under_way_ends_at_the_age_that_others_did():
    before = outages_of(6, days=60)
    just_begun = rates(taught(before), grid_on=0.0)
    assert just_begun.recovery[1:7] == pytest.approx([0, 0, 0, 0, 0, 1], abs=0.05)
    four_hours_old = rates(taught(np.r_[before, np.zeros(4)]))
    assert four_hours_old.recovery[:3] == pytest.approx([0, 0, 1], abs=0.05)
    assert four_hours_old.recovery[-1] == pytest.approx(1 / 6, rel=0.2)  # by then, it would be another outage
    unrecorded = rates(taught(before), grid_on=0.0, grid_out_minutes=240.0)
    assert unrecorded.recovery[1:3] == pytest.approx([0, 1], abs=0.05)


def test_a_gap_is_neither_a_failure_nor_a_recovery():
    day = np.r_[np.ones(10), np.nan, np.zeros(10), np.nan, np.ones(2)]
    found = rates(taught(np.tile(day, 30)))
    assert found.failure.max() < 0.01
    assert found.recovery.max() < 0.01


def test_a_grid_that_was_mended_is_slowly_trusted_again():
    weak = chain(0.05, 0.3, 24 * 100)
    after = [rates(taught(np.r_[weak, np.ones(24 * days)])).failure.mean() for days in (0, 7, 365)]
    assert after[1] > 0.8 * after[0]
    assert after[2] < 0.1 * after[0]  # a plain mean would keep a fifth


def test_memory_does_not_grow_with_the_rows():
    short, long = (len(pickle.dumps(taught(chain(0.05, 0.3, 24 * days)))) for days in (20, 200))
    assert long < short + 100
