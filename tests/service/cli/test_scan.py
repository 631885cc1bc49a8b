"""scan, against a Modbus server that knows no profile."""

import asyncio
import itertools
import random
import re
import tomllib
from dataclasses import replace

import pytest

from benchmarks.ports import free_port
from drivers.device import Address
from service.field.scan import scan
from tests.support import more_register_cases, register_cases
from tests.support import registers as raw
from tests.support.commands import gridhelm
from tests.support.field import wired
from tests.support.raw_modbus import COILS, HOLDING, INPUT, raw_server
from tests.support.registers import model, sunspec

READS = {1, 2, 3, 4}
GX = {808: [0] * 9 + [1000, 1100, 1200] + [0] * 6 + [240], 840: [512, 0, 1200, 71], 850: 5000, 860: 0}
MULTI = {3: [0] * 12 + [2301, 2299, 2305, 48, 51, 50, 4998, 320, 110, 120, 115, 5120, 0xFFE0, 3, 240, 710, 9, 0, 3]}
MULTI |= {34: [0] * 22}
# Of each vendor's profile, the case in which it shows the most. An SDM120 has no total of three phases.
CASES = sorted(
    (*register_cases.CASES, *more_register_cases.CASES), key=lambda case: sum(map(bool, case.readings.values()))
)
AT_WORK = {case.profile: case for case in CASES if not re.search("generic|relay", case.profile)}
AT_WORK["eastron-sdm120"] = replace(AT_WORK["eastron-sdm120"], inputs=raw.EASTRON | {0x34: [0, 0]})


def victron(server):
    for unit, registers in {100: GX, 227: MULTI, 238: {791: 2}, 57: {3500: [0] * 10}}.items():
        server.put(unit, registers)


async def scanned(server, *options):
    outcome = await asyncio.to_thread(gridhelm, "scan", server.url, *options)
    assert outcome.code == 0, outcome.err
    assert {function for _, function, *_ in server.requests} <= READS
    assert server.writes == []
    return outcome.out


def listed(text):
    return [(one["unit"], one["profile"]) for one in tomllib.loads(text).get("device", [])]


@pytest.mark.parametrize("rtu", [False, True])
async def test_the_tables_can_be_pasted_and_nothing_is_written(rtu):
    async with raw_server(rtu) as server:
        server.put(1, raw.PYLONTECH)
        server.put(2, raw.EASTRON, INPUT)
        server.put(4, raw.DSE_STOPPED)
        server.put(5, {9999: 1})
        server.put(6, sunspec(raw.MODEL_103))
        server.silent = {3}
        text = await scanned(server, "--units", "1-6", "--timeout", 0.4)
    assert listed(text) == [(1, "pylontech-hv"), (2, "eastron-sdm630"), (4, "dse-gencomm"), (6, "sunspec")]
    assert "Unit 5 answers, but no built-in profile fits it" in text
    bms, meter, panel, inverter = wired(*tomllib.loads(text)["device"])
    assert ("battery_soc" in bms.readings, "load_kw" in meter.readings, "genset_on" in panel.setpoints) == (True,) * 3
    assert ("pv_kw" in inverter.readings, inverter.setpoints) == (True, {})  # it has no model for a limit


@pytest.mark.parametrize("fills", [False, True], ids=["strict", "zeros"])
async def test_each_vendors_registers_are_known_for_what_they_are(server, fills):
    cases = dict(enumerate(AT_WORK.values(), start=1))
    for unit, case in cases.items():
        for table, registers in ((HOLDING, case.holding), (INPUT, case.inputs), (COILS, case.coils)):
            server.put(unit, registers, table)
    server.fills_gaps = fills
    found = await scan(Address.parse(server.url), list(cases), 10)
    doubtful = set()
    for one, case in zip(found, cases.values(), strict=True):
        assert case.profile in ([fit.profile for fit in one.devices] or one.also_fit)
        doubtful |= set() if one.devices else {case.profile}
    assert doubtful == ({"atess-pbd"} if fills else set())  # among zeros, its limit could be a Cummins's power


async def test_an_unknown_device_full_of_numbers_is_mostly_given_no_profile(server):
    draw = random.Random(7)
    for unit, table in itertools.product(range(1, 21), (HOLDING, INPUT)):
        server.put(unit, {0: [draw.randrange(draw.choice([1, 2, 100, 6000, 65536])) for _ in range(1200)]}, table)
    found = await scan(Address.parse(server.url), range(1, 21), 10)
    assert (len(found), sum(bool(one.devices) for one in found) <= 7) == (20, True)


async def test_a_gateway_that_refuses_for_every_id_shows_only_its_units(server):
    victron(server)
    text = await scanned(server, "--timeout", 10)
    expected = [(57, "generator"), (100, "gx"), (227, "inverter"), (227, "vebus"), (238, "solar")]
    assert listed(text) == [(unit, f"victron-{service}") for unit, service in expected]
    assert ("answers, but" in text, len(wired(*tomllib.loads(text)["device"]))) == (False, 5)


async def test_a_gateway_that_gives_zeros_for_everything_shows_only_what_is_more(server):
    server.put(77, raw.PYLONTECH)
    server.fills_gaps = True
    assert listed(await scanned(server, "--timeout", 10)) == [(77, "pylontech-hv")]


async def test_a_device_that_answers_on_every_id_is_listed_once(server):
    server.put(10, raw.DSE_RUNNING)
    for unit in range(256):
        server.tables[unit, HOLDING] = server.tables[10, HOLDING]
    text = await scanned(server, "--timeout", 10)
    assert (listed(text), "every unit id" in text) == ([(10, "dse-gencomm")], True)
    assert len(server.requests) < 2000


async def test_a_gateway_that_denies_a_unit_for_another_services_register_is_seen_through(server):
    server.put(57, {3500: [0] * 10})
    server.tamper = lambda reply: reply[:2] + bytes([10]) if reply[1] & 0x80 else reply
    assert listed(await scanned(server, "--units", "56-58", "--timeout", 10)) == [(57, "victron-generator")]


async def test_a_silent_id_is_asked_once_and_waited_for_briefly(server, monkeypatch):
    waits = []
    timeout = asyncio.timeout
    monkeypatch.setattr(asyncio, "timeout", lambda seconds: waits.append(seconds) or timeout(seconds))
    server.silent = set(range(256))
    outcome = await asyncio.to_thread(gridhelm, "scan", server.url, "--units", "31-35")
    assert (outcome.code, "No device was found" in outcome.err) == (1, True)
    assert ([unit for unit, *_ in server.requests], waits.count(0.1)) == ([31, 32, 33, 34, 35], 5)


async def test_sunspec_says_what_it_is_and_a_name_stays_a_comment(server):
    storage = model(124, 24, {8: 55, 22: 0, 25: 0})
    (words,) = sunspec(raw.MODEL_103, raw.MODEL_123, storage, model(203, 105, {})).values()
    words[4:8] = [0x4163, 0x6D65, 0x0A78, 0x3D00]  # "Acme", a line feed, "x="
    words[20:22] = [0x4831, 0]
    server.put(1, {50000: words})
    server.put(2, sunspec(raw.MODEL_103, raw.MODEL_123, model(124, 24, {})))
    text = await scanned(server, "--units", "1,2", "--timeout", 10)
    hybrid, plain = tomllib.loads(text)["device"]
    assert (hybrid["assets"], plain["assets"], "# Acmex= H1" in text) == (["pv", "load", "battery"], ["pv"], True)
    assert hybrid["ignore"] == ["battery_kw", "battery_charge_max_kw", "battery_discharge_max_kw"]
    assert len(wired(hybrid, plain)) == 2


async def test_a_relay_board_is_named_but_given_no_job(server):
    server.put(1, {0: [0] * 4}, COILS)
    outcome = await asyncio.to_thread(gridhelm, "scan", server.url, "--units", "1", "--timeout", 10, "--json")
    assert outcome.json == {"units": [{"unit": 1, "on_every_id": False, "also_fit": ["kmtronic-relay"], "devices": []}]}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["127.0.0.1"], 2, "The URL must be modbus-tcp://"),
        (["opc.tcp://127.0.0.1"], 2, "scan is for Modbus"),
        (["modbus-rtu-tcp://127.0.0.1", "--units", "0-3"], 2, "ids from 1 to 247"),
        (["modbus-tcp://127.0.0.1", "--units", "9-3"], 2, "write it as 1-10,100"),
        (["modbus-tcp://127.0.0.1", "--timeout", "0"], 2, "must be above 0"),
        (["modbus-tcp://127.0.0.1"], 1, "cannot connect to modbus-tcp://127.0.0.1"),
    ],
)
def test_what_cannot_be_scanned_is_explained(arguments, code, message):
    url = f"{arguments[0]}:{free_port()}"
    outcome = gridhelm("scan", url, *arguments[1:])
    assert (outcome.code, message in outcome.err) == (code, True), outcome.err
