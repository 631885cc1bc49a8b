"""Programs that share no code with gridhelm, on the other end of the wire. .ci/install-peers installs them."""

import asyncio
import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import pytest
from sunspec2.file.client import FileClientDevice
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from benchmarks.ports import free_port
from drivers.values import Unknown
from tests.support.certificates import make_trust
from tests.support.commands import gridhelm
from tests.support.field import connected, entry
from tests.support.processes import eventually, running
from tests.support.raw_modbus import raw_server
from tests.support.sites import METER_ERROR, ROOT

NODE_MODULES = ROOT / ".ci/peers/node_modules"
SITE = """
site = {{ name = "Peers", timezone = "UTC", latitude = 0, longitude = 0 }}
load = [{{}}]
pv = [{{ rated_kw = 40 }}]
genset = [{{ rated_kw = 20, cost_per_kwh = 1 }}]
battery = [{{ capacity_kwh = 10000, charge_max_kw = 30, discharge_max_kw = 30, initial_soc = 0.62 }}]
device = [
  {{ name = "bms", profile = "pylontech-hv", url = "{url}", unit = 1, assets = ["battery"] }},
  {{ name = "meter", profile = "eastron-sdm630", url = "{url}", unit = 2, assets = ["load"] }},
  {{ name = "panel", profile = "dse-gencomm", url = "{url}", unit = 10, assets = ["genset"] }},
  {{ name = "inverter", profile = "sunspec", url = "{url}", unit = 126, assets = ["pv"] }},
]
"""


def metered(value):
    return pytest.approx(value, rel=METER_ERROR)


def need(name, found):
    if not found:
        (pytest.fail if os.environ.get("GRIDHELM_REQUIRE_PEERS") else pytest.skip)(
            f"{name} is not installed; .ci/install-peers installs it"
        )


@pytest.fixture(scope="module")
def simulators(tmp_path_factory):
    """Starts `gridhelm simulate` on TCP or on pseudo-terminals, with a steady 7.5 kW of load and 12 kW of PV."""
    folder, started = tmp_path_factory.mktemp("peers"), {}
    rows = (f"2026-01-01T00:{minute:02}:00Z,7.5,12\n" for minute in range(60))  # by the minute, no clouds are added
    (folder / "steady.csv").write_text("time,load_kw,pv_kw\n" + "".join(rows))

    def start(bus):
        if bus not in started:
            port, near, far, site = free_port(), folder / "near", folder / "far", folder / f"{bus}.toml"
            url, options, where = f"modbus-tcp://127.0.0.1:{port}", [], ["-m", "tcp", "-p", str(port), "127.0.0.1"]
            if bus == "rtu":
                need("socat", shutil.which("socat"))
                ends = (f"pty,raw,echo=0,link={end}" for end in (near, far))
                stack.callback(stack.enter_context(subprocess.Popen(["socat", *ends])).terminate)
                eventually(lambda: near.exists() and far.exists())
                url, options = f"modbus-rtu://{near}?baud=9600", ["--serial", f"{near}={far}"]
                where = ["-m", "rtu", "-b", "9600", "-P", "none", str(near)]
            site.write_text(SITE.format(url=url))
            process = stack.enter_context(running("simulate", site, "--history", folder / "steady.csv", *options))
            assert "unit 1" in (line := process.stdout.readline()), line
            started[bus] = SimpleNamespace(site=site, port=port, where=where)
        return started[bus]

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize("bus", ["tcp", "rtu"])
def test_mbpoll_reads_and_writes_the_simulator(simulators, bus):
    need("mbpoll", shutil.which("mbpoll"))

    def mbpoll(unit, kind, address, *values):
        options = ["-0", "-1", "-B", "-o", "10", "-a", str(unit), "-t", kind, "-r", str(address)]
        done = subprocess.run(["mbpoll", *options, *simulators(bus).where, *values], capture_output=True, text=True)
        found = re.search(rf"\[{address}\]:\s+(\S+)", done.stdout)
        return float(found[1]) if found else done.stdout + done.stderr

    assert mbpoll(1, "4", 0x1107) == 62
    # A motor may be starting at any one moment. The BMS sees the 4.5 kW of surplus less the inverter's losses.
    eventually(lambda: mbpoll(2, "3:float", 0x34), lambda watts: watts == metered(7500))
    eventually(
        lambda: mbpoll(1, "4:int", 0x1104) * 0.01 * mbpoll(1, "4", 0x1103) * 0.1,
        lambda watts: watts == metered(0.95 * 4500 - 0.005 * 30_000),
    )
    assert mbpoll(10, "4", 772) == 1
    assert "Illegal data address" in mbpoll(2, "4:float", 0x34)
    assert "Written 2 references" in mbpoll(10, "4", 4104, "35733", "29802")
    assert "Illegal data value" in mbpoll(10, "4", 4104, "35732", "1")


def test_gridhelm_reads_four_units_on_a_serial_line(simulators):
    def probe():
        devices = gridhelm("probe", simulators("rtu").site, "--json").json["devices"]
        values = {name: found["value"] for device in devices for name, found in device["readings"].items()}
        return [values[name] for name in ("battery_soc", "load_kw", "genset_on", "pv_kw")]

    eventually(probe, lambda values: values == [0.62, metered(7.5), 0, metered(12)], tries=3)


def test_pysunspec2_scans_the_simulator_and_curtails_it(simulators):
    peer = SunSpecModbusClientDeviceTCP(slave_id=126, ipaddr="127.0.0.1", ipport=simulators("tcp").port, timeout=30)
    peer.scan()
    inverter, controls = peer.models[103][0], peer.models[123][0]
    assert [model.model_id for model in peer.model_list] == [1, 103, 121, 123]
    assert (peer.common[0].Mn.value, inverter.W.cvalue, inverter.DCW.value) == ("gridhelm", metered(12000), None)
    assert (peer.models[121][0].WMax.cvalue, inverter.Hz.cvalue) == (40000, pytest.approx(50, abs=0.2))
    for enabled, watts in ((1, 10000), (0, 12000)):
        controls.WMaxLimPct.cvalue, controls.WMaxLim_Ena.value = 25, enabled
        controls.write()
        eventually(lambda: inverter.read() or inverter.W.cvalue, lambda seen, watts=watts: seen == metered(watts))
    peer.close()


async def test_gridhelm_reads_pysunspec2s_test_device():
    source = FileClientDevice(str(files("sunspec2") / "tests/test_data/device_1547.json"))
    source.scan()
    data = b"SunS" + b"".join(model.get_mb() for model in source.model_list) + b"\xff\xff\0\0"
    async with raw_server() as server:
        server.put(1, {40000: [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]})
        async with connected(entry("sunspec", server.url, "pv")) as (bus, device):
            values = await bus.read(device)
        assert (values["pv_kw"], values["pv_frequency_hz"]) == (9.8, 60.01)
        async with connected(entry("sunspec", server.url, "battery")) as (bus, device):
            assert isinstance((await bus.read(device))["battery_soc"], Unknown)  # it is marked as not implemented


async def test_gridhelm_reads_and_writes_a_node_opcua_server(tmp_path):
    need("node-opcua", shutil.which("node") and (NODE_MODULES / "node-opcua").is_dir())
    security, port = make_trust(tmp_path), free_port()
    peer = await asyncio.create_subprocess_exec(
        *("node", Path(__file__).with_name("opcua_peer.js"), tmp_path, str(port)),
        env=os.environ | {"NODE_PATH": str(NODE_MODULES), "HOME": str(tmp_path)},
        stdout=subprocess.PIPE,
    )

    async def hear(start):
        async with asyncio.timeout(120):
            async for line in peer.stdout:
                if line.startswith(start):
                    return line.strip()
        pytest.fail("the peer has ended")

    inverter = entry("generic-pv-inverter", f"opc.tcp://127.0.0.1:{port}", "pv", security=security, timeout_s=20)
    try:
        await hear(b"listening")
        async with connected(inverter, folder=tmp_path) as (bus, device):
            assert await bus.read(device) == {
                "pv_kw": 12.345,
                "pv_available_kw": Unknown("its status is BadSensorFailure"),
            }
            await bus.write(device, "pv_limit_kw", 7.5)
            assert await hear(b"written") == b"written 7500"
            assert await bus.read_back(device, "pv_limit_kw") == 7.5
    finally:
        peer.kill()
        await peer.wait()
