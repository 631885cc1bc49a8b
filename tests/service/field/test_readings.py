"""Values that must never be used as data, and several devices that measure one asset."""

import pytest

from tests.support import registers as raw
from tests.support.field import entry
from tests.support.raw_modbus import INPUT

WATCHFUL = """format = 1
reading = [
  { asset = "pv", quantity = "kw", address = 0, type = "u16" },
  { asset = "device", quantity = "%s", address = 1, type = "u32" },
]
"""


def words(number):
    return list(divmod(int(number), 0x10000))


@pytest.mark.parametrize("sent", [65535, 6554, 0x10000 - 828, 101])
async def test_an_impossible_soc_is_unknown_and_not_zero(server, poll, sent):
    server.put(1, raw.PYLONTECH)
    field = poll(entry("pylontech-hv", server.url, "battery"))
    await field.run(1)
    server.put(1, {0x1107: sent})
    good = await field.run(1)
    assert ("battery_soc" in good, good["battery_kw"]) == (False, -12.8)
    assert (field.readings.get("battery_soc").value, field.readings.get("battery_soc").quality) == (None, "bad")


async def test_the_zeros_of_a_gx_without_a_battery_monitor_are_no_empty_battery(server, poll):
    server.put(100, {840: [0, 0, 0, 0]})
    assert await poll(entry("victron-gx", server.url, "battery")).run(1) == {}


async def test_a_counter_survives_a_reboot_that_sends_all_ones_and_then_nonsense(server, poll):
    field, seen = poll(entry("sma-pv", server.url, "pv")), []
    for counter in ([0, 0, 1, 0], [0xFFFF] * 4, [0, 0, 0, 0], [0, 9, 0, 0], [0, 0, 1, 100]):
        server.put(3, {30513: counter})
        seen.append((await field.run(10)).get("pv_energy_kwh"))
    assert seen == [65.536, None, None, None, 65.636]


async def test_a_device_that_reports_power_and_never_changes_is_frozen(server, poll):
    server.put(1, raw.EASTRON, INPUT)
    field = poll(entry("eastron-sdm630", server.url, "load"))
    assert "load_kw" in await field.run(900, every=60)
    assert await field.run(120, every=60) == {}
    assert "nothing has changed" in field.alarms["frozen:eastron-sdm630"]
    server.put(1, {0x47: 0x1000}, INPUT)
    assert "load_kw" in await field.run(1)
    assert not field.alarms


async def test_a_device_at_rest_is_not_frozen(server, poll):
    server.put(10, raw.DSE_STOPPED)
    assert (await poll(entry("dse-gencomm", server.url, "genset")).run(7200, every=600))["genset_on"] == 0


async def test_an_soc_that_stands_still_while_the_battery_is_drained_is_unknown(server, poll):
    server.put(1, {0: [5000, 2350, 0, 8000, 0, 9000]}, INPUT)
    server.put(2, {0: [0, 20000]}, INPUT)
    inverter = entry("generic-battery-inverter", server.url, "battery", unit=2)
    field = poll(entry("generic-bms", server.url, "battery"), inverter)
    assert "battery_soc" in await field.run(29 * 60, every=10)  # 20 kW draws a tenth of 100 kWh in 30 minutes
    assert "battery_soc" not in await field.run(2 * 60, every=10)
    server.put(1, {0: 4000}, INPUT)
    assert (await field.run(1))["battery_soc"] == 0.4


async def test_a_heartbeat_that_stops_voids_the_devices_readings(server, poll, tmp_path):
    (tmp_path / "plc.toml").write_text(WATCHFUL % "heartbeat")
    field = poll(entry("plc.toml", server.url, "pv", name="plc"), folder=tmp_path)
    for beat in range(6):
        server.put(1, {0: [0, 0, beat]})
        assert "pv_kw" in await field.run(10)
    assert await field.run(25) == {}
    assert "heartbeat" in field.alarms["frozen:plc"]


async def test_a_clock_that_is_off_raises_an_alarm(server, poll, clock, tmp_path):
    (tmp_path / "plc.toml").write_text(WATCHFUL % "clock_s")
    field = poll(entry("plc.toml", server.url, "pv", name="plc"), folder=tmp_path)
    server.put(1, {0: [5, *words(clock.now().timestamp() - 25 * 60)]})
    assert (await field.run(1))["pv_kw"] == 5
    assert "-25 min" in field.alarms["skew:plc"]
    server.put(1, {1: words(clock.now().timestamp())})
    await field.run(1)
    assert not field.alarms


async def test_packs_add_up_and_one_that_is_missing_makes_the_whole_unknown(server, poll):
    server.put(1, raw.PYLONTECH)
    server.put(2, raw.PYLONTECH | {0x1104: [0, 1250], 0x1107: 85, 0x1114: 340})
    packs = [
        entry("pylontech-hv", server.url, "battery", name="big", share=2),
        entry("pylontech-hv", server.url, "battery", name="small", unit=2, timeout_s=0.3),
    ]
    field = poll(*packs)
    good = await field.run(1)
    assert [good[f"battery_{name}"] for name in ("kw", "charge_max_kw", "soc", "cell_c")] == [-19.2, 51.2, 0.65, 34]
    server.silent = {2}
    assert await field.run(20, every=20) == {}
    assert await poll(*packs).run(1) == {}


async def test_a_second_measurement_stands_in_for_the_first_and_is_not_added(server, poll):
    server.put(1, raw.EASTRON, INPUT)
    server.put(2, raw.PV_INVERTER)
    meter = entry("eastron-sdm630", server.url, "pv", timeout_s=0.3)
    field = poll(meter, entry("sunspec", server.url, "pv", unit=2))
    assert (await field.run(1))["pv_kw"] == 12.5
    server.silent = {1}
    assert (await field.run(20, every=20))["pv_kw"] == 25.3


async def test_a_quantity_that_only_one_of_two_inverters_gives_is_no_total(server, poll):
    server.put(1, {0: [0, 9000, 0, 12000]}, INPUT)
    server.put(2, raw.PV_INVERTER)
    good = await poll(entry("generic-pv-inverter", server.url, "pv"), entry("sunspec", server.url, "pv", unit=2)).run(1)
    assert (good["pv_kw"], "pv_available_kw" in good) == (34.3, False)


async def test_a_meter_that_is_wired_backwards_is_turned_in_the_site_file(server, poll):
    server.put(1, raw.EASTRON | {0x34: [0xC643, 0x5000]}, INPUT)
    assert (await poll(entry("eastron-sdm630", server.url, "load", scale={"load_kw": -1})).run(1))["load_kw"] == 12.5


async def test_a_sunspec_meter_and_battery_are_not_added_to_the_inverter_that_measures_the_same(server, poll):
    server.put(1, {178: 2800, 190: 1500})
    meter, battery = raw.model(203, 105, {18: 2750, 22: 0}), raw.model(802, 62, {47: 1550, 63: 0})
    server.put(2, raw.sunspec(raw.MODEL_103, meter, battery))
    inverter = entry("deye-single-phase", server.url, "load", "battery")
    sunspec = entry("sunspec", server.url, "pv", "load", "battery", unit=2, ignore=["battery_charge_limit_kw"])
    good = await poll(sunspec, inverter).run(1)
    assert (good["load_kw"], good["battery_kw"]) == (2.75, 1.55)
    good = await poll(sunspec | {"group": "inverter"}, inverter).run(1)
    assert (good["load_kw"], good["battery_kw"]) == (5.55, 3.05)
