import os
import signal
import sys

import pytest

from service.control.causes import Cause
from service.planning import worker
from service.store import queries, schema
from tests.support.sites import COOLED, METER_ERROR, THERMAL, make_site

ROOMY = COOLED | {"thermal": THERMAL | {"min_c": -20, "max_c": 50}, "soc_min": 0.05}


async def test_each_setpoint_changes_the_plant(start):
    bench = await start(make_site(battery=ROOMY), speed=30, pv_kw=20)
    for setpoint, value in {"genset_kw": 0, "cooling_kw": 0, "pv_limit_kw": 30}.items():
        await bench.override(setpoint, value)
    await bench.until_plant(battery_kw=-12, genset_kw=0, pv_kw=20, cooling_kw=0)
    await bench.override("cooling_kw", 1.2)
    await bench.until_plant(cooling_kw=1.2, battery_kw=-10.8)
    await bench.until(lambda: bench.plant.battery.cell_c < 22.8)
    await bench.override("pv_limit_kw", 5)
    await bench.until_plant(pv_kw=5, battery_kw=4.2)
    await bench.override("genset_kw", 14)
    await bench.until_plant(genset_kw=14, battery_kw=-9.8)
    await bench.override("battery_charge_limit_kw", 3)
    await bench.until_plant(battery_kw=-3)
    await bench.until(lambda: bench.plant.setpoints["battery_charge_limit_kw"] == 3)
    await bench.service.journal.flush()
    written = {
        (row["series"], row["value"]): row for row in queries.newest(bench.service.database, schema.setpoints, 999)
    }
    assert (written["genset_kw", 14]["cause"], written["genset_kw", 14]["reason"]) == ("override", "operator override")


async def test_a_plan_reaches_the_plant_and_the_routes_show_it(start):
    site = make_site(battery=COOLED | {"final_soc_min": 0.8}, genset={"rated_kw": 10}, planning={"horizon_hours": 4})
    bench = await start(site, speed=600, load_kw=4, ambient_c=35)
    await bench.until(lambda: bench.service.plans.in_force() and bench.plant.readings["genset_kw"] > 5)
    status, plan = (await bench.api.get("status")).json(), (await bench.api.get("plan")).json()
    assert status["setpoints"]["genset_kw"]["reason"].startswith("plan")
    assert {reading["quality"] for reading in status["readings"].values()} == {"good"}
    assert len(plan["time"]) == len(plan["series"]["battery_cell_c"]) == 4
    assert (await bench.api.get("../../readyz")).status_code == 200
    await bench.until(
        lambda: bench.service.journal.written["plans"] >= 3 and bench.service.journal.written["intervals"]
    )
    assert pytest.approx(4, rel=METER_ERROR) in (await bench.api.get("history")).json()["series"]["load_kw"]
    assert 35 in (await bench.api.get("history?raw=true")).json()["series"]["ambient_c"]


async def test_observe_mode_writes_nothing(start):
    bench = await start(make_site(), speed=600)
    await bench.api.put("mode", json={"mode": "observe"})
    await bench.override("genset_kw", 10)
    await bench.until(lambda: "genset_kw" in bench.service.control.setpoints)
    await bench.wait_hours(0.2)
    assert (bench.service.control.setpoints["genset_kw"].value, bench.plant.totals.genset_starts) == (10, 0)
    await bench.api.put("mode", json={"mode": "auto"})
    await bench.until_plant(genset_kw=10)


async def test_with_the_planner_killed_the_lights_stay_on(start, monkeypatch):
    bench = await start(make_site(planning={"step_minutes": 15}, battery={"initial_soc": 0.35}), speed=1200, load_kw=10)
    plans = bench.service.plans
    await bench.until(plans.in_force)
    with monkeypatch.context() as patch:
        patch.setattr(worker, "COMMAND", (sys.executable, "-c", "raise SystemExit(1)"))
        os.kill(plans.worker.pid, signal.SIGKILL)
        await bench.until(lambda: plans.in_force() is None)
        await bench.until(lambda: bench.service.control.setpoints["genset_kw"].cause == Cause.FALLBACK)
        fuelled_kwh = bench.plant.totals.genset_kwh
        await bench.wait_hours(5)  # longer than the battery alone would last
        assert bench.plant.totals.genset_kwh > fuelled_kwh
        assert "planner" in [alarm["name"] for alarm in (await bench.api.get("status")).json()["alarms"]]
        assert [(await bench.api.get(f"../../{route}")).status_code for route in ("healthz", "readyz")] == [200, 503]
    await bench.until(plans.in_force)
    assert bench.plant.totals.unserved_kwh == 0


async def test_a_hung_planner_is_killed_at_its_deadline_and_replaced(start):
    bench = await start(make_site(), speed=600)
    plans = bench.service.plans
    await bench.until(plans.in_force)
    hung, solved = plans.worker.pid, plans.latest
    patient = plans.worker.system
    plans.worker.system = make_site(planning={"deadline_s": 1})  # which a healthy one might miss on a busy machine
    os.kill(hung, signal.SIGSTOP)
    await plans.request()
    await bench.until(lambda: "deadline" in getattr(bench.service.alarms.active.get("planner"), "message", ""))
    plans.worker.system = patient
    await bench.until(lambda: plans.latest is not solved and plans.worker.pid != hung)
