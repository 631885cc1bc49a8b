"""init, check and probe, as an installer uses them."""

import asyncio
import io

import pytest

from benchmarks.ports import free_port
from tests.support import registers as raw
from tests.support.commands import gridhelm
from tests.support.raw_modbus import INPUT, raw_server

PLACE = ["--name", 'Ñandú "2"', "--timezone", "America/La_Paz", "--latitude", -19, "--longitude", -63]
FLAGS = [*PLACE, "--battery-kwh", 100, "--battery-kw", 30, "--pv-kw", 40, "--genset-kw", 20]
URL = "modbus-tcp://127.0.0.1:1"
PROFILE = 'format = 1\n[[reading]]\nasset = "pv"\nquantity = "kw"\ntype = "u16"\naddress = 9\n'
LEVER = '[[setpoint]]\nasset = "pv"\nquantity = "limit_kw"\ntype = "u32"\naddress = 1\n'


@pytest.fixture
def site(tmp_path):
    def write(*devices, more=""):
        path = tmp_path / "site.toml"
        outcome = gridhelm("init", path, "--force", *FLAGS, *(f"--device={device}" for device in devices))
        assert outcome.code == 0, outcome.err
        path.write_text(path.read_text() + more)
        return path

    return write


def test_init_writes_a_valid_site_that_only_observes(site):
    found = gridhelm("check", site(f"battery+load,victron-gx,{URL}", f"pv,sunspec,{URL},126"), "--json").json["site"]
    assert (found["site"]["name"], found["control"]["mode"]) == ('Ñandú "2"', "observe")
    assert (found["battery"][0]["capacity_kwh"], found["genset"][0]["rated_kw"]) == (100, 20)
    assert [(one["unit"], one["assets"]) for one in found["device"]] == [(None, ["battery", "load"]), (126, ["pv"])]


def test_init_asks_for_what_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("50\nten\n10\n12\n0\n"))
    assert gridhelm("init", tmp_path / "a.toml", *PLACE).code == 0
    found = gridhelm("check", tmp_path / "a.toml", "--json").json["site"]
    assert (found["battery"][0]["charge_max_kw"], found["pv"][0]["rated_kw"], found["genset"]) == (10, 12, [])
    outcome = gridhelm("init", tmp_path / "b.toml", *PLACE)
    assert (outcome.code, "--battery-kwh" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "typed", "expected"),
    [
        (FLAGS[:-2], "20\nlithium\nLFP\n51.2\n-1\n1.5\n", ("lfp", 51.2, 1.5)),
        (FLAGS[:-2], "20\n\n2\n", (None, None, 2)),
        (FLAGS[:-2], "20\n", (None, None, 0)),
        (FLAGS, "lfp\n48\n2\n", (None, None, 0)),  # a script's input is left alone
        ([*FLAGS, "--chemistry", "lead-acid", "--nominal-v", 48, "--start-cost", 3], "", ("lead-acid", 48, 3)),
    ],
)
def test_init_asks_for_the_chemistry_and_a_start_cost_and_check_warns_without_a_chemistry(
    tmp_path, monkeypatch, options, typed, expected
):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert gridhelm("init", tmp_path / "a.toml", *options).code == 0
    found = gridhelm("check", tmp_path / "a.toml", "--json").json
    [battery], [genset] = found["site"]["battery"], found["site"]["genset"]
    assert (battery["chemistry"], battery["nominal_v"], genset["start_cost"]) == expected
    assert any("no chemistry" in warning for warning in found["warnings"]) == (expected[0] is None)


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        (["chemistry=lfp", "nominal_v=51.2"], 0, "at least every 14 days, told by 55.2 V"),
        (["chemistry=lead-acid", "full_charge_days=10"], 0, "at least every 10 days, told by its current alone"),
        (["full_charge_days=10"], 2, "no chemistry"),
        (["chemistry=lfp", "full_charge_days=0"], 2, "full_charge_days"),
    ],
)
def test_check_tells_of_the_full_charges(site, changes, code, words):
    outcome = gridhelm("check", site(), *(f"--set=battery.{change}" for change in changes))
    assert (outcome.code, words in outcome.out + outcome.err) == (code, True)


@pytest.mark.parametrize(
    "wrong",
    [["--chemistry", "gel"], ["--latitude", 100], ["--pv-kw", "nan"], ["--device", "pv"], ["--device", f"pv,x,{URL}"]],
)
def test_init_writes_nothing_that_is_wrong(tmp_path, wrong):
    assert gridhelm("init", tmp_path / "site.toml", *FLAGS, *wrong).code == 2
    assert not (tmp_path / "site.toml").exists()


def test_init_does_not_replace_a_file(site):
    path = site(more="# mine")
    assert (gridhelm("init", path, *FLAGS).code, path.read_text().endswith("# mine")) == (2, True)


async def test_probe_shows_values_and_what_to_try_and_writes_nothing(site):
    async with raw_server() as server:
        server.put(1, raw.PYLONTECH | {0x1107: 0xFFFF})
        server.put(2, raw.EASTRON | {0x34: [0xC643, 0x5000]}, INPUT)
        server.put(10, raw.DSE_RUNNING)
        devices = [f"battery,pylontech-hv,{server.url}", f"load,eastron-sdm630,{server.url},2"]
        devices += [f"genset,dse-gencomm,{server.url}", f"pv,sunspec,{server.url},7"]
        path = site(*devices, f",imt-si,modbus-tcp://127.0.0.1:{free_port()}")
        outcome = await asyncio.to_thread(gridhelm, "probe", path, "--set", "control.mode=auto")
        alone = await asyncio.to_thread(gridhelm, "probe", path, "--device", "dse-gencomm", "--json")
    shown = " ".join(outcome.out.split())
    for text in (
        "battery_cell_c 31.5 °C",
        "genset_fuel_level 76 %",
        "battery_soc unknown: it reads 655.35, above",
        "scale = { load_kw = -1 }",
        "SMA uses 126",
        "FAILED: cannot connect",
    ):
        assert text in shown
    assert (outcome.code, server.writes) == (1, [])
    assert "4 of 5 devices" in outcome.err
    assert alone.json["devices"][0]["readings"]["genset_kw"] == {"value": 18, "unit": "kW", "problem": None}


@pytest.mark.parametrize(("rtu", "base"), [(False, 0), (False, 50000), (True, 50000), (False, None)])
async def test_probe_looks_past_the_sunspec_bases_at_which_a_device_is_silent(site, rtu, base):
    async with raw_server(rtu) as server:
        server.put(1, raw.sunspec(raw.MODEL_103, base=base or 0))
        server.deaf_addresses = {40000, 0, 50000, 4096} - {base}
        path = site(f"pv,sunspec,{server.url}")
        path.write_text(path.read_text().replace("[[device]]\n", "[[device]]\ntimeout_s = 0.5\n"))
        outcome = await asyncio.to_thread(gridhelm, "probe", path)
    if base is None:
        assert "no answer" in outcome.out
        assert [request[2] for request in server.requests] == [40000, 0, 50000, 4096]
    else:
        assert (outcome.code, "25.3 kW" in outcome.out) == (0, True)


async def test_probe_notices_a_setpoint_whose_register_is_missing(site):
    async with raw_server() as server:
        server.put(1, {0: [0, 1000, 0, 2000]}, INPUT)
        outcome = await asyncio.to_thread(gridhelm, "probe", site(f"pv,generic-pv-inverter,{server.url}"))
    assert (outcome.code, "pv_limit_kw cannot be read back: holding register" in outcome.out) == (0, True)


async def test_probe_notices_an_inverter_that_takes_no_limit(site):
    async with raw_server() as server:
        server.put(1, raw.sunspec(raw.MODEL_103))
        outcome = await asyncio.to_thread(gridhelm, "probe", site(f"pv,sunspec,{server.url}"))
    assert (outcome.code, "List pv_limit_kw under the device's ignore" in outcome.out) == (0, True)


def test_check_says_what_gridhelm_can_do_and_what_a_crash_would_leave_behind(site):
    path = site(f"battery+load+pv+genset,victron-gx,{URL}", f"genset,victron-generator,{URL},1")
    out = gridhelm("check", path).out
    for words in ("runs flat out", "would hold back DC solar", "stays on if it was on", "back to the installer's"):
        assert words in out
    assert len(gridhelm("check", path, "--json").json["after_a_crash"]) == 2


def test_check_says_how_devices_combine_and_where_a_register_is_too_small(site):
    path = site(f"pv,sunspec,{URL},1", f"pv,sma-pv,{URL}", f"pv+battery,victron-gx,{URL}")
    out = gridhelm("check", path, "--set", "battery.discharge_max_kw=45").out
    assert "pv_kw comes from the sum of sunspec and sma-pv, or else victron-gx" in out
    assert "sets pv_limit_kw; on leaving auto it is handed back to the device" in out
    assert "victron-gx cannot report battery_kw above 32.8 kW" in out


def device(profile="sunspec", url=URL, assets="pv", more="", name="second"):
    return f'\n[[device]]\nname = "{name}"\nprofile = "{profile}"\nurl = "{url}"\nassets = {assets.split()}\n{more}\n'


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (device(more='ignore = ["pv_kv"]'), "has 'pv_kv' under ignore"),
        (device(more="scale = { pv_kw = 0 }"), "a scale of 0"),
        (device(more='safe = { pv_limit_kw = "off" }'), "device.safe.pv_limit_kw is 'off'"),
        (device(more="period_s = 100"), "or pv_limit_kw would lapse"),
        (device(more="timeout = 3"), "Did you mean timeout_s?"),
        (device(more="[device.security]\npassword = 'x'"), "device.security.password is not a known key"),
        (device(url="opc.tcp://me:secret@127.0.0.1"), "must hold no user or password"),
        (device(url="opc.tcp://127.0.0.1"), "gives no node"),
        (device(url="modbus-rtu:///dev/ttyUSB0?bauds=9600"), "takes baud, parity and stop"),
        (device(url="modbus-rtu:///dev/ttyUSB0?baud=fast"), "needs baud from"),
        (device(url="modbus-rtu:///dev/ttyUSB0", more="unit = 0"), "RTU units run from 1"),
        (device(url="modbus-rtu:///dev/x") + device(url="modbus-rtu:///dev/x?baud=2400", name="b"), "the same url"),
        (device() + device(name="twin"), "are the same unit"),
        (device("eastron-sdm630", assets="pv load"), "only one asset"),
        (device("dse-gencomm", assets="genset pv"), "no point for a pv"),
        (device("pylontech-hv", assets="battery", more='ignore = ["battery_voltage_v"]'), "depends on"),
        (device("dse-gencomm", assets="genset") + device("victron-generator", assets="genset", name="gx"), "both set"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_wrong_device_is_refused(site, more, message):
    outcome = gridhelm("check", site(more=more))
    assert (outcome.code, message in outcome.err, "secret" in outcome.err) == (2, True, False), outcome.err


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (PROFILE + "scael = 2", "reading.scael is not a known key. Did you mean scale?"),
        (PROFILE + 'times = "voltage_v"', "kw depends on voltage_v"),
        (PROFILE + "exponent_at = 200", "cannot be read in one request"),
        (PROFILE + "[missing]\nu8 = [1]", "missing.u8"),
        (PROFILE + LEVER + "flash = true\nexpires_s = 60", "both wears flash and expires"),
        (PROFILE + LEVER + "function = 6", "function 6 writes one"),
        (PROFILE + LEVER + 'safe = "release"', "and release together"),
        (PROFILE + LEVER + "release = { adress = 1 }", "Did you mean address?"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_wrong_profile_is_refused(site, tmp_path, profile, message):
    (tmp_path / "mine.toml").write_text(profile)
    outcome = gridhelm("check", site(more=device("mine.toml")))
    assert (outcome.code, "mine.toml: " in outcome.err, message in outcome.err) == (2, True, True), outcome.err


def test_the_simulator_refuses_a_port_that_is_no_pseudo_terminal(site, tmp_path):
    outcome = gridhelm("simulate", site(f"pv,sunspec,modbus-rtu://{tmp_path}/ttyUSB0"))
    assert (outcome.code, "pseudo-terminals only" in outcome.err) == (2, True)
