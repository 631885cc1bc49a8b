"""Requests that have broken other energy managers' planners, put to the worker's own `answer`."""

import io
import os
import pickle
import time
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise

import pytest

from benchmarks.soak import resident_mb
from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from service.planning import job
from service.planning.messages import Request, Solved
from service.processes.pipe import HEADER, Failed, frame
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)
STATE = {"battery_soc": 0.5, "load_kw": 5}
BERLIN = {"timezone": "Europe/Berlin", "latitude": 52.5, "longitude": 13.4}


def plan_for(site, start=MIDNIGHT, **state):
    return job.answer(site, Forecaster(site), Request(start, STATE | state, STATE, {})).plan


def test_the_service_gets_a_policy_for_as_long_as_it_may_follow_the_plan_and_little_more():
    engine = {"min_load": 0.3, "cost_per_kwh": 0.4, "min_run_minutes": 60}
    gensets = [engine | {"name": f"g{rated_kw}", "rated_kw": rated_kw} for rated_kw in (10, 20, 30)]
    plan = plan_for(make_site(planning={"step_minutes": 15}, risk={"recourse": True}, genset=gensets))
    assert plan.policy_at(MIDNIGHT + 1.25 * HOUR)
    assert len(frame(plan)) < 1_000_000  # 96 steps, 125 states of the timers and 97 energies would make 9 MB


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
def test_a_plan_spans_the_night_that_the_clocks_change(day, hours):
    site = make_site(site=BERLIN, planning={"horizon_hours": 30})
    start = datetime(*day, tzinfo=site.site.zone).astimezone(UTC)
    times = plan_for(site, start).time
    assert {later - earlier for earlier, later in pairwise(times)} == {HOUR}
    assert sum(moment.astimezone(site.site.zone).day == day[2] for moment in times) == hours


def test_the_hosts_zone_changes_nothing(monkeypatch):
    site, plans = make_site(site=BERLIN), []
    for zone in ("UTC0", "NZST-12"):
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            plans.append(plan_for(site))
        time.tzset()
    assert plans[0] == plans[1]
    assert max(range(24), key=plans[0].series["pv_kw"].__getitem__) in (10, 11), "noon in Berlin is 11:14 UTC"


@pytest.mark.parametrize("recourse", [False, True])
def test_an_soc_below_the_band_and_an_end_out_of_reach_still_give_a_plan(recourse):
    battery, genset = {"soc_min": 0.15, "final_soc_min": 0.9}, {"rated_kw": 8}
    site = make_site(battery=battery, genset=genset, risk={"recourse": recourse}, planning={"horizon_hours": 4})
    plan = plan_for(site, battery_soc=0.14)
    assert (plan.status, "final_soc" in plan.missed) == ("best_effort", True)
    assert plan.series["battery_soc"][0] == pytest.approx(0.14 + 0.95 * -plan.series["battery_kw"][0] / 100, abs=1e-3)
    assert plan.series["battery_soc"][-1] > 0.15


def test_with_an_empty_battery_the_worker_says_that_the_night_is_dark_unless_its_plan_is_followed():
    site = make_site(risk={"recourse": True})
    solved = job.answer(site, Forecaster(site), Request(MIDNIGHT, STATE | {"battery_soc": 0.2}, STATE, {}))
    assert (
        solved.shown(followed=False).probability["soc"] < 0.01 < 0.95 < solved.shown(followed=True).probability["soc"]
    )


def test_a_live_charge_limit_binds_the_plan():
    site = make_site(risk={"recourse": True})
    assert min(plan_for(site).series["battery_kw"]) < -5
    assert min(plan_for(site, battery_charge_max_kw=3).series["battery_kw"]) >= -3 - 1e-6


@pytest.mark.filterwarnings("ignore:invalid value")
def test_failing_solves_leave_the_worker_alive_and_no_larger():
    site = make_site()
    bad = Request(MIDNIGHT, STATE, STATE, {"load_kw": History(MIDNIGHT, HOUR, {"load_kw": [float("inf")] * 24})})
    sizes_mb = []

    class Replies(io.BytesIO):
        def flush(self):
            sizes_mb.append(resident_mb(os.getpid()))

    messages, replies = [site, *[bad] * 100, Request(MIDNIGHT, STATE, STATE, {})], Replies()
    with pytest.raises(EOFError):
        job.serve(io.BytesIO(b"".join(map(frame, messages))), replies)
    replies.seek(0)
    kinds = [type(pickle.loads(replies.read(*HEADER.unpack(replies.read(HEADER.size))))) for _ in messages]
    assert [kind for kind, _ in groupby(kinds)] == [bool, Failed, Solved]
    assert sizes_mb[100] - sizes_mb[20] < 5
