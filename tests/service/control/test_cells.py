"""Cells in the site file, and their limits in the controller."""

import pytest
from pydantic import ValidationError

from service.control.causes import Cause
from service.control.controller import ControlState, decide
from service.control.signals import Snapshot
from tests.support.sites import INVERTER, LIMITED, LIMITED_CELLS, LOSSLESS, MIDNIGHT, make_site
from tests.support.stepped import flat_plan


def surface(*curves):
    points = [{"current_a": amps, "soc": [0, 1], "voltage_v": volts} for amps, volts in curves]
    return {"ocv_polynomial": [], "resistance_ohm": None, "surface": points}


@pytest.mark.parametrize(
    ("cells", "battery", "message"),
    [
        ({"ocv_soc": [0, 1], "ocv_v": [3, 4]}, {}, "needs just one of"),
        ({"ocv_polynomial": [4.2, -1]}, {}, "its constant comes first"),
        ({"min_v": 44, "max_v": 56}, {}, "They are those of one cell"),
        (surface((-2, [3.0, 4.0]), (2, [3.2, 4.2])), {}, "current_a is positive when discharging"),
        (surface((0, [4.2, 3.2]), (2, [4.0, 3.0])), {}, "Is soc the depth of discharge"),
        (surface((0, [3.2, 4.2])), {}, "at least two curves"),
        ({}, {"inverter": INVERTER | {"loss_kw": [50, 250, 650, 1250]}}, "It is in kW"),
        ({}, {"inverter": INVERTER, "discharge_max_kw": 40}, "power_kw ends at 30"),
        ({}, {"cells": None, "capacity_kwh": 10, "model": "charge"}, "needs .battery.cells."),
    ],
)
def test_a_mistake_from_a_data_sheet_is_named(cells, battery, message):
    with pytest.raises(ValidationError, match=message):
        make_site(battery=LIMITED | {"cells": LIMITED_CELLS | cells} | battery)


def test_the_controller_keeps_the_cells_limits_where_the_bms_reports_none():
    site = make_site(battery=LIMITED | LOSSLESS)
    snapshot = Snapshot(MIDNIGHT, 0, {"load_kw": 25, "pv_kw": 0, "battery_soc": 0.5}, 10)
    setpoints, _ = decide(site, snapshot, flat_plan(site), ControlState())
    # A cell rests at 3.7 V.
    assert setpoints["genset_kw"].value == pytest.approx(25 - 1.6 * 2.4 * (3.7 - 2.4 * 0.05))
    assert setpoints["genset_kw"].cause == Cause.CELL_LIMIT
    assert setpoints["battery_charge_limit_kw"].value == pytest.approx(1.6 * 2 * (3.7 + 2 * 0.05))
