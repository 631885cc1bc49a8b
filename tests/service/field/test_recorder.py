from datetime import timedelta

import pytest

from service.field.readings import Readings
from service.field.recorder import Recorder, history_row
from service.store import queries
from service.store.journal import Journal
from tests.support.estimates import StandInControl, estimator_for
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)


async def test_history_holds_each_steps_mean_and_a_silent_step_is_a_gap(database, clock):
    journal, readings = Journal(database, clock), Readings(["load_kw"], clock)
    control = StandInControl(make_site(), readings, clock)
    recorder = Recorder(make_site(), readings, control, journal, clock)
    for minute in range(181):
        clock.elapsed_s = 60 * minute
        if not 70 <= minute < 120:
            readings.update({"load_kw": 2.0 if minute < 30 else 4.0})
        control.cycle()
        recorder.record()
    await journal.flush()
    assert queries.history(database, ["load_kw"], MIDNIGHT, HOUR, 3).series == {"load_kw": [3, None, 4]}
    assert queries.history(database, ["load_kw"], MIDNIGHT, HOUR / 2, 3).series == {"load_kw": [3, 3, None]}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"pv_kw": 5, "pv_available_kw": 9}, {"pv_kw": 9, "curtailed_kw": 4}),
        ({"pv_kw": 3}, {"pv_kw": 3, "curtailed_kw": 0}),
        ({"pv_kw": 5}, {}),
        ({"load_kw": 1, "load_shed_kw": 2}, {"load_kw": 3, "shed_kw": 2}),
    ],
)
def test_curtailment_and_shedding_do_not_pass_for_less_sun_or_demand(values, expected):
    row = history_row(make_site(), estimator_for(make_site(), values).update(0, values, asked={"pv_limit_kw": 5}))
    assert {name: row[name] for name in row.keys() - {"bus_live", "genset_on", "genset_kw"}} == expected
