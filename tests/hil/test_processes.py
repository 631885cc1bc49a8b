"""The commands as a user starts and stops them."""

import re
import signal
import subprocess
import sys
import zipfile

import pytest

from benchmarks.ports import free_port
from tests.support.processes import all_good, api_url, get, running, status_once
from tests.support.sites import ROOT


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_demo_says_where_to_look_and_stops_cleanly(stop):
    with running("demo", "--port", 0, stop=stop) as demo:
        status = status_once(api_url(demo), lambda status: all_good(status) and status["setpoints"])
    assert status["mode"] == "auto"
    assert {"battery_cell_c", "cooling_kw"} <= status["readings"].keys()
    assert "0.00 kWh of load lost" in demo.farewell


def test_run_starts_before_its_devices_and_picks_up_the_simulator(tmp_path):
    text = (ROOT / "examples/site.toml").read_text()
    for port in set(re.findall(r"127.0.0.1:\d+", text)):
        text = text.replace(port, f"127.0.0.1:{free_port()}")
    (tmp_path / "site.toml").write_text(text)
    with running("run", tmp_path / "site.toml", "--port", 0, "--data-dir", tmp_path) as service:
        url = api_url(service)
        status_once(url, lambda status: "device:bms" in [alarm["name"] for alarm in status["alarms"]])
        bms = next(device for device in get(url, "devices")["devices"] if device["name"] == "bms")
        assert (bms["state"], bms["age_s"], "switched on" in bms["advice"]) == ("down", None, True)
        with running("simulate", tmp_path / "site.toml"):
            assert status_once(url, all_good)["readings"]["battery_soc"]["value"] == pytest.approx(0.5, abs=0.02)


def test_the_wheel_holds_the_files_that_are_not_python(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    assert {"drivers/profiles/generic-bms.toml", "service/demo/site.toml", "migrations/env.py"} <= names
    assert any(name.startswith("migrations/versions/0001") for name in names)
