"""SunSpec as real makes depart from it. The dumps' values are their words, scaled as the standard says."""

import re

import pytest

from service.field.probe import probe
from tests.support import registers as raw
from tests.support.field import connected, entry, known, wired
from tests.support.registers import model, sunspec
from tests.support.sites import CASES, EVERY_SUPPLY

DUMPS = CASES / "sunspec"
SMA_LIMIT, SMA_ENABLE = 40348, 40352
NAN = {22: 0x7FC0, 23: 0}


def dump(name):
    if not DUMPS.is_dir():
        pytest.skip("the folder of cases is absent")
    pairs = re.findall(r"\[(\d+)\]:\s*(0x\w+)", (DUMPS / f"{name}.txt").read_text())
    return {int(address): int(word, 16) for address, word in pairs}


def made_by(manufacturer, *models):
    data = manufacturer.encode().ljust(32, b"\0")
    (words,) = sunspec(*models).values()
    words[4:20] = [int.from_bytes(data[at : at + 2]) for at in range(0, 32, 2)]
    return {40000: words}


def writes(server):
    return [write[2:] for write in server.writes]


@pytest.mark.parametrize(
    ("name", "asset", "values"),
    [
        ("sma-inverter", "pv", {"kw": 14.47, "frequency_hz": 49.95, "energy_kwh": 4418.97, "rated_kw": 50}),
        ("fronius-symo", "pv", {"kw": 0.07, "frequency_hz": 50.05, "energy_kwh": 11937.02, "rated_kw": 3}),
        ("acurev-meter", "load", {"kw": 0.132, "frequency_hz": 60.01}),
        ("acurev-meter", "grid", {"kw": 0.132, "on": 1}),
        ("acurev-meter", "genset", {"kw": 0.132}),
    ],
)
async def test_a_real_dump_is_read_right(server, name, asset, values):
    server.put(1, dump(name))
    (finding,) = await probe(wired(entry("sunspec", server.url, asset), **EVERY_SUPPLY))
    assert (finding.ok, finding.advice) == (True, [])
    read = {series.removeprefix(f"{asset}_"): found.value for series, found in finding.readings.items()}
    assert read == pytest.approx(values)


@pytest.mark.parametrize(("enable", "expected"), [(1, []), (0, [[1]]), (0xFFFF, [[1]])])
async def test_a_day_on_an_sma_inverter_writes_its_enable_register_at_most_once(server, poll, enable, expected):
    server.put(1, dump("sma-inverter") | {SMA_ENABLE: enable})
    server.forgetful = True  # the limit reads 0xFFFF whatever is written
    field = poll(entry("sunspec", server.url, "pv", frozen_after_s=0))
    for hour in range(24):
        field.setpoints = {"pv_limit_kw": 20 + hour % 2 * 10}
        await field.run(3600, every=600)
        assert not field.alarms
        if hour == 12:
            await server.stop()
            await field.run(60, every=60)
            await server.start()
    await field.pollers[0].shut_down()
    limits = [words for address, words in writes(server) if address == SMA_LIMIT]
    assert [words for address, words in writes(server) if address != SMA_LIMIT] == expected
    assert {address for address, _ in writes(server)} <= {SMA_LIMIT, SMA_ENABLE}
    # 20 and 30 kW of 50, in hundredths of a percent, refreshed at each poll; and all of it at shutdown.
    assert (len(limits), limits[0], limits[6], limits[-1]) == (24 * 6 + 1, [4000], [6000], [10000])


@pytest.mark.parametrize(
    ("manufacturer", "words"),
    [("SMA", [25]), ("SMA Solar Technology AG", [25]), ("Smappee", [1, 25, 0, 0, 0, 120])],
)
async def test_model_704_is_told_apart_by_the_manufacturer_too(server, poll, manufacturer, words):
    server.put(1, made_by(manufacturer, raw.MODEL_103, raw.MODEL_121, model(704, 65, {14: 1, 54: 0})))
    field = poll(entry("sunspec", server.url, "pv"))
    field.setpoints = {"pv_limit_kw": 10}
    await field.run(1)
    assert [written for _, written in writes(server)] == [words]


async def test_an_sma_inverter_that_ignores_its_limit_raises_an_alarm(server, poll):
    server.put(1, made_by("SMA", raw.MODEL_103, raw.MODEL_121, model(123, 24, {9: 1, 23: 0xFFFE})))
    field = poll(entry("sunspec", server.url, "pv"))
    field.setpoints = {"pv_limit_kw": 10}
    await field.run(90, every=10)
    assert "the device measures 25.3" in field.alarms["write:sunspec"]


@pytest.mark.parametrize(("limit_kw", "percent"), [(1.507, 50), (0.1, 10), (0, 0)])
async def test_a_fronius_takes_whole_percent_and_is_not_sent_to_standby_by_a_low_limit(server, poll, limit_kw, percent):
    server.put(1, dump("fronius-symo"))
    field = poll(entry("sunspec", server.url, "pv"))
    field.setpoints = {"pv_limit_kw": limit_kw}
    await field.run(20)
    assert (writes(server), field.alarms) == ([(40242, [percent, 0, 120, 0, 1])], {})


async def test_a_block_of_zeros_is_read_again(server):
    server.put(1, raw.PV_INVERTER)
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        await bus.read(device)
        spoilt = []

        def spoil_once(reply):  # the unit, the function, the length, and the model's ID and length stay
            spoilt.append(reply)
            return reply[:7] + bytes(len(reply) - 7) if len(spoilt) == 1 else reply

        server.tamper = spoil_once
        assert (await bus.read(device))["pv_kw"] == 25.3


async def test_a_solaredge_is_limited_through_its_own_registers(server, poll):
    # As f32 with the low word first: 33,300 W is 0x47021400, 5 is 0x40A00000, 25 is 0x41C80000, 100 is 0x42C80000.
    own = {0xF300: 0, 0xF304: [0x1400, 0x4702], 0xF318: [0, 0x40A0, 0, 0xBF80], 0xF322: [0, 0x42C8]}
    server.put(1, made_by("SolarEdge ", raw.MODEL_103) | own)
    field = poll(entry("sunspec", server.url, "pv"))
    field.setpoints = {"pv_limit_kw": 8.325}
    assert (await field.run(20))["pv_rated_kw"] == 33.3
    await field.pollers[0].shut_down()
    quarter, whole = (0xF322, [0, 0x41C8]), (0xF322, [0, 0x42C8])
    assert writes(server) == [quarter, (0xF318, [0, 0xBF80]), (0xF300, [1]), quarter, whole]


async def test_a_solaredge_that_is_silent_on_its_own_registers_is_still_read(server, poll):
    server.put(1, made_by("SolarEdge", raw.MODEL_103))
    server.deaf_addresses = {0xF304}
    field = poll(entry("sunspec", server.url, "pv", timeout_s=0.3))
    assert ((await field.run(5))["pv_kw"], field.alarms) == (25.3, {})


@pytest.mark.parametrize(
    ("models", "values"),
    [
        ([model(103, 50, {14: 2530, 15: 0x8000})], {}),  # no scale factor
        ([model(103, 50, {14: 0x8000, 15: 0})], {}),
        ([model(113, 60, NAN | {24: 0x4248, 25: 0})], {"pv_frequency_hz": 50}),
        ([model(103, 50, {14: 0x8000}), model(701, 153, {10: 980, 116: 1})], {"pv_kw": 9.8}),
        (
            [model(101, 50, {14: 7, 15: 2}), model(120, 26, {3: 300, 4: 1}), model(121, 30, {})],
            {"pv_kw": 0.7, "pv_rated_kw": 3},
        ),
        (
            [model(64001, 200, {}), model(102, 50, {14: 0xFFF6, 15: 0}), model(1, 66, {}), model(102, 50, {14: 9})],
            {"pv_kw": -0.01},
        ),
    ],
)
async def test_what_is_not_implemented_is_unknown_or_taken_from_another_model(server, models, values):
    server.put(1, sunspec(*models))
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        assert known(await bus.read(device)) == values


async def test_a_limit_whose_model_is_not_implemented_gives_way_to_one_that_is(server):
    server.put(1, sunspec(raw.MODEL_103, model(123, 24, {23: 0x8000}), model(704, 65, {54: 0})))
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        await bus.write(device, "pv_limit_kw", 0.5)
    assert writes(server) == [(40069 + 52 + 26 + 14, [1, 50, 0, 0, 0, 120])]


async def test_a_register_that_is_refused_inside_a_model_costs_only_its_own_value(server):
    server.put(1, sunspec(raw.MODEL_103))
    del server.tables[1, 3][raw.AT_103 + 16]
    async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
        assert known(await bus.read(device)) == {"pv_kw": 25.3, "pv_energy_kwh": 1000}


async def test_an_inverter_with_a_meter_and_a_second_unit_share_a_bus(server, poll):
    server.put(1, sunspec(raw.MODEL_103, model(1, 65, {}), model(203, 105, {18: 7250, 22: 0})))
    server.put(2, sunspec(model(111, 60, {22: 0x457A, 23: 0}), base=4096))
    field = poll(entry("sunspec", server.url, "pv", "load"), entry("sunspec", server.url, "pv", name="second", unit=2))
    good = await field.run(1)
    assert (good["pv_kw"], good["load_kw"]) == (29.3, 7.25)
