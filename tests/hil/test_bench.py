"""The bench site, an island on four makers' register maps, under the real commands."""

import asyncio
import re
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest

from benchmarks.ports import free_port
from tests.support import registers as raw
from tests.support.processes import all_good, api_url, eventually, get, running, status_once
from tests.support.raw_modbus import INPUT, raw_server
from tests.support.sites import CASES, needs_cases

pytestmark = needs_cases
START, RELEASE = (10, 16, 4104, [35732, 29803]), (126, 16, raw.AT_123 + 9, [0])
# Balanced: 25.3 kW of PV is 12.5 kW of load and 12.8 kW of charging.
EXPECTED = {"pv_kw": 25.3, "load_kw": 12.5, "battery_kw": -12.8, "battery_soc": 0.85, "battery_cell_c": 31.5}
EXPECTED |= {"battery_charge_max_kw": 25.6, "battery_discharge_max_kw": 30.72, "genset_kw": 0, "genset_on": 0}


def moved(folder, ports):
    text = (CASES / "bench/site.toml").read_text()
    (folder / "site.toml").write_text(re.sub(r":1502(\d)", lambda found: f":{ports[int(found[1])]}", text))
    return folder / "site.toml"


@pytest.fixture
async def bench(tmp_path):
    async with AsyncExitStack() as stack:
        shared, panel, inverter = [await stack.enter_async_context(raw_server()) for _ in range(3)]
        shared.put(1, raw.PYLONTECH | {0x1107: 85})
        shared.put(2, raw.EASTRON, INPUT)
        panel.put(10, raw.DSE_STOPPED)
        inverter.put(126, raw.PV_INVERTER)
        site = moved(tmp_path, [shared.port, panel.port, inverter.port])
        command = ("run", site, "--port", 0, "--data-dir", tmp_path)
        yield SimpleNamespace(shared=shared, panel=panel, inverter=inverter, command=command)


def nightfall(bench):
    bench.inverter.put(126, {raw.AT_103 + 14: 0})
    bench.shared.put(1, {0x1104: [0xFFFF, 0xF677]})  # 24.41 A out, which is the load's 12.5 kW


@pytest.mark.parametrize("fault", ["low SOC", "silent BMS"])
async def test_it_reads_raw_registers_and_starts_the_genset(bench, fault):
    def operate():
        with running(*bench.command) as service:
            url = api_url(service)
            readings = status_once(url, lambda status: all_good(status) and status["setpoints"])["readings"]
            assert {name: readings[name]["value"] for name in EXPECTED} == EXPECTED
            eventually(lambda: bench.inverter.writes)
            assert START not in bench.panel.writes
            nightfall(bench)
            if fault == "low SOC":
                bench.shared.put(1, {0x1107: 15})
            else:
                bench.shared.silent = {1}
            eventually(lambda: START in bench.panel.writes)
            return {device["name"]: device for device in get(url, "devices")["devices"]}

    devices = await asyncio.to_thread(operate)
    assert devices["bms"]["state"] == ("ok" if fault == "low SOC" else "down")
    assert devices["feeder-meter"]["readings"]["load_kw"] == {"value": 12.5, "problem": None}
    assert devices["genset-panel"]["setpoints"]["genset_on"]["confirmed"] is False
    assert (bench.panel.writes[-1], bench.inverter.writes[-1]) == (START, RELEASE)


def test_the_demo_runs_it(tmp_path):
    site = moved(tmp_path, [free_port() for _ in range(3)])
    with running(
        "demo", "--site", site, "--port", 0, "--set", "battery.initial_soc=0.18", "--from", "2026-03-20"
    ) as demo:
        status_once(api_url(demo), lambda status: all_good(status) and status["readings"]["genset_kw"]["value"] > 9)
