import pytest

from tests.optimizer.forecast.replay import DAY, aargau, el_espino, replay, rye, with_gaps
from tests.support.sites import needs_cases

pytestmark = needs_cases


def assert_sound(result, least, most):
    for name in ("load_kw", "pv_kw"):
        for hours in (1, 24):
            score = result.score(name, hours)
            assert least <= score["coverage"] <= most, (name, hours)
            assert score["rms"] < score["yesterday"], (name, hours)


@pytest.fixture(scope="module")
def village_year():
    return replay(*el_espino(), every=5)  # which comes round to every hour of the day


def test_a_villages_bands_cover_nine_in_ten_and_its_means_beat_yesterday(village_year):
    assert_sound(village_year, 0.87, 0.94)


def test_dull_days_and_heavy_nights_come_as_often_as_the_scenarios_say(village_year):
    assert village_year.beyond(0.05) == pytest.approx([0.05] * 4, abs=0.02)
    assert village_year.beyond(0.01) == pytest.approx([0.01] * 4, abs=0.008)


@pytest.mark.parametrize(("case", "every"), [(rye, 5), (aargau, 29)])
def test_other_climates_and_customers_need_no_other_settings(case, every):
    result = replay(*case(), every)
    assert_sound(result, 0.85, 0.94)
    assert result.beyond(0.05) == pytest.approx(0.05, abs=0.025)


def test_the_first_month_is_already_sound():
    site, history, *_ = el_espino()
    assert_sound(replay(site, history, history.start + DAY, history.start + 31 * DAY), 0.82, 0.97)


def test_weeks_without_data_leave_the_bands_honest():
    site, history, start, end = el_espino()
    result = replay(site, history, start, end, every=5, taught=with_gaps(history))
    for name in ("load_kw", "pv_kw"):
        assert 0.82 <= result.score(name, 24)["coverage"] <= 0.94
