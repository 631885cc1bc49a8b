"""Where a setpoint is stored, whether a device has it, and the ways in which it can be written."""

import pytest

from service.errors import InputError
from service.field.probe import probe
from tests.support import registers as raw
from tests.support.field import connected, entry, wired

URL = "modbus-tcp://127.0.0.1:1"
LIMIT = '[[setpoint]]\nasset = "pv"\nquantity = "limit_kw"\ntype = "u16"\naddress = 5\n'
READING = '[[reading]]\nasset = "pv"\nquantity = "kw"\ntype = "u16"\naddress = 0\n'
DEYE = {96: [10, 1], 166: 0, 178: 2800, 182: [1275, 5000, 64], 186: [2100, 2200], 190: 0, 192: 5001, 314: [100, 120]}
ARRAYS = [{"name": "roof", "rated_kw": 20, "coupling": "ac"}, {"name": "field", "rated_kw": 20, "coupling": "dc"}]


def own(folder, text, url=URL, version=2):
    (folder / "own.toml").write_text(f"format = {version}\n{text}")
    return entry("own.toml", url, "pv")


@pytest.mark.parametrize(
    ("version", "keys", "storage", "flash"),
    [
        (1, "", "ram", False),
        (1, "flash = true", "flash", True),
        (1, 'storage = "unknown"', "unknown", True),
        (2, "", "unknown", True),
        (2, "flash = false", "ram", False),
        (2, "expires_s = 60", "ram", False),
        (2, 'storage = "ram"', "ram", False),
    ],
)
def test_a_setpoint_of_unknown_storage_counts_as_flash_except_in_format_1(tmp_path, version, keys, storage, flash):
    (device,) = wired(own(tmp_path, LIMIT + keys, version=version), folder=tmp_path)
    assert (device.setpoints["pv_limit_kw"].storage, device.setpoints["pv_limit_kw"].flash) == (storage, flash)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIMIT + 'storage = "ram"\nflash = true', "contradicts flash"),
        (LIMIT + 'storage = "unknown"\nexpires_s = 60', "both wears flash and expires"),
        (LIMIT + "mask = 4", "needs one word each for write_on and write_off"),
        (LIMIT + "mask = 4\nwrite_on = [1]\nwrite_off = [0]", "outside its mask"),
        (LIMIT + "then = [{ address = 1, mask = 4, words = [1] }]", "no bits outside that mask"),
        (LIMIT + "commands_on = [{ address = 1, words = [1] }]", "commands_on and commands_off together"),
        (LIMIT + 'table = "input"', "cannot be written"),
        (LIMIT + 'confirm = "none"', "nothing would show that the device is there"),
        (READING + LIMIT + 'confirm = "none"\noptional = true', "only a read-back can show"),
        (READING + "count = 3", "has count or field_bits"),
        (READING + READING, "two points give kw"),
        (READING + 'adds = ["dc_kw"]', "kw depends on dc_kw"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_profile_that_cannot_work_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        wired(own(tmp_path, text), folder=tmp_path)


async def test_a_bit_is_written_among_the_others_as_they_are_just_then(server):
    server.put(1, {326: 0x0005})
    async with connected(entry("deye-single-phase", server.url, "genset")) as (bus, device):
        await bus.write(device, "genset_on", 1)
        server.put(1, {326: 0x6003})  # someone changes other settings
        await bus.write(device, "genset_on", 1)
        assert await bus.read_back(device, "genset_on") == 1
        await bus.write(device, "genset_on", 0)
    assert [words for *_, words in server.writes] == [[0x2005], [0x4003]]


async def test_a_setpoint_is_read_back_at_one_address_and_written_at_another(server, tmp_path):
    server.put(1, {5: 7}, table=4)
    server.put(1, {105: 0})
    one = own(tmp_path, LIMIT + 'table = "input"\nwrite_address = 105', server.url)
    async with connected(one, folder=tmp_path) as (bus, device):
        await bus.write(device, "pv_limit_kw", 9)
        assert (await bus.read_back(device, "pv_limit_kw"), server.writes) == (7, [(1, 16, 105, [9])])


async def test_a_write_only_setpoint_is_never_read(server, poll, tmp_path):
    server.put(1, {0: 3, 5: 0})
    field = poll(own(tmp_path, READING + LIMIT + 'confirm = "none"', server.url), folder=tmp_path)
    field.setpoints = {"pv_limit_kw": 9}
    await field.run(200, every=10)
    assert ([request[1] for request in server.requests if request[2] == 5], field.alarms) == ([16], {})


async def test_lost_frames_do_not_spend_the_budget_of_a_write_only_setpoint_in_flash(server, poll):
    server.put(1, {6: 0})
    server.put(1, {1018: [0, 8]}, table=4)
    field = poll(entry("deif-agc150", server.url, "genset"))
    field.setpoints = {"genset_on": 0}
    for _ in range(3):
        await field.run(10, every=10)
        await server.stop()
        await field.run(10, every=10)
        await server.start()
    await field.run(10, every=10)
    assert (field.pollers[0].links[0].failures, server.writes) == (3, [(1, 6, 6, [1])])


@pytest.mark.parametrize("silent", [False, True])
async def test_a_device_that_lacks_its_optional_setpoints_is_healthy_and_is_not_written_to(server, poll, silent):
    server.put(1, DEYE | {227: 0xFFFF, 292: 8000})  # the cap is there, but not the bit that switches it on
    server.deaf_addresses = {53} if silent else set()
    deye = entry("deye-single-phase", server.url, "battery", "pv", "load", "genset", timeout_s=0.3 if silent else 10)
    field = poll(deye)
    field.setpoints = {"battery_ac_charge_limit_kw": 2, "genset_limit_kw": 5, "genset_on": 1, "pv_limit_kw": 3}
    assert (await field.run(5))["pv_kw"] == 4.3
    assert (field.readings.lacking_levers, server.writes, field.alarms) == (field.setpoints.keys(), [], {})
    server.put(1, {210: 100, 227: 100})
    assert (await probe(wired(deye)))[0].advice == []
    await field.run(30)
    assert ("battery_ac_charge_limit_kw" in field.readings.lacking_levers, server.writes) == (
        False,
        [(1, 16, 227, [40])],
    )


def test_a_panel_keeps_the_start_request_beside_an_inverter_that_could_take_it():
    deye, panel = wired(entry("deye-three-phase", URL, "genset"), entry("dse-gencomm", URL, "genset"))
    assert (list(deye.setpoints), list(panel.setpoints)) == (["genset_limit_kw"], ["genset_on"])


def test_an_optional_setpoint_goes_with_an_ignored_reading():
    (island,) = wired(entry("sma-sunny-island", URL, "battery", ignore=["battery_voltage_v"]))
    assert island.setpoints == {}


async def test_a_meter_counts_before_an_optional_reading_that_is_listed_earlier(server, poll):
    server.put(3, {30917: [0, 1791], 31417: [0, 8000]})
    server.put(1, raw.EASTRON, table=4)
    field = poll(entry("sma-sunny-island", server.url, "genset"), entry("eastron-sdm630", server.url, "genset"))
    assert (await field.run(1))["genset_kw"] == 12.5


async def test_a_high_voltage_deyes_scale_reaches_its_further_strings_and_its_limit(server, poll):
    server.put(1, {340: 4000, 672: [100, 200, 300, 400]})
    field = poll(entry("deye-three-phase", server.url, "pv", scale={"pv_kw": 10}))
    field.setpoints = {"pv_limit_kw": 20}
    assert ((await field.run(1))["pv_kw"], server.writes) == (10, [(1, 16, 340, [2000])])


async def test_two_arrays_each_take_their_own_side_of_a_gx(server, poll):
    server.put(100, {808: [3000] + [0] * 8, 850: 5000})
    field = poll(*(entry("victron-gx", server.url, name, name=name) for name in ("roof", "field")), pv=ARRAYS)
    assert await field.run(1) == {"roof_kw": 3, "field_kw": 5, "field_dc_kw": 5}
    with pytest.raises(InputError, match='reads roof_kw as "dc", but the array has coupling = "ac"'):
        wired(entry("deye-three-phase", URL, "roof"), pv=ARRAYS)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([entry("kmtronic-relay", URL, "genset", "load")], "by the same relay"),
        ([entry("kmtronic-relay", URL, asset, name=asset, channel=2) for asset in ("genset", "load")], "same relay"),
        ([entry("victron-relay", URL, "genset", channel=3)], "has channel 3, but its profile has only 2"),
    ],
)
def test_a_relay_serves_one_asset(entries, message):
    with pytest.raises(InputError, match=message):
        wired(*entries)
