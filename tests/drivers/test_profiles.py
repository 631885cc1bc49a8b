"""Each built-in profile against raw registers: what it reads, and the frames that it writes."""

from dataclasses import dataclass, field

import pytest

from drivers.profile import BUILT_IN
from tests.support import registers as raw
from tests.support.field import entry
from tests.support.raw_modbus import COILS, HOLDING, INPUT
from tests.support.registers import model, sunspec
from tests.support.sites import COOLED, EVERY_SUPPLY


@dataclass
class Case:
    profile: str
    assets: str
    unit: int
    readings: dict
    holding: dict = field(default_factory=dict)
    inputs: dict = field(default_factory=dict)
    setpoints: dict = field(default_factory=dict)
    writes: list = field(default_factory=list)  # (function, address, words)
    farewell: list | None = field(default_factory=list)  # on shutdown; None where that is the writer's to restore


METER = {"load_voltage_v": 230, "load_frequency_hz": 50, "load_energy_kwh": 1024}
STATUS = {"battery_ac_voltage_v": 230.1, "battery_frequency_hz": 49.98}
DEYE = {
    "battery_cell_c": 27.5,
    "battery_voltage_v": 50,
    "battery_soc": 0.64,
    "battery_kw": -1.5,
    "battery_charge_max_kw": 5,
    "battery_discharge_max_kw": 6,
    "pv_kw": 4.3,
    "pv_energy_kwh": 6554.6,
    "load_kw": 2.8,
    "load_frequency_hz": 50.01,
    "genset_kw": 0.4,
}
DEYE_LEVERS = {"battery_ac_charge_limit_kw": 2, "genset_limit_kw": 5, "genset_on": 1, "pv_limit_kw": 3}
# fmt: off
CASES = [
    Case("sunspec", "pv", 1, {"pv_kw": 25.3, "pv_frequency_hz": 50.02, "pv_energy_kwh": 1000, "pv_rated_kw": 40},
         raw.PV_INVERTER, setpoints={"pv_limit_kw": 30},
         writes=[(16, 40158, [750, 0, 120, 0, 1])], farewell=[(16, 40162, [0])]),
    Case("sunspec", "pv", 1, {"pv_kw": 12.5, "pv_frequency_hz": 50, "pv_energy_kwh": 4, "pv_rated_kw": 20},
         sunspec(model(120, 26, {3: 20000, 4: 0}),
                 model(113, 60, {22: 0x4643, 23: 0x5000, 24: 0x4248, 25: 0, 32: 0x457A, 33: 0}), base=0)),
    Case("sunspec", "pv", 1, {"pv_kw": 9.8, "pv_frequency_hz": 60.01, "pv_energy_kwh": 70, "pv_rated_kw": 25},
         sunspec(model(701, 153, {10: 980, 116: 1, 17: 0, 18: 6001, 115: 0xFFFE, 19: 0, 20: 0, 21: 0, 22: 70, 120: 3}),
                 model(702, 50, {26: 25000, 45: 0}), model(704, 65, {54: 0}), base=50000),
         setpoints={"pv_limit_kw": 10},
         writes=[(16, 50290, [1, 40, 0, 0, 0, 120])], farewell=[(16, 50290, [0])]),
    Case("sunspec", "load", 1, {"load_kw": 7.25, "load_frequency_hz": 49.9},
         sunspec(model(203, 105, {16: 499, 17: 0xFFFF, 18: 7250, 22: 0}))),
    Case("sunspec", "load", 1, {"load_kw": 12.5, "load_frequency_hz": 50},
         sunspec(model(211, 124, {26: 0x4248, 27: 0, 28: 0x4643, 29: 0x5000}))),
    Case("sunspec", "battery", 1,
         {"battery_kw": -5, "battery_soc": 0.615, "battery_voltage_v": 400, "battery_charge_max_kw": 20,
          "battery_discharge_max_kw": 30, "battery_rated_kw": 24},
         sunspec(model(124, 24, {2: 2400, 18: 1, 5: 2, 25: 0xFFFE}),
                 model(802, 62, {11: 615, 56: 0xFFFF, 34: 400, 59: 0, 45: 50, 46: 75, 62: 0, 47: 0xFE0C, 63: 1})),
         setpoints={"battery_charge_limit_kw": 6},
         writes=[(16, 40082, [2500, 0, 120, 0]), (16, 40074, [1])], farewell=[(16, 40074, [0])]),
    Case("sunspec", "battery", 1, {"battery_soc": 0.42}, sunspec(model(713, 7, {4: 42, 8: 0}))),
    Case("sunspec", "", 1, {"irradiance_w_m2": 812, "ambient_c": -3.5},
         sunspec(model(302, 5, {2: 812}), model(307, 11, {2: 0xFFDD}))),
    Case("victron-gx", "pv load genset battery", 100,
         {"pv_kw": 8.5, "pv_dc_kw": 5, "load_kw": 3.3, "genset_kw": 6, "battery_voltage_v": 50, "battery_kw": -11.2,
          "battery_soc": 0.71},
         {808: [1000, 1000, 1000, 0, 0, 0, 500, 0, 0, 1000, 1100, 1200, 0, 0, 0, 2000, 2000, 2000],
          840: [500, 2240, 11200, 71], 850: 5000, 2705: 0xFFFF},
         setpoints={"battery_charge_limit_kw": 5}, writes=[(16, 2705, [100])], farewell=[(16, 2705, [0xFFFF])]),
    Case("victron-battery", "battery", 1,
         {"battery_kw": 40, "battery_voltage_v": 50, "battery_cell_c": 24.5, "battery_soc": 0.715,
          "battery_charge_max_kw": 10, "battery_discharge_max_kw": 45},
         {256: [0xFFFF, 0x63C0], 259: 5000, 262: 245, 266: 715, 307: [2000, 9000]}),
    Case("victron-battery", "battery", 1, {"battery_voltage_v": 50, "battery_min_voltage_v": 44.5},
         {259: 5000, 306: 445}),
    Case("victron-battery", "battery", 1, {"battery_voltage_v": 50}, {259: 5000, 306: 0}),
    Case("victron-inverter", "battery", 227, STATUS | {"battery_overload": 1, "battery_overheated": 0},
         {15: 2301, 21: 4998, 34: [0, 0, 2], 44: [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0]}),
    Case("victron-inverter", "battery", 227, STATUS | {"battery_overload": 0, "battery_overheated": 1},
         {15: 2301, 21: 4998, 34: [0, 2, 0], 44: [0, 2, 0, 0, 0, 2, 0, 0, 1, 2, 0]}),
    Case("victron-inverter", "battery", 227, dict.fromkeys([*STATUS, "battery_overload", "battery_overheated"], 0),
         {0: [0] * 60}),
    Case("generic-inverter-status", "battery", 1,
         STATUS | {"battery_voltage_v": 716.8, "battery_overload": 1, "battery_overheated": 0},
         inputs={0: [1, 6144, 2301, 4998, 1, 0]}),
    Case("generic-heater", "", 1, {"heating_kw": 0.9}, {0: [0, 0]}, {0: [0, 900]}, {"heating_kw": 1},
         [(16, 0, [0, 1000])], [(16, 0, [0, 0])]),
    Case("victron-generator", "genset", 1, {"genset_on": 0, "genset_fault": 1, "genset_low_fuel": 0},
         {3500: 0, 3506: 10},
         setpoints={"genset_on": 1}, writes=[(16, 3500, [1])]),
    Case("victron-generator", "genset", 1,
         {"genset_on": 1, "genset_fault": 1, "genset_undetected": 1, "genset_low_fuel": 0}, {3506: 1, 3508: 2}),
    Case("victron-generator", "genset", 1,
         {"genset_on": 1, "genset_fault": 0, "genset_undetected": 0, "genset_low_fuel": 0}, {3506: 2, 3508: 0}),
    Case("sma-sunny-island", "battery load genset", 3,
         {"battery_kw": -2, "battery_soc": 0.83, "battery_cell_c": 29.1, "load_kw": 4.2, "genset_on": 0,
          "genset_fault": 0, "genset_resting": 0, "genset_stopped": 1, "genset_kw": 0, "genset_phase_sum_v": 230},
         {30775: [0xFFFF, 0xF830], 30845: [0, 83], 30849: [0, 291], 30861: [0, 4200], 30917: [0, 303],
          40055: [0, 381]},
         setpoints={"genset_on": 1}, writes=[(16, 40055, [0, 1467])], farewell=[(16, 40055, [0, 10908])]),
    # 8,000 W from the genset, on three phases of 240 V; 50 V; limits of 40 A from the genset and 400 A of charge.
    Case("sma-sunny-island", "battery pv genset", 3,
         {"battery_kw": -2, "battery_voltage_v": 50, "pv_kw": 6.5, "genset_on": 1, "genset_fault": 0, "genset_kw": 8,
          "genset_resting": 0, "genset_stopped": 0, "genset_phase_sum_v": 720},
         {30775: [0xFFFF, 0xF830], 30783: [0, 24000] * 3, 30851: [0, 5000], 30869: [0, 6500], 30917: [0, 1791],
          31417: [0, 8000], 40045: [6, 0x1A80], 40047: [0, 40000]},
         setpoints={"genset_limit_kw": 7.2, "battery_charge_limit_kw": 3},
         writes=[(16, 40047, [0, 10000]), (16, 40045, [0, 60000])], farewell=None),
    # Two phases of standby draw, at -4 W and -1 W; 2,000 W of DC solar; and 350 W of DC loads.
    Case("victron-gx", "pv load", 100, {"pv_kw": 1.995, "pv_dc_kw": 2, "load_kw": 3.35, "load_dc_kw": 0.35},
         {808: [0xFFFC, 0xFFFF, 0, 0, 0, 0, 0, 0, 0, 1000, 1000, 1000], 850: 2000, 860: 350}),
    Case("victron-vebus", "genset", 227, {"genset_input_limit_a": 12.5, "genset_phases": 3, "genset_phase_sum_v": 720},
         {15: 2400, 22: 320, 28: 3}, setpoints={"genset_limit_kw": 9}, writes=[(16, 22, [125])], farewell=None),
    Case("victron-vebus", "genset", 227, {"genset_input_limit_a": 20, "genset_phases": 1, "genset_phase_sum_v": 230},
         {22: 500}, setpoints={"genset_limit_kw": 4.6}, writes=[(16, 22, [200])], farewell=None),
    Case("victron-vebus", "genset", 227, {"genset_input_limit_a": 32, "genset_phases": 3, "genset_phase_sum_v": 690},
         {15: 0, 22: 320, 28: 3}),
    Case("victron-solar", "pv", 226, {"pv_held_back": 1}, {791: 1}),
    Case("victron-solar", "pv", 226, {"pv_held_back": 0}, {791: 2}),
    Case("victron-solar", "pv", 226, {}, {791: 255}),
    Case("deye-single-phase", "battery pv genset", 1,
         {"battery_voltage_v": 50, "pv_kw": 6.4, "pv_more_strings_kw": 2.1, "genset_kw": 0},
         {53: 9000, 166: 0, 183: 5000, 186: [2100, 2200, 2000, 100], 227: 120, 280: 0x0101, 292: 8000, 326: 0x0005},
         setpoints=DEYE_LEVERS, farewell=None,
         writes=[(16, 227, [40]), (16, 292, [5000]), (16, 280, [0x0111]), (16, 326, [0x2005]), (16, 53, [3000])]),
    Case("deye-three-phase", "battery pv genset", 1,
         {"battery_voltage_v": 50, "pv_kw": 6.3, "pv_more_strings_kw": 2, "genset_kw": 0},
         {125: 120, 132: 0, 178: 0x2A0A, 190: 8000, 340: 9000, 587: 5000, 667: 0, 672: [2100, 2200, 2000]},
         setpoints=DEYE_LEVERS, farewell=None,
         writes=[(16, 125, [40]), (16, 190, [5000]), (16, 178, [0x2A0E]), (16, 132, [1]), (16, 340, [3000])]),
    Case("sma-pv", "pv", 3, {"pv_kw": 17, "pv_rated_kw": 25, "pv_energy_kwh": 65.537, "pv_frequency_hz": 49.98},
         {30231: [0, 25000], 30513: [0, 0, 1, 1], 30775: [0, 17000], 30803: [0, 4998], 40016: 0},
         setpoints={"pv_limit_kw": 20}, writes=[(16, 40016, [80])], farewell=[(16, 40016, [100])]),
    Case("dse-gencomm", "genset", 10,
         {"genset_auto": 1, "genset_on": 1, "genset_kw": 18, "genset_coolant_c": 82, "genset_fuel_level": 0.76,
          "genset_starter_v": 27.6, "genset_frequency_hz": 50.1},
         raw.DSE_RUNNING, setpoints={"genset_on": 0}, writes=[(16, 4104, [35733, 29802])]),
    Case("dse-gencomm", "genset", 10, {"genset_auto": 0, "genset_on": 0, "genset_starter_v": 25.4},
         {772: 2, 1025: 0x7FFC, 1027: 0xFFFF, 1029: [254, 180, 0xFFFB], 1536: [0x7FFF, 0xFFFF]}),
    Case("comap-intelilite4", "genset", 1,
         {"genset_kw": 14, "genset_frequency_hz": 50.2, "genset_on": 1, "genset_fault": 0, "genset_auto": 1},
         {1020: 14, 1036: 502, 1055: 0x8000, 1298: 8, 1382: 2},
         setpoints={"genset_on": 1}, writes=[(5, 4700, [0xFF00])]),
    Case("eastron-sdm630", "load", 1, METER | {"load_kw": 12.5}, inputs=raw.EASTRON),
    Case("eastron-sdm120", "load", 1, METER | {"load_kw": 4}, inputs=raw.EASTRON),
    Case("deye-single-phase", "battery pv load genset", 1, DEYE,
         {96: [10, 1], 166: 400, 178: 2800, 182: [1275, 5000, 64], 186: [2100, 2200], 190: 0xFA24, 192: 5001,
          210: 100, 314: [100, 120]},
         setpoints={"battery_charge_limit_kw": 2}, writes=[(16, 210, [40])], farewell=[(16, 210, [600])]),
    Case("deye-three-phase", "battery pv load genset", 1, DEYE,
         {108: 100, 212: [100, 120], 534: [10, 1], 586: [1275, 5000, 64], 590: 0xFA24, 653: 2800, 655: 5001,
          667: 400, 672: [2100, 2200]},
         setpoints={"battery_charge_limit_kw": 2}, writes=[(16, 108, [40])], farewell=[(16, 108, [600])]),
    Case("pylontech-hv", "battery", 1,
         {"battery_fault": 0, "battery_voltage_v": 512, "battery_kw": -12.8, "battery_soc": 0.55,
          "battery_charge_max_kw": 25.6, "battery_discharge_max_kw": 30.72, "battery_cell_c": 31.5,
          "battery_soh": 0.98, "battery_charge_forbidden": 0, "battery_discharge_forbidden": 0,
          "battery_min_voltage_v": 440}, raw.PYLONTECH),
    Case("pylontech-hv", "battery", 1,
         {"battery_fault": 1, "battery_voltage_v": 500, "battery_charge_max_kw": 0, "battery_discharge_max_kw": 30,
          "battery_charge_forbidden": 1},
         {0x1100: 0x000B, 0x1103: 5000, 0x110A: [0, 5000], 0x110D: [0, 6000], 0x1138: 1}),
    Case("imt-si", "", 1, {"irradiance_w_m2": 873.4, "sensor_cell_c": 48.2, "ambient_c": -1.2},
         inputs={0: 8734, 7: [482, 0xFFF4]}),
    Case("imt-si", "", 1, {"irradiance_w_m2": 0, "sensor_cell_c": 12}, inputs={0: 0, 7: [120, 0]}),
    Case("envicool", "battery", 1, {"cooling_on": 1, "battery_enclosure_c": 26.4},
         {0x0103: 1, 0x0501: 2000, 0x0503: 264, 0x0700: 28}, setpoints={"cooling_c": 22.2},
         writes=[(16, 0x0700, [22])]),
    Case("generic-meter", "load", 1, {"load_kw": 70, "load_shed_kw": 0.5}, inputs={0: [1, 4464, 0, 500]}),
    Case("generic-relay", "load", 1, {"load_on": 1}, {0: 1}, {0: 1}, {"load_on": 0}, [(16, 0, [0])], [(16, 0, [1])]),
    Case("generic-pv-inverter", "pv", 1, {"pv_kw": 9, "pv_available_kw": 12}, {0: [0, 0]}, {0: [0, 9000, 0, 12000]},
         {"pv_limit_kw": 9}, [(16, 0, [0, 9000])], [(16, 0, [0, 40000])]),
    Case("generic-battery-inverter", "battery", 1, {"battery_kw": -2}, {0: [0, 0]}, {0: [0xFFFF, 0xF830]},
         {"battery_charge_limit_kw": 2}, [(16, 0, [0, 2000])], [(16, 0, [0, 30000])]),
    Case("generic-bms", "battery", 1,
         {"battery_soc": 0.5, "battery_cell_c": 23.5, "battery_charge_max_kw": 8, "battery_discharge_max_kw": 9},
         inputs={0: [5000, 2350, 0, 8000, 0, 9000]}),
    Case("generic-genset", "genset", 1, {"genset_kw": 7, "genset_on": 1, "genset_auto": 1, "genset_fault": 0},
         {0: [0, 0, 0]}, {0: [0, 7000, 1, 1, 0]}, {"genset_kw": 8, "genset_on": 1}, [(16, 0, [0, 8000]), (16, 2, [1])]),
    Case("generic-cooling", "battery", 1, {"cooling_kw": 0.9, "battery_enclosure_c": 21}, {0: [0, 0]},
         {0: [0, 900, 2100]}, {"cooling_kw": 1}, [(16, 0, [0, 1000])]),
    Case("generic-wind-turbine", "wind", 1, {"wind_kw": 9, "wind_available_kw": 12}, {0: [0, 0]},
         {0: [0, 9000, 0, 12000]}, {"wind_limit_kw": 9}, [(16, 0, [0, 9000])], [(16, 0, [0, 60000])]),
    Case("generic-hydrogen", "hydrogen", 1, {"hydrogen_kw": -2, "hydrogen_soc": 0.25, "hydrogen_fault": 0}, {0: [0, 0]},
         {0: [0xFFFF, 0xF830, 2500, 0]}, {"hydrogen_kw": -2}, [(16, 0, [0xFFFF, 0xF830])], [(16, 0, [0, 0])]),
    Case("generic-battery-power", "battery", 1, {"battery_kw": 3}, {0: [0, 0, 0, 0]}, {0: [0, 3000]},
         {"battery_kw": -2}, [(16, 2, [0xFFFF, 0xF830])], [(16, 2, [0, 0])]),
    Case("generic-battery-inverter", "grid", 1, {}, {2: [0, 0]}, {}, {"grid_kw": 5}, [(16, 2, [0, 5000])],
         [(16, 2, [0, 0])]),
    Case("generic-grid-meter", "grid", 1, {"grid_kw": -2, "grid_on": 1}, inputs={0: [0xFFFF, 0xF830, 1]}),
    Case("victron-gx", "grid", 100, {"grid_kw": -1.5, "grid_on": 1}, {820: [0xFE0C] * 3, 826: 1, 2716: [0, 0]},
         setpoints={"grid_kw": -2}, writes=[(16, 2716, [0xFFFF, 0xF830])], farewell=[(16, 2716, [0, 0])]),
    Case("victron-gx", "grid", 100, {"grid_kw": 0, "grid_on": 0}, {820: [0, 0, 0], 826: 2}),
    Case("deye-single-phase", "grid", 1, {"grid_kw": -1.5, "grid_on": 1}, {169: 0xFA24, 194: 1}),
    Case("deye-three-phase", "grid", 1, {"grid_kw": 0, "grid_on": 0}, {552: 0b1011, 625: 0}),
    Case("eastron-sdm630", "grid", 1,
         {"grid_kw": 12.5, "grid_on": 1, "grid_voltage_v": 230, "grid_frequency_hz": 50, "grid_energy_kwh": 1024},
         inputs=raw.EASTRON),
    Case("generic-weather", "", 1, {"ambient_c": 25, "irradiance_w_m2": 1024}, inputs={0: [0x41C8, 0, 0x4480, 0]}),
]
# fmt: on


def test_every_built_in_profile_has_a_case():
    assert {case.profile for case in CASES} == BUILT_IN.keys()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.profile)
async def test_a_profile_reads_and_writes_the_makers_registers(server, poll, case):
    server.put(case.unit, case.holding, HOLDING)
    server.put(case.unit, case.inputs, INPUT)
    server.put(case.unit, {4700: 0}, COILS)
    field = poll(entry(case.profile, server.url, *case.assets.split()), battery=COOLED, **EVERY_SUPPLY)
    field.setpoints = case.setpoints
    assert await field.run(12) == pytest.approx(case.readings)
    assert [write[1:] for write in server.writes] == case.writes
    assert not field.alarms
    server.writes.clear()
    await field.pollers[0].shut_down()
    assert case.farewell in (None, [write[1:] for write in server.writes])


async def test_every_state_of_a_comap_engine_is_known(server, poll):
    """The states are those of comap.py in Victron's dbus-modbus-client. In emergency manual (14) the panel is idle."""
    running, loaded, unloading, cooling, soft_loading, emergency_manual = 7, 8, 9, 10, 15, 14
    field, seen = poll(entry("comap-intelilite4", server.url, "genset")), {}
    for state in range(18):
        server.put(1, {1298: state})
        seen[state] = (await field.run(1)).get("genset_on")
    turning = dict.fromkeys((running, loaded, unloading, cooling, soft_loading), 1)
    assert seen == dict.fromkeys(range(18), 0) | turning | {emergency_manual: None}
