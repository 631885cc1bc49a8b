"""The controller with lines. Each row is one cycle, as in test_controller.py."""

from datetime import timedelta

import pytest

from optimizer.plan import Plan
from service.control.controller import ControlState, decide
from service.control.lines import measured_flows
from service.control.signals import Snapshot
from service.words.setpoints import reason as words
from tests.support.feeders import NEAR, two_buses
from tests.support.sites import MIDNIGHT, TANK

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
