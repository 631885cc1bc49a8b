"""`gridhelm run --speed` keeps away from real devices and a real history. tests/hil runs it against a plant."""

import socket

import pytest

from drivers.device import Address
from service.store import schema
from service.store.database import open_database
from tests.support.commands import gridhelm
from tests.support.sites import MIDNIGHT, ROOT

SITE = ROOT / "examples/site.toml"


@pytest.fixture(autouse=True)
def no_network(monkeypatch, tmp_path):
    """A guard that failed would start the service, so nothing here may connect."""

    def forbidden(*arguments, **options):
        pytest.fail(f"the command reached for the network: {arguments}")

    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("modbus-tcp://127.0.0.1:502", True),
        ("modbus-rtu-tcp://127.8.0.2", True),
        ("opc.tcp://[::1]:4840", True),
        ("modbus-tcp://LocalHost", True),
        ("modbus-tcp://192.0.2.10", False),
        ("modbus-tcp://0.0.0.0", False),
        ("modbus-tcp://127.0.0.1.invalid", False),
        ("modbus-tcp://localhost.invalid", False),
        ("modbus-rtu:///dev/ttyUSB0", False),
    ],
)
def test_loopback_is_told_from_the_address_alone(url, expected):
    assert Address.parse(url).is_loopback == expected


@pytest.mark.parametrize("options", [("--speed", 10), ("--speed", 1), ("--from", "2026-03-20")])
def test_one_device_off_loopback_refuses_a_simulated_clock(options, tmp_path):
    outcome = gridhelm("run", SITE, "--set", f"device.genset-panel.url=modbus-rtu://{tmp_path}/port", *options)
    assert outcome.code == 2
    assert "device 'genset-panel' is at modbus-rtu:" in outcome.err
    assert "every device on loopback" in outcome.err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--speed", 0), "must be above 0"),
        (("--speed", "nan"), "must be above 0"),
        (("--from", "noon"), "must be a date like"),
        (("--from", "9999-01-01"), "out of range"),
    ],
)
def test_a_clock_that_makes_no_sense_is_refused(options, message):
    outcome = gridhelm("run", SITE, *options)
    assert (outcome.code, message in outcome.err) == (2, True)


@pytest.mark.parametrize("folder", ["gridhelm-data", "from-the-environment"])
def test_a_real_sites_folder_is_not_used_by_accident(folder, tmp_path, monkeypatch):
    if folder == "from-the-environment":
        monkeypatch.setenv("GRIDHELM_DATA_DIR", folder)
    with open_database(tmp_path / folder) as database, database.begin() as connection:
        connection.execute(schema.readings.insert().values(time=MIDNIGHT, series="load_kw", value=3.0, quality="good"))
    outcome = gridhelm("run", SITE, "--speed", 10, "--port", 0)
    assert (outcome.code, "Give --data-dir on the command line" in outcome.err) == (2, True)
    assert not (tmp_path / folder / "simulated").exists()
