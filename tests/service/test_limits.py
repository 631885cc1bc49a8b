"""Each size in docs/limits.md is refused one past the figure that stands there, and taken at it where that is cheap."""

import gzip
import re
from datetime import timedelta

import openpyxl
import pytest

from tests.support.commands import gridhelm
from tests.support.sites import MIDNIGHT, ROOT

STATED = {
    what: int(figure.replace(",", ""))
    for what, figure in re.findall(r"^\| (.+) \| ([\d,]+)(?: [kM]B)? \|$", (ROOT / "docs/limits.md").read_text(), re.M)
}
STORAGE = "capacity_kwh = 50\ncharge_max_kw = 10\ndischarge_max_kw = 10"
ASSETS = {
    "load": "",
    "battery": STORAGE,
    "pv": "rated_kw = 5",
    "wind": "rated_kw = 5",
    "hydrogen": STORAGE,
    "genset": "rated_kw = 5\ncost_per_kwh = 1",
}
HEAD = '[site]\nname = "Test"\ntimezone = "UTC"\nlatitude = 0\nlongitude = 0\n'
GRID = "[grid]\nimport_max_kw = 10\nimport_price = 0.2\n"
CELLS = "[battery.cells]\ncount = 100\ncapacity_ah = 100\nresistance_ohm = 0.001\n"
LINE = '[[line]]\nname = "l{0}"\nfrom_bus = "bus"\nto_bus = "b{0}"\nmax_kw = 5\n'
DEVICE = '[[device]]\nname = "d{0}"\nprofile = "{1}"\nurl = "modbus-tcp://127.0.0.1:1"\nunit = {0}\n'


def limit(start):
    [figure] = [figure for what, figure in STATED.items() if what.startswith(start)]
    return figure


def site(**counts):
    tables = (
        f'[[{kind}]]\nname = "{kind}{index or ""}"\n{ASSETS[kind]}\n'
        for kind, count in ({"load": 1, "battery": 1} | counts).items()
        for index in range(count)
    )
    return HEAD + "".join(tables)


def rising(count, low=0, high=1):
    return [low + (high - low) * index / (count - 1) for index in range(count)]


def with_steps(count):
    return site() + f"[planning]\nhorizon_hours = {count / 4}\n"


def with_outage(count):
    return with_steps(count - 3) + GRID + "[grid.outage]\ndaily_probability = 0.1\nduration_hours = 1\n"


def with_lines(count):
    return site() + "".join(LINE.format(number) for number in range(count))


def with_cells(count):
    curve = f"ocv_soc = {rising(count)}\nocv_v = {rising(count, 3, 4)}\n"
    return site().replace("capacity_kwh = 50\n", "") + CELLS + curve


def with_stress(count):
    curve = f"stress_soc = {rising(count)}\nstress = {rising(count, 1, 2)}\n"
    return site() + "[battery.ageing]\nreplacement_cost_per_kwh = 300\n" + curve


SITES = {
    "steps": ("Steps in a plan", with_steps),
    "steps with an outage": ("Steps in a plan", with_outage),
    **{kind: ("Assets of each kind", lambda count, kind=kind: site(**{kind: count})) for kind in ASSETS},
    "lines": ("Lines", with_lines),
    "devices": ("Devices", lambda count: site() + "".join(DEVICE.format(n, "generic-weather") for n in range(count))),
    "periods": ("Tariff periods", lambda count: site() + GRID + "[[grid.period]]\nimport_price = 0.3\n" * count),
    "cells": ("Points in a curve of the cells", with_cells),
    "stress": ("Points in a curve of ageing", with_stress),
}


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    monkeypatch.chdir(tmp_path)
    write("site.toml", site())
    return write


def assert_refused(outcome, most):
    assert (outcome.code, outcome.out) == (2, "")
    assert re.search(rf"(limit (is|of)|at most) {most}\b", re.sub(r"(?<=\d),(?=\d)", "", outcome.err)), outcome.err


@pytest.mark.parametrize(("what", "text"), SITES.values(), ids=SITES)
def test_a_site_file_is_taken_at_each_limit_and_refused_past_it(write, what, text):
    most = limit(what)
    taken = gridhelm("check", write("site.toml", text(most)))
    assert taken.code == 0, taken.err
    assert_refused(gridhelm("check", write("site.toml", text(most + 1))), most)


def test_960_steps_with_ten_of_each_asset_are_taken(write):
    write("site.toml", site(**dict.fromkeys(ASSETS, 10)) + GRID)
    assert gridhelm("check", "site.toml", "--set", "planning.horizon_hours=240").code == 0


@pytest.mark.parametrize(
    "command",
    [
        "check site.toml --set",
        "probe site.toml --set",
        "run site.toml --port 0 --set",
        "simulate site.toml --set",
        "demo --port 0 --set",
        "plan site.toml --forecast unread.csv --set",
        "train site.toml --history unread.csv --set",
        "backtest site.toml --history unread.csv --set",
        "backtest site.toml --history unread.csv --sweep",
    ],
)
def test_too_many_steps_on_the_command_line_are_refused_before_a_file_is_read_or_made(tmp_path, command):
    most = limit("Steps in a plan")
    assert_refused(gridhelm(*command.split(), f"planning.horizon_hours={(most + 1) / 4}"), most)
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_a_sweep_of_too_many_combinations_is_refused():
    most = limit("Combinations")
    sweep = "battery.capacity_kwh=" + ",".join(map(str, range(1, most + 2)))
    assert_refused(gridhelm("backtest", "site.toml", "--history", "unread.csv", "--sweep", sweep), most)


def test_the_demo_refuses_a_site_that_would_need_too_many_devices(write):
    write("site.toml", site(**dict.fromkeys(ASSETS, 40)))
    assert_refused(gridhelm("demo", "--site", "site.toml", "--port", 0, "--days", 0.001), limit("Devices"))


@pytest.mark.parametrize(("what", "table"), [("Readings in", "reading"), ("Setpoints in", "setpoint")])
def test_a_profile_with_too_many_points_is_refused(write, what, table):
    point = f'[[{table}]]\nasset = "genset"\nquantity = "kw"\naddress = 0\ntype = "uint16"\n'
    write("own.toml", "format = 1\n" + point * (limit(what) + 1))
    assert_refused(gridhelm("check", write("site.toml", site() + DEVICE.format(1, "own.toml"))), limit(what))


def test_a_site_file_is_taken_up_to_its_last_byte(write):
    most = limit("A site file")
    assert gridhelm("check", write("site.toml", site().ljust(most * 2**20))).code == 0
    assert_refused(gridhelm("check", write("site.toml", site().ljust(most * 2**20 + 1))), most)


def test_a_certificate_that_is_too_large_is_refused(write):
    most = limit("A certificate")
    write("big", "x" * (most * 2**10 + 1))
    security = '[device.security]\nserver_certificate = "big"\ncertificate = "big"\nprivate_key = "big"\n'
    device = DEVICE.format(1, "generic-weather").replace("modbus-tcp", "opc.tcp")
    assert_refused(gridhelm("check", write("site.toml", site() + device + security)), most)


@pytest.mark.parametrize("command", ["import", "plan --forecast", "backtest --history", "train --history"])
def test_a_series_file_that_is_too_large_too_wide_or_too_long_is_refused(write, command):
    name, *flag = command.split()
    megabytes, columns, steps = limit("A CSV file"), limit("Columns"), limit("Rows in it")
    times = [f"{MIDNIGHT + timedelta(minutes=minute):%FT%R}Z" for minute in (*range(20), steps)]
    files = {
        megabytes: gzip.compress(b"\n" * 2**20) * megabytes + gzip.compress(b"\n"),
        columns: "time,load_kw" + ",x" * (columns - 1) + "\n" + f"{times[0]}{',1' * columns}\n",
        steps: "time,load_kw\n" + "".join(f"{time},1\n" for time in times),
    }
    if name == "plan":
        del files[steps]  # a forecast may have no gap in the first place
    for most, content in files.items():
        assert_refused(gridhelm(name, "site.toml", *flag, write("series.csv", content)), most)


def test_a_sheet_with_too_many_cells_is_refused():
    most, book = limit("Cells"), openpyxl.Workbook()
    book.active.cell(most // 100 + 1, 100, "far")
    book.save("far.xlsx")
    assert_refused(gridhelm("import", "site.toml", "far.xlsx"), most)


def test_a_covariance_of_more_than_a_plans_steps_is_refused(write):
    most = limit("Steps in a plan")
    write("forecast.csv", "time,load_kw\n" + "".join(f"2026-03-20T{hour:02}:00Z,1\n" for hour in range(24)))
    write("errors.csv", ",".join("1" * (most + 1)))
    outcome = gridhelm("plan", "site.toml", "--forecast", "forecast.csv", "--covariance", "load_kw=errors.csv")
    assert_refused(outcome, most)


def test_a_log_of_too_many_outages_is_refused(write):
    most = limit("Rows in a log")
    write("log.csv", "start,duration\n" + "2026-03-01 10:00,1h\n" * (most + 1))
    assert_refused(gridhelm("outages", "site.toml", "log.csv"), most)
