"""Faults that users of other Modbus drivers have reported, each injected by a server that shares no code with ours."""

import asyncio
from itertools import pairwise

import pytest

from drivers.device import DeviceError
from drivers.values import Unknown
from tests.support import registers as raw
from tests.support.cable import states_of_the_other_end, unplugged
from tests.support.field import Field, connected, entry, known, read_at_last, wired
from tests.support.raw_modbus import INPUT, raw_server

# Two requests that look alike, so that only their order tells their replies apart.
TWINS = """format = 1
reading = [
  { asset = "pv", quantity = "kw", address = 10, type = "u16" },
  { asset = "load", quantity = "kw", address = 12, type = "u16" },
]
[[setpoint]]
asset = "pv"
quantity = "limit_kw"
address = 20
type = "u16"
function = 6
"""


@pytest.fixture
def twins(tmp_path):
    (tmp_path / "twins.toml").write_text(TWINS)

    def connect(server, **more):
        server.put(1, {10: 7, 12: 3, 20: 40})
        return connected(entry("twins.toml", server.url, "pv", "load", **more), folder=tmp_path)

    return connect


@pytest.mark.parametrize(
    ("rtu", "transaction_id", "late_s"),
    [(False, None, 0.3), (False, b"\0\0", 0.3), (True, None, 0.3), (True, None, 0.5)],
)
async def test_a_late_reply_is_never_taken_for_the_next(twins, rtu, transaction_id, late_s):
    """At 0.5 s, it comes even after the line has rested, and in the middle of the next request."""
    async with raw_server(rtu) as server, twins(server, timeout_s=0.2) as (bus, device):
        server.transaction_id, server.delays_s = transaction_id, [0, late_s, 0.02, 0.02, 0.02]
        with pytest.raises(DeviceError, match="no answer"):
            await bus.read(device)
        for _ in range(3):
            assert await read_at_last(bus, device) == {"pv_kw": 7, "load_kw": 3}


@pytest.mark.parametrize("rtu", [False, True])
async def test_a_write_that_was_given_up_does_not_arrive_when_the_cable_is_back(twins, rtu):
    async with raw_server(rtu) as server, twins(server, timeout_s=0.3) as (bus, device):
        await read_at_last(bus, device)
        with unplugged(server.newest_socket):
            with pytest.raises(DeviceError, match="no answer"):
                await bus.write(device, "pv_limit_kw", 5)
            await asyncio.sleep(0)
            assert states_of_the_other_end(server.newest_socket) == []
        await read_at_last(bus, device)
        assert server.writes == []


async def test_a_device_that_takes_one_client_hears_of_a_close_once_the_cable_is_back(server, twins):
    async with twins(server, timeout_s=0.3) as (bus, device):
        await bus.write(device, "pv_limit_kw", 5)
        with unplugged(server.newest_socket):
            with pytest.raises(DeviceError, match="no answer"):
                await bus.read(device)
            await asyncio.sleep(0)
            assert states_of_the_other_end(server.newest_socket) == [4], "FIN_WAIT1: it is resending its close"


async def test_a_reply_of_the_wrong_length_is_refused(server, twins):
    async with twins(server) as (bus, device):
        server.tamper = lambda reply: reply[:2] + b"\x04" + reply[3:] + b"\0\0"
        with pytest.raises(DeviceError, match="2 registers for 1"):
            await bus.read(device)


async def test_a_write_that_is_echoed_wrongly_has_failed(server, twins):
    async with twins(server) as (bus, device):
        server.tamper = lambda reply: reply[:-1] + b"\x63"
        with pytest.raises(DeviceError, match="another write"):
            await bus.write(device, "pv_limit_kw", 5)


async def test_devices_on_one_bus_share_one_connection_and_keep_their_own_values(server, poll):
    for unit in (1, 2, 3):
        server.put(unit, {0: [0, 1000 * unit, 0, 0]}, INPUT)
    loads = [{"name": name} for name in "abc"]
    meters = [entry("generic-meter", server.url, name, name=name, unit=ord(name) - 96) for name in "abc"]
    server.delays_s = [0.03, 0.02, 0.01]
    good = await poll(*meters, load=loads).run(3)
    assert (good["a_kw"], good["b_kw"], good["c_kw"], server.connections) == (1, 2, 3, 1)


async def test_a_slow_device_has_a_timeout_of_its_own(server, poll):
    server.put(1, {0: [0, 1000, 0, 0]}, INPUT)
    server.put(2, {0: [0, 2000, 0, 0]}, INPUT)
    server.delays_s = [0.2, 0.2]
    patient = entry("generic-meter", server.url, "load", timeout_s=5)
    hasty = entry("generic-pv-inverter", server.url, "pv", unit=2, timeout_s=0.05)
    assert await poll(patient, hasty).run(1) == {"load_kw": 1, "load_shed_kw": 0}


async def test_an_rtu_line_rests_after_a_timeout_before_the_next_unit_is_asked(rtu_server, poll):
    rtu_server.silent = {1}
    rtu_server.put(2, {0: [0, 2000, 0, 0]}, INPUT)
    dead = entry("generic-bms", rtu_server.url, "battery", timeout_s=0.1)
    started_s = asyncio.get_running_loop().time()
    assert (await poll(dead, entry("generic-meter", rtu_server.url, "load", unit=2)).run(1))["load_kw"] == 2
    assert rtu_server.times[1] - started_s >= 0.2


async def test_requests_are_paced_for_a_device_that_needs_it(server, twins):
    async with twins(server, pause_s=0.025) as (bus, device):
        await bus.read(device)
        await bus.read(device)
    assert min(later - earlier for earlier, later in pairwise(server.times)) >= 0.024


class CostlyBus:
    """On a clock that stands still, a dead unit costs 4 s and a live one nothing."""

    def __init__(self, clock, dead):
        self.clock, self.dead, self.lost_s = clock, dead, 0

    async def read(self, device):
        if device.unit in self.dead:
            self.clock.elapsed_s, self.lost_s = self.clock.elapsed_s + 4, self.lost_s + 4
            raise DeviceError("no answer")
        return dict.fromkeys(device.readings, 1.0)


@pytest.mark.parametrize("dead", [{2}, {2, 3, 4}])
async def test_dead_units_get_a_tenth_of_the_bus_and_are_picked_up_again(clock, dead):
    url, loads = "modbus-rtu:///dev/null", [{"name": f"l{unit}"} for unit in range(1, 5)]
    meters = [entry("generic-meter", url, f"l{unit}", name=f"m{unit}", unit=unit) for unit in range(1, 5)]
    bus = CostlyBus(clock, dead)
    field = Field(wired(*meters, load=loads), clock, bus)
    await field.run(20)
    started_s, bus.lost_s = clock.elapsed_s, 0
    for _ in range(2000):
        assert "l1_kw" in await field.run(1)
    assert 0.05 < bus.lost_s / (clock.elapsed_s - started_s) < 0.11
    assert field.alarms.keys() == {f"device:m{unit}" for unit in dead}
    bus.dead = set()
    assert len(await field.run(45)) == 8
    assert not field.alarms


async def test_one_lost_frame_raises_no_alarm_and_loses_no_reading(server, poll):
    server.put(1, raw.PYLONTECH)
    field = poll(entry("pylontech-hv", server.url, "battery", timeout_s=0.3))
    await field.run(1)
    server.silent = {1}
    await field.run(1)
    server.silent = set()
    await field.run(1)
    assert (field.journal.events, field.readings.get("battery_soc").age_s) == ([], 0)


async def test_a_hole_in_a_block_costs_only_its_own_value_and_is_remembered(server, poll):
    server.put(100, {817: [100, 100, 100], 840: 500, 843: 71})  # 842 is missing
    field = poll(entry("victron-gx", server.url, "battery", "load"))
    assert await field.run(1) == {"load_kw": 0.3, "battery_voltage_v": 50, "battery_soc": 0.71}
    server.requests.clear()
    await field.run(1)
    assert sorted(request[2:] for request in server.requests) == [(817, 3), (840, 1), (843, 1), (860, 1)]
    server.put(100, {842: 2000})
    assert (await field.run(600))["battery_kw"] == -2


async def test_a_gap_is_not_bridged_unless_that_is_allowed(server, twins):
    server.closes_gaps = True
    async with twins(server) as (bus, device):
        assert await bus.read(device) == {"pv_kw": 7, "load_kw": 3}
    async with twins(server, max_gap=1) as (bus, device):
        await bus.read(device)
    assert server.requests[-1] == (1, 3, 10, 3)


async def test_an_inverter_that_sleeps_at_start_and_at_dusk_is_picked_up_and_its_values_expire(server, poll):
    server.put(1, raw.PV_INVERTER)
    await server.stop()
    field = poll(entry("sunspec", server.url, "pv"))
    for _ in ("first night", "second night"):
        assert await field.run(12 * 3600, every=600) == {}
        assert "cannot connect" in field.alarms["device:sunspec"]
        await server.start()
        assert (await field.run(6))["pv_kw"] == 25.3
        assert not field.alarms
        await server.stop()
        await asyncio.sleep(0.05)
    assert "pv_kw" in await field.run(15)
    assert "pv_kw" not in await field.run(1)


async def test_a_scale_factor_that_changes_is_read_with_its_value(server):
    server.put(1, raw.PV_INVERTER)
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        await bus.read(device)
        server.put(1, {raw.AT_103 + 14: [9876, 0xFFFF]})
        server.requests.clear()
        assert (await bus.read(device))["pv_kw"] == 0.9876
        assert (1, 3, raw.AT_103, 27) in server.requests
        server.put(1, {raw.AT_103 + 15: 0x8000})
        assert (await bus.read(device))["pv_kw"] == Unknown("the device gives no scale factor")


async def test_sunspec_models_that_have_moved_are_found_again_and_not_written_blind(server):
    server.put(1, raw.PV_INVERTER)
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        await bus.read(device)
        server.put(1, raw.sunspec(raw.model(113, 60, {22: 0x4643, 23: 0x5000}), raw.MODEL_121, raw.MODEL_123))
        with pytest.raises(DeviceError, match="no longer"):
            await bus.write(device, "pv_limit_kw", 0.5)
        assert (known(await bus.read(device))["pv_kw"], server.writes) == (12.5, [])


async def test_a_moved_sunspec_model_is_noticed_by_a_setpoint_without_a_scale_factor_too(server, tmp_path):
    point = '{ asset = "pv", quantity = "limit_kw", models = [123], address = 5, type = "u16" }'
    (tmp_path / "own.toml").write_text(f"format = 1\nsetpoint = [{point}]")
    server.put(1, raw.PV_INVERTER)
    async with connected(entry("own.toml", server.url, "pv"), folder=tmp_path) as (bus, device):
        await bus.read_back(device, "pv_limit_kw")
        server.put(1, raw.sunspec(raw.model(113, 60, {}), raw.MODEL_121, raw.MODEL_123))
        with pytest.raises(DeviceError, match="no longer"):
            await bus.write(device, "pv_limit_kw", 5)
    assert server.writes == []


async def test_both_words_of_a_power_come_in_one_request_and_a_torn_one_is_beyond_the_rating(server):
    server.put(10, raw.DSE_RUNNING | {1536: [0xFFFF, 0x0010]})
    async with connected(entry("dse-gencomm", server.url, "genset", max_block=1)) as (bus, device):
        assert "below the least possible -40" in (await bus.read(device))["genset_kw"].cause
    assert (10, 3, 1536, 2) in server.requests


async def test_the_write_function_is_the_profiles(server, twins):
    server.deaf_functions = {16}
    async with twins(server) as (bus, device):
        await bus.write(device, "pv_limit_kw", 5)
    server.deaf_functions = {6}
    server.put(1, {0x0700: 28})
    async with connected(entry("envicool", server.url)) as (bus, device):
        await bus.write(device, "cooling_c", 24)
    assert server.writes == [(1, 6, 20, [5]), (1, 16, 0x0700, [24])]


async def test_sunspec_is_found_past_bases_that_are_silent_at_one_timeout_a_poll(server, poll):
    server.put(1, raw.sunspec(raw.MODEL_103, base=50000))
    server.deaf_addresses = {40000, 0}
    field = poll(entry("sunspec", server.url, "pv", timeout_s=0.3))
    await field.run(10, every=10)
    assert len(server.requests) == 1
    assert (await field.run(20, every=10))["pv_kw"] == 25.3
    server.silent = {1}
    await field.run(20, every=10)
    server.silent = set()
    assert (await field.run(10, every=10))["pv_kw"] == 25.3
