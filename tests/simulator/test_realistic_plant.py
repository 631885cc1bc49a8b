"""The realistic plant alone, with its setpoints set by hand."""

import random
from datetime import timedelta
from statistics import fmean, stdev

import pytest

from benchmarks.stepped import generic_devices
from simulator.faults import GensetFaults
from simulator.realistic.meters import Meter
from simulator.realistic.plant import RealisticPlant
from simulator.transients import Transients
from tests.support.field import entry, wired
from tests.support.sites import EVERY_SUPPLY, MIDNIGHT, make_site
from tests.support.stepped import POWER_ONLY, RealisticIsland, Steady

CALM = {"load_kw": 10, "pv_kw": 0, "ambient_c": 25, "irradiance_w_m2": 0}
IDLE_AC_KW = 0.005 * 30 / 0.95
any_step = pytest.mark.parametrize("step_s", [1, 30])


def make_plant(soc=0.5, **tables):
    plant = RealisticPlant(make_site(**tables))
    plant.battery.soc = soc
    return plant


def run(plant, seconds, step_s=1, **conditions):
    for _ in range(round(seconds / step_s)):
        plant.step(step_s, CALM | conditions)
    return plant.readings


def seconds_until(condition, plant, step_s=1, **conditions):
    for count in range(1, 20_000):
        if condition(run(plant, step_s, step_s, **conditions)):
            return count * step_s
    raise AssertionError(plant.readings)


def shown(plant, profile="generic-meter", asset="load"):
    (device,) = wired(entry(profile, "modbus-tcp://127.0.0.1", asset))
    readings, silent = plant.shown_by(device)
    return {name: readings[name] for name in device.readings if name in readings and name not in silent}


def with_genset_on_the_bus(**tables):
    plant = make_plant(**tables)
    plant.setpoints["genset_on"] = 1
    run(plant, 80)
    return plant


def dark(now):
    return not now["bus_live"]


@any_step
@pytest.mark.parametrize(("chemistry", "cut_off_v"), [(None, 16 * 2.9), ("nmc", 14 * 3.15), ("lead-acid", 26 * 1.8)])
def test_the_inverter_cuts_off_on_voltage_whatever_the_soc_reads(chemistry, cut_off_v, step_s):
    plant, volts = make_plant(0.08, battery={"chemistry": chemistry}), []
    plant.bank.soc_error = 0.35
    seconds_until(lambda now: volts.append(now["battery_voltage_v"]) or dark(now), plant, step_s)
    assert min(volts) == pytest.approx(cut_off_v, rel=0.01)
    assert 0.35 <= shown(plant, "generic-bms", "battery")["battery_soc"] <= 0.4
    assert (run(plant, 3600, 30, pv_kw=20)["bus_live"], plant.blackouts) == (0, ["cut_off"])


def test_a_dead_bus_reads_zero_and_no_meter_shows_what_is_not_served():
    plant = make_plant(0.005)
    assert run(plant, 10, pv_kw=4)["load_shed_kw"] == 10
    assert shown(plant) == {"load_kw": 0, "load_shed_kw": 0}
    assert shown(plant, "eastron-sdm630", "pv") == {"pv_kw": 0, "pv_voltage_v": 0, "pv_frequency_hz": 0}
    assert plant.totals.unserved_kwh == pytest.approx(10 * 7 / 3600)
    plant.bus_powered.add(wired(entry("generic-meter", "modbus-tcp://127.0.0.1", "load"))[0].name)
    assert shown(plant) == {}


def test_a_genset_ends_a_cut_off_and_pv_follows_a_minute_later():
    plant = make_plant(0.005)
    run(plant, 60)
    plant.setpoints["genset_on"] = 1
    assert seconds_until(lambda now: now["bus_live"], plant, pv_kw=4) == 10 + 60 + 1
    assert seconds_until(lambda now: now["pv_kw"], plant, pv_kw=4) == 60
    run(plant, 1200, 30)
    plant.setpoints["genset_on"] = 0
    assert run(plant, 5, load_kw=2)["battery_kw"] == pytest.approx(2, abs=0.01)


def test_after_a_cut_off_under_a_heavy_load_the_voltage_recovers_and_the_inverter_restarts():
    plant = make_plant(0.1, battery={"capacity_kwh": 15})
    seconds_until(dark, plant, load_kw=29)
    assert seconds_until(lambda now: now["bus_live"], plant, load_kw=2) == pytest.approx(30, abs=1)


@pytest.mark.parametrize(("load_kw", "lasts_s"), [(33, 59.5), (45, 10), (60, 4.17)])
@any_step
def test_an_overload_trips_the_inverter_sooner_the_larger_it_is(load_kw, lasts_s, step_s):
    plant = make_plant()
    plant.inverter.restart_s = 999
    now = run(plant, 90, step_s, load_kw=load_kw)
    assert 90 - 3600 * plant.totals.unserved_kwh / load_kw == pytest.approx(lasts_s, abs=0.05)
    assert (now["battery_overload"], now["battery_ac_voltage_v"], plant.blackouts) == (1, 0, ["overload"])


@any_step
def test_a_motor_start_rides_through(step_s):
    plant = make_plant()
    assert run(plant, step_s, step_s, load_inrush_kw=60)["battery_kw"] == 70
    assert (run(plant, 30, step_s)["battery_overload"], plant.blackouts) == (0, [])


def test_the_inverter_restarts_after_an_overload():
    plant = make_plant()
    seconds_until(dark, plant, load_kw=50)
    assert seconds_until(lambda now: now["bus_live"], plant) == pytest.approx(30, abs=1)


def test_an_inverter_without_its_fan_warns_before_it_shuts_down():
    plant = make_plant(0.9)
    plant.faults.inverter_fan_failed = True
    seconds_until(lambda now: now["battery_overheated"], plant, 10, load_kw=24)
    assert seconds_until(dark, plant, 10, load_kw=24) > 120
    assert plant.blackouts == ["overheated"]


def test_a_feeder_comes_back_cold_and_settles_within_minutes():
    plant = make_plant()
    plant.setpoints["load_on"] = 0
    run(plant, 3 * 3600, 30)
    plant.setpoints["load_on"] = 1
    assert run(plant, 1)["load_kw"] == pytest.approx(15, abs=0.01)
    assert run(plant, 1200, 30)["load_kw"] == pytest.approx(10.1, abs=0.02)


@pytest.mark.parametrize("reports_taper", [True, False])
def test_the_soc_drifts_up_in_whole_percent_until_a_tapering_charge_has_filled_the_bank(reports_taper):
    plant = make_plant()
    plant.bank.reports_taper = reports_taper
    run(plant, 10 * 86400, 3600, load_kw=0, pv_kw=IDLE_AC_KW)
    assert (plant.battery.soc, shown(plant, "generic-bms", "battery")["battery_soc"]) == (pytest.approx(0.5), 0.57)
    seconds_until(lambda now: now["battery_soc"] > 0.985, plant, 10, load_kw=0, pv_kw=30)
    now, bms = plant.readings, shown(plant, "generic-bms", "battery")
    assert 5 < now["pv_kw"] < 15
    assert now["battery_voltage_v"] / 16 > 3.45
    assert now["battery_frequency_hz"] > 51
    assert (bms["battery_soc"], bms["battery_charge_max_kw"] < 15) == (0.99, reports_taper)
    assert -run(plant, 1800, 10, load_kw=0, pv_kw=30)["battery_kw"] < 1
    assert (shown(plant, "generic-bms", "battery")["battery_soc"], plant.bank.soc_error) == (1, 0)


def test_a_genset_gives_nothing_until_it_is_connected_and_while_it_cools_down():
    plant = make_plant()
    plant.gensets["genset"].connect_s = 120
    plant.setpoints["genset_on"] = 1
    assert seconds_until(lambda now: now["genset_on"], plant) == 11
    assert seconds_until(lambda now: now["genset_kw"], plant) == 120
    plant.setpoints["genset_on"] = 0
    assert [run(plant, 1)[name] for name in ("genset_on", "genset_kw")] == [1, 0]
    assert seconds_until(lambda now: not now["genset_on"], plant) == 59


def test_a_weak_genset_leans_on_the_battery_and_without_it_sags_and_is_dropped():
    plant = with_genset_on_the_bus(genset={"rated_kw": 25})
    plant.faults.genset["genset"].weakened_to = 0.68
    assert [run(plant, 1, load_kw=22)[name] for name in ("genset_kw", "battery_kw")] == pytest.approx([17, 5])
    plant.faults.battery_out = True
    assert run(plant, 1, load_kw=22)["load_frequency_hz"] < 47
    assert seconds_until(dark, plant, load_kw=22) < 15
    assert seconds_until(lambda now: now["bus_live"], plant) == pytest.approx(60, abs=1)


def test_a_genset_run_by_hand_follows_the_load_with_the_battery_out():
    plant = make_plant()
    plant.faults.genset["genset"], plant.faults.battery_out = GensetFaults(by_hand=True), True
    plant.setpoints["genset_kw"], plant.cold_load_pickup = 3, 0
    assert [run(plant, 70, load_kw=kw)["genset_kw"] for kw in (12, 19, 0)] == pytest.approx([12, 19, 0])


@pytest.mark.parametrize("stated", [True, False])
def test_a_changeover_switch_lets_one_genset_at_a_time_onto_the_bus(stated):
    engine = {"rated_kw": 20, "cost_per_kwh": 0.5} | ({"changeover": "switch"} if stated else {})
    plant = make_plant(genset=[engine | {"name": "main"}, engine | {"name": "standby"}])
    for genset in () if stated else plant.gensets.values():
        genset.changeover = "switch"
    plant.setpoints |= {"main_on": 1, "standby_on": 1}
    assert [run(plant, 300)[name] for name in ("main_kw", "standby_kw", "standby_on")] == [20, 0, 1]
    plant.setpoints["main_on"] = 0
    assert seconds_until(lambda now: now["standby_kw"], plant) == 61


def test_pv_drives_a_genset_backwards_and_yields_to_frequency_only_without_one():
    plant = with_genset_on_the_bus()
    plant.setpoints["battery_charge_limit_kw"] = 3
    assert [run(plant, 1, load_kw=12, pv_kw=30)[name] for name in ("genset_kw", "pv_kw")] == pytest.approx([-15, 30])
    plant.setpoints["genset_on"] = 0
    assert [run(plant, 1, load_kw=12, pv_kw=30)[name] for name in ("genset_kw", "pv_kw")] == pytest.approx([0, 15])


def test_the_grid_keeps_the_bus_live_with_a_flat_battery_and_further_storages_need_a_live_bus():
    plant = make_plant(0.005, **EVERY_SUPPLY)
    plant.setpoints["hydrogen_kw"] = 2
    assert [run(plant, 60, wind_kw=0)[name] for name in ("grid_kw", "hydrogen_kw")] == pytest.approx([8, 2], abs=0.2)
    assert [run(plant, 60, wind_kw=3, grid_on=0)[name] for name in ("bus_live", "hydrogen_kw", "wind_kw")] == [0, 0, 0]


def test_the_true_powers_add_up_whatever_is_set_and_whatever_fails():
    plant, draw = make_plant(0.1, **EVERY_SUPPLY), random.Random(1)
    for _ in range(150):
        plant.setpoints |= {name: draw.choice([0, 1]) for name in ("genset_on", "load_on")}
        plant.setpoints |= {name: draw.uniform(0, 30) for name in ("genset_kw", "battery_charge_limit_kw")}
        plant.setpoints |= {name: draw.uniform(-20, 20) for name in ("grid_kw", "hydrogen_kw")}
        plant.faults.battery_out, plant.faults.grid_lost = draw.random() < 0.3, draw.random() < 0.7
        weather = {name: draw.uniform(0, 60) * draw.choice([0, 1]) for name in ("load_kw", "pv_kw", "wind_kw")}
        for step_s in (1, 30, 30, 0.025, 30, 30):
            now = run(plant, step_s, step_s, **weather)
            given_kw = sum(now[f"{name}_kw"] for name in ("pv", "wind", "genset", "battery", "hydrogen", "grid"))
            assert given_kw == pytest.approx(now["load_kw"], abs=1e-6)
    assert {"overload", "no source"} <= set(plant.blackouts)


def test_meters_are_off_by_one_or_two_percent_noisy_and_late():
    plant = make_plant()
    samples = [run(plant, 1) and shown(plant)["load_kw"] for _ in range(400)]
    assert 0.1 <= abs(fmean(samples) - 10) <= 0.2
    assert stdev(samples) == pytest.approx(0.03, rel=0.2)
    plant.meters["load_kw"] = Meter(gain=0.5, lag_s=2)
    assert [run(plant, 1, load_kw=20) and shown(plant)["load_kw"] for _ in range(4)] == [5, 5, 10, 10]


@pytest.mark.parametrize(
    ("profile", "battery_kw"), [("sma-sunny-island", 10), ("victron-gx", 10 / 0.95 + 0.15), ("pylontech-hv", 10.676)]
)
def test_the_battery_power_is_read_on_the_side_that_the_profile_reads(profile, battery_kw):
    plant = make_plant()
    plant.meters["battery_kw"] = Meter()
    assert run(plant, 3600, 30)["battery_soc"] == pytest.approx(0.5 - 0.10676, abs=1e-5)
    assert shown(plant, profile, "battery")["battery_kw"] == pytest.approx(battery_kw, abs=1e-3)


@pytest.mark.parametrize("pv_kw", [15, 29])
def test_motors_and_clouds_come_within_seconds_and_keep_the_energy(pv_kw):
    weather = Transients(make_site(), Steady(CALM | {"pv_kw": pv_kw}), seed=1)
    rows = [weather.at(MIDNIGHT + timedelta(seconds=second + 0.5)) for second in range(12 * 3600)]
    sun, inrush = [row["pv_kw"] for row in rows], [row["load_inrush_kw"] for row in rows]
    assert fmean(sun) == pytest.approx(pv_kw, rel=1e-4)
    assert max(sun) <= 30 + 1e-9
    assert min(after / before for before, after in zip(sun, sun[6:], strict=False)) < 0.5
    assert fmean(row["load_kw"] for row in rows) + fmean(inrush) == pytest.approx(10)
    assert sum(kw >= 5 for kw in inrush) == 72


def test_a_stepped_site_sees_only_what_its_devices_show(database):
    url = "modbus-tcp://127.0.0.1"
    devices = [entry("victron-gx", url, "load", "pv", "battery"), entry("comap-intelilite4", url, "genset")]
    island = RealisticIsland(make_site(device=devices), database)
    island.read_soc_as(0.6, truly=0.5)
    island.run_by_hand()
    island.plant.meters["genset_kw"] = Meter(gain=0.98)
    island.run(5)
    seen = island.service.readings.good()
    assert (seen["battery_soc"], seen["genset_kw"], island.plant.readings["genset_kw"]) == (0.6, 20, 20)  # whole kW
    assert not {"load_shed_kw", "bus_live"} & {name for device in island.devices for name in device.readings}
    generic = generic_devices(make_site(), POWER_ONLY, ideal=False)
    assert not [name for device in generic for name in device.readings if name.endswith(("_v", "_hz", "shed_kw"))]
