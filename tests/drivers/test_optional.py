"""A reading that some models lack must cost a device that lacks it nothing."""

import pytest

from service.errors import InputError
from service.field.probe import probe
from tests.support.field import entry, wired

# A Victron battery service without register 306: 50 V, 71.5 %, and limits of 200 A and 900 A.
BATTERY = {256: [0xFFFF, 0x63C0], 259: 5000, 262: 245, 266: 715, 307: [2000, 9000]}
LOW_LIMIT = 306


def asked_for(server, address):
    return sum(start <= address < start + count for _, _, start, count in server.requests)


def answer_with_exception(server, code):
    server.tamper = lambda reply: reply[:2] + bytes([code]) if reply[1] & 0x80 else reply


WAYS_TO_LACK_IT = {
    "illegal address": lambda server: None,
    "device failure": lambda server: answer_with_exception(server, 4),
    "no such unit": lambda server: answer_with_exception(server, 11),
    "silence": lambda server: server.deaf_addresses.add(LOW_LIMIT),
    "a zero": lambda server: server.put(1, {LOW_LIMIT: 0}),
    "a sentinel": lambda server: server.put(1, {LOW_LIMIT: 0xFFFF}),
    "a block that shifts": lambda server: setattr(server, "closes_gaps", True),
}


@pytest.mark.parametrize("lack", WAYS_TO_LACK_IT.values(), ids=WAYS_TO_LACK_IT)
async def test_a_device_that_lacks_an_optional_reading_is_healthy(server, poll, lack):
    server.put(1, BATTERY)
    lack(server)
    bms = entry("victron-battery", server.url, "battery", timeout_s=0.5 if server.deaf_addresses else 10)
    field = poll(bms)
    good = await field.run(20)
    (link,) = field.pollers[0].links
    assert (good["battery_charge_max_kw"], good["battery_discharge_max_kw"]) == (10, 45)
    assert "battery_min_voltage_v" not in field.readings.all()
    assert (link.problems, link.failures, field.alarms) == ([], 0, {})
    assert (asked_for(server, 307), asked_for(server, LOW_LIMIT)) == (20, 2)
    (finding,) = await probe(wired(bms))
    assert (finding.ok, finding.advice) == (True, [])


async def test_an_optional_reading_is_taken_up_when_it_appears(server, poll):
    server.put(1, BATTERY)
    field = poll(entry("victron-battery", server.url, "battery"))
    await field.run(5)
    server.put(1, {LOW_LIMIT: 445})
    assert (await field.run(30))["battery_min_voltage_v"] == 44.5
    server.put(1, {LOW_LIMIT: 450})
    assert (await field.run(1))["battery_min_voltage_v"] == 45


async def test_a_device_with_only_optional_readings_is_healthy_until_it_falls_silent(server, poll, tmp_path):
    reading = '{ asset = "battery", quantity = "cell_c", address = 7, type = "s16", optional = true }'
    (tmp_path / "probe.toml").write_text(f"format = 1\nreading = [{reading}]")
    field = poll(entry("probe.toml", server.url, "battery"), folder=tmp_path)
    await field.run(10)
    assert (field.pollers[0].links[0].problems, field.alarms) == ([], {})
    await server.stop()
    await field.run(10)
    assert "device:probe.toml" in field.alarms


def test_a_required_reading_cannot_depend_on_an_optional_one(tmp_path):
    (tmp_path / "bms.toml").write_text("""format = 1
reading = [
  { asset = "battery", quantity = "voltage_v", address = 0, type = "u16", optional = true },
  { asset = "battery", quantity = "kw", address = 1, type = "s16", times = "voltage_v" },
]""")
    with pytest.raises(InputError, match="kw depends on voltage_v, which therefore cannot be optional"):
        wired(entry("bms.toml", "modbus-tcp://127.0.0.1:1", "battery"), folder=tmp_path)


async def test_an_alarm_of_one_inverter_among_several_is_the_batterys(server, poll):
    server.put(1, {0: [0] * 60, 15: 2300, 36: 2})
    server.put(2, {0: [0] * 60})
    field = poll(*(entry("victron-inverter", server.url, "battery", name=f"multi{n}", unit=n) for n in (1, 2)))
    good = await field.run(1)
    assert (good["battery_overload"], good["battery_overheated"], good["battery_ac_voltage_v"]) == (1, 0, 230)
