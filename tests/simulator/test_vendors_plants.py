"""The realistic plant as each vendor's, with its setpoints set by hand. Inverters lose 5 %, and idle at 0.15 kW."""

import pytest

from benchmarks.stepped import generic_devices
from service.live.stepped import SteppedClock
from simulator.direct import DirectBus
from simulator.realistic.meters import Meter
from simulator.realistic.plant import RealisticPlant
from tests.simulator.test_realistic_plant import run, seconds_until
from tests.support.sites import MIDNIGHT
from tests.support.vendors import vendor_site

IDLE_KW = 0.15
with_dc_solar = pytest.mark.parametrize("vendor", ["victron", "deye"])


def make_plant(vendor, soc=0.5, genset_on=False, **tables):
    site = vendor_site(vendor, **tables)
    devices = generic_devices(site)
    plant = RealisticPlant(site, devices=devices)
    plant.battery.soc, plant.devices = soc, {device.name: device for device in devices}
    plant.meters |= dict.fromkeys(plant.meters, Meter())
    if genset_on:
        plant.setpoints["genset_on"] = 1
        run(plant, 80, 10)
    return plant


def powers(now, *names):
    return [pytest.approx(now[f"{name}_kw"], abs=1e-6) for name in names]


@with_dc_solar
def test_dc_solar_charges_without_the_inverter_and_every_row_balances(vendor):
    now = run(make_plant(vendor), 1, pv_kw=25)
    assert now["battery_dc_kw"] == pytest.approx(10 / 0.95 + IDLE_KW - 25)
    assert now["pv_kw"] + now["battery_kw"] == pytest.approx(now["load_kw"])


@with_dc_solar
def test_dc_solar_shares_the_inverters_rating(vendor):
    plant = make_plant(vendor)
    run(plant, 15, load_kw=45, pv_kw=30)
    assert plant.blackouts == ["overload"]


def test_ac_coupled_pv_adds_to_the_inverters_rating_and_yields_to_frequency():
    plant = make_plant("sunny-island", 0.6)
    assert run(plant, 60, load_kw=45, pv_kw=30)["bus_live"]
    plant.battery.soc = 0.99
    now = run(plant, 1, pv_kw=30)
    assert now["pv_kw"] < 12 and now["battery_frequency_hz"] > 51


def test_dc_solar_goes_on_while_the_bus_is_dead_and_ends_the_cut_off():
    plant = make_plant("victron", 0.005)
    plant.rule = None
    assert not run(plant, 10)["bus_live"]
    now = run(plant, 60, pv_kw=8)
    assert (now["bus_live"], now["pv_kw"], now["battery_dc_kw"]) == (0, 8, -8)
    assert 600 < seconds_until(lambda now: now["bus_live"], plant, 30, pv_kw=8) < 3600


@with_dc_solar
@pytest.mark.parametrize(
    ("limit_kw", "pv_kw", "genset_kw"),
    [(0, 0, 10 + IDLE_KW / 0.95), (5, 5, 10 + IDLE_KW / 0.95), (11, 8, 10 + (3 + IDLE_KW) / 0.95), (30, 8, 20)],
)
def test_solar_gets_the_shared_charge_limit_first_while_a_genset_feeds_the_load(vendor, limit_kw, pv_kw, genset_kw):
    plant = make_plant(vendor, genset_on=True)
    plant.setpoints["battery_charge_limit_kw"] = limit_kw
    now = run(plant, 36, pv_kw=8)
    assert powers(now, "pv", "genset") == [pv_kw, genset_kw]
    assert now["pv_held_back"] == (pv_kw < 8)
    assert plant.held_back_kwh == pytest.approx((8 - pv_kw) / 100)


def test_a_charge_limit_of_zero_leaves_solar_what_the_inverter_draws():
    plant = make_plant("victron")
    plant.setpoints["battery_charge_limit_kw"] = 0
    assert powers(run(plant, 1, pv_kw=25), "pv", "battery_dc") == [10 / 0.95 + IDLE_KW, 0]


def test_sun_that_a_full_bank_cannot_take_is_curtailed_but_not_held_back():
    plant = make_plant("victron", 1.0)
    run(plant, 600, 30, pv_kw=25)
    assert plant.totals.curtailed_kwh > 2 and plant.held_back_kwh == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("lever", "value", "genset_kw"),
    [("genset_limit_kw", 14, 14), ("genset_limit_kw", 6, 6), ("battery_ac_charge_limit_kw", 3, 13)],
)
def test_the_ac_inputs_limits_hold_the_genset_and_leave_solar_alone(lever, value, genset_kw):
    plant = make_plant("victron", genset_on=True)
    plant.setpoints[lever] = value
    assert powers(run(plant, 1, pv_kw=8), "pv", "genset") == [8, genset_kw]


def test_dc_loads_are_missing_from_an_ac_meter_and_outlast_a_dead_bus():
    plant = make_plant("victron")
    now = run(plant, 1, load_dc_kw=2)
    assert powers(now, "load", "battery_dc") == [10, 8 / 0.95 + IDLE_KW + 2]
    meter = next(one for one in generic_devices(plant.system.model_copy(update={"device": []})) if "meter" in one.name)
    assert plant.shown_by(meter)[0]["load_kw"] == pytest.approx(8)
    now = run(plant, 20, load_kw=90, load_dc_kw=2)
    assert (now["bus_live"], now["load_kw"], now["load_shed_kw"]) == (0, 2, 88)


def test_a_sunny_island_stops_without_a_cool_down_and_is_then_locked():
    plant = make_plant("sunny-island", genset_on=True)
    island = plant.devices["sma-sunny-island"]
    assert plant.codes_on(island) == {30917: 1791}
    plant.setpoints["genset_on"] = 0
    assert not run(plant, 1)["genset_on"] and plant.codes_on(island) == {30917: 1795}
    plant.setpoints["genset_on"] = 1
    assert seconds_until(lambda now: now["genset_on"], plant, 10) == pytest.approx(900 + 10, abs=10)


@pytest.mark.parametrize(("vendor", "start_soc"), [("victron", 0.1), ("deye", 0.1), ("sunny-island", 0.3)])
def test_the_plants_own_rule_carries_on_below_the_band(vendor, start_soc):
    plant = make_plant(vendor, start_soc + 0.03)
    seconds_until(lambda now: now["genset_on"], plant, 30)
    assert plant.battery.soc == pytest.approx(start_soc, abs=0.01)
    seconds_until(lambda now: not now["genset_on"], plant, 30)
    assert plant.battery.soc == pytest.approx(start_soc + 0.3, abs=0.015) and not plant.blackouts


def test_the_plants_own_rule_starts_on_voltage_when_the_soc_reads_high():
    plant = make_plant("victron", 0.05)
    plant.bank.soc_error = 0.4
    run(plant, 3 * 3600, 30)
    assert plant.totals.genset_starts == 1 and not plant.blackouts


@pytest.mark.parametrize(("conditions", "starts"), [({"load_kw": 28}, 1), ({"load_inrush_kw": 25}, 0)])
def test_the_plants_own_rule_starts_for_a_high_load_but_not_for_a_motor(conditions, starts):
    plant = make_plant("victron")
    run(plant, 300, 60, **conditions)
    assert plant.totals.genset_starts == starts


async def test_a_stored_setting_stays_and_another_lapses_by_the_plants_clock():
    plant, clock = make_plant("sunny-island"), SteppedClock(MIDNIGHT, 1)
    run(plant, 1)
    bus = DirectBus(plant, plant.devices.values(), clock.now, clock.monotonic, lambda name: True)
    await bus.write(plant.devices["sma-pv"], "pv_limit_kw", 0.5)
    await bus.write(plant.devices["sma-sunny-island"], "genset_on", 1)
    for clock.elapsed_s, limit_kw in ((59, 15), (61, 30)):
        bus.obey()
        assert (plant.setpoints["pv_limit_kw"], plant.setpoints["genset_on"]) == (limit_kw, 1)
