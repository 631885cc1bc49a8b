"""The controller with lines. Each row is one cycle, as in test_controller.py."""

from datetime import timedelta

import pytest

from optimizer.plan import Plan
from service.control.controller import ControlState, decide
from service.control.lines import measured_flows
from service.control.signals import Snapshot
from service.words.setpoints import reason as words
from tests.support.feeders import NEAR, two_buses
from tests.support.sites import MIDNIGHT, TANK, make_site
from tests.support.stepped import RealisticIsland

REACTS = {"risk": {"recourse": True}}
VILLAGE = two_buses(**REACTS)
SOLAR_FIELD = two_buses(**REACTS, load={"bus": "plant"}, pv={"bus": "village"})
WEAK_TIE = two_buses(
    **REACTS, load={"bus": "plant"}, genset=[NEAR], grid={"bus": "village", "import_max_kw": 50, "import_price": 0.1}
)
FUEL_CELL = two_buses(**REACTS, hydrogen=[TANK | {"bus": "village"}])

CALM = {"battery_soc": 0.6, "hydrogen_soc": 0.5, "load_kw": 6, "pv_kw": 0, "near_on": 0, "far_on": 0, "grid_on": 1}
IDLE = dict.fromkeys(("near_kw", "far_kw", "battery_kw", "curtailed_kw", "shed_kw", "unplanned_start_kw"), 0)

# Site, readings, plan, overrides; the setpoints that follow, and the reason of the first.
ROWS = {
    "a line with room changes nothing": (VILLAGE, {}, {}, {}, {"far": 0}, "plan"),
    "a genset starts behind a full line": (VILLAGE, {"load_kw": 14}, {}, {}, {"far": 4}, "feeder"),
    "also without a plan": (VILLAGE, {"load_kw": 14}, None, {}, {"far": 4}, "feeder"),
    "and against an override": (VILLAGE, {"load_kw": 14}, {}, {"far_kw": 0}, {"far": 4}, "feeder"),
    "an unknown load is as forecast": (VILLAGE, {"load_kw": None}, {"load_kw": 14}, {}, {"far": 4}, "feeder"),
    "a genset sends no more than the line takes": (VILLAGE, {}, {"far_kw": 20}, {}, {"far": 16}, "feeder"),
    "a fuel cell comes before a genset": (FUEL_CELL, {"load_kw": 14}, {}, {}, {"hydrogen": 4, "far": 0}, "feeder"),
    "PV is curtailed to its line": (SOLAR_FIELD, {"pv_kw": 25}, {}, {}, {"pv_limit": 10}, "feeder"),
    "a genset gives what the grid's line cannot": (
        *(WEAK_TIE, {"battery_soc": 0.2, "load_kw": 22}, {"grid_kw": 22}, {}),
        *({"grid": 10, "near": 12}, "feeder"),
    ),
}


@pytest.mark.parametrize(("site", "values", "planned", "overrides", "expected", "reason"), ROWS.values(), ids=ROWS)
def test_one_cycle(site, values, planned, overrides, expected, reason):
    known = {name: value for name, value in (CALM | values).items() if value is not None}
    series = {name: [value] for name, value in (IDLE | (planned or {})).items()}
    plan = None if planned is None else Plan(MIDNIGHT, timedelta(days=1), 0, series, {}, {}, {})
    setpoints, _ = decide(site, Snapshot(MIDNIGHT, 0, known, 360, overrides), plan, ControlState())
    assert {name: setpoints[f"{name}_kw"].value for name in expected} == pytest.approx(expected)
    assert reason in words(setpoints[f"{next(iter(expected))}_kw"])


def test_a_lines_power_is_unknown_only_if_something_behind_it_is():
    assert measured_flows(VILLAGE, {"load_kw": 9, "far_kw": 2}) == {"feeder_kw": 7}
    assert measured_flows(VILLAGE, {"load_kw": 9, "far_on": 0}) == {"feeder_kw": 9}
    assert measured_flows(VILLAGE, {"load_kw": 9, "far_on": 1}) == {"feeder_kw": None}


HILL = make_site(
    wind=[{"rated_kw": 27, "bus": "hill"}],
    hydrogen=[{"capacity_kwh": 800, "charge_max_kw": 15, "discharge_max_kw": 8, "bus": "hill"}],
    line=[{"name": "uphill", "from_bus": "bus", "to_bus": "hill", "max_kw": 8}],
)


@pytest.mark.parametrize("unread", [[], ["read wind_available_kw", "read pv_available_kw"]])
@pytest.mark.parametrize(("pv_kw", "wind_kw", "planned_kw"), [(30, 5, None), (30, 5, -12), (0, 27, -2), (30, 27, 8)])
async def test_wind_and_an_electrolyser_keep_their_line_beside_a_full_battery(
    database, unread, pv_kw, wind_kw, planned_kw
):
    island = RealisticIsland(HILL, database, unread, step_s=2, load_kw=4, pv_kw=pv_kw, wind_kw=wind_kw)
    island.plant.battery.soc = 0.9
    if planned_kw:
        island.plan(hydrogen_kw=planned_kw)
    island.run(30)
    for _ in range(90):
        now = island.run(2)
        assert abs(now["wind_kw"] + now["hydrogen_kw"]) < 8.3  # the meters are 2 % off
        assert now["battery_kw"] > -0.5


async def test_a_feeder_that_overloads_a_line_which_nothing_relieves_is_shed(database):
    loads = [{"name": "clinic", "bus": "far", "lost_load_cost_per_kwh": 50}, {"name": "mill", "bus": "far"}]
    loads += [{"name": "office", "lost_load_cost_per_kwh": 1}]
    site = make_site(load=loads, line=[{"name": "feeder", "from_bus": "bus", "to_bus": "far", "max_kw": 8}])
    island = RealisticIsland(site, database, step_s=2, clinic_kw=3, mill_kw=9, office_kw=2)
    island.run(60)
    for _ in range(90):
        assert [island.run(10)[f"{name}_on"] for name in ("clinic", "mill", "office")] == [1, 0, 1]
    assert "feeder is at its limit" in island.alarm("shed:mill")
