"""`backtest --weather` and `import --weather`."""

import csv
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from service.errors import InputError
from service.files.weather import read_weather
from service.store.database import open_database
from service.store.forecasts import page_of_forecasts
from tests.support.backtests import DAY, HOUR, SITE_TEXT, made_up
from tests.support.commands import gridhelm
from tests.support.sites import MIDNIGHT, make_site

HISTORY = made_up(make_site(), 6)
HEADER = "issued,time,irradiance_w_m2\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE_TEXT)
    rows = zip(HISTORY.series["load_kw"], HISTORY.series["pv_kw"], strict=True)
    lines = (f"{MIDNIGHT + hour * HOUR:%FT%TZ},{load:.3f},{pv:.3f}\n" for hour, (load, pv) in enumerate(rows))
    (tmp_path / "history.csv").write_text("time,load_kw,pv_kw\n" + "".join(lines))


def write_weather(folder, dark_after_h=999):
    """Issued a minute after every sixth hour, for that hour and the next 29. They are true, or else see no sun."""
    lines = [
        f"{MIDNIGHT + issue * HOUR + HOUR / 60:%FT%TZ},{MIDNIGHT + hour * HOUR:%FT%TZ},"
        f"{0 if issue >= dark_after_h else 35 * HISTORY.series['pv_kw'][hour]:.1f}\n"
        for issue in range(0, len(HISTORY), 6)
        for hour in range(issue, min(issue + 30, len(HISTORY)))
    ]
    (folder / "weather.csv").write_text(HEADER + "".join(lines))


def backtest(*options, days=(3, 5)):
    first, last = (f"{MIDNIGHT + day * DAY:%F}" for day in days)
    return gridhelm("backtest", "site.toml", "--history", "history.csv", "--from", first, "--to", last, *options)


def test_forecasts_issued_after_some_hour_change_no_decision_before_it(tmp_path):
    traces = []
    for dark_after_h in (999, 96):
        write_weather(tmp_path, dark_after_h)
        assert backtest("--weather", "weather.csv", "--strategy", "mpc", "--trace", "trace.csv").code == 0
        traces.append(list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines())))
    sunny, dark = traces
    assert sunny[:25] == dark[:25], "up to the interval within which the first of them was issued"
    morning_kwh = [sum(float(row["genset_kw"]) for row in trace[25:36]) for trace in traces]
    assert morning_kwh[1] > morning_kwh[0] + 5


def test_forecasts_that_cannot_serve_are_refused(tmp_path):
    (tmp_path / "weather.csv").write_text(HEADER + "2025-03-20T00:00Z,2025-03-20T12:00Z,500\n")
    assert "forecasts no interval of the period" in backtest("--weather", "weather.csv").err
    assert "Add --strategy mpc" in backtest("--weather", "weather.csv", "--strategy", "load-following").err
    assert "would be overwritten" in backtest("--weather", "weather.csv", "--trace", "weather.csv").err


def test_import_stores_each_forecast_once(tmp_path):
    def imported(*options):
        return gridhelm("import", "site.toml", "--weather", "weather.csv", "--data-dir", "data", *options)

    write_weather(tmp_path)
    assert "24 forecasts of irradiance_w_m2, issued from 2026-03-20 00:01" in imported("--dry-run").out
    assert [imported("--json").json["weather"]["stored"] for _ in range(2)] == [24, 0]
    write_weather(tmp_path, dark_after_h=132)
    both = imported("history.csv", "--json").json
    assert (both["rows"], both["weather"]["stored"]) == (144, 1), "the last was of the night alone"
    with open_database(tmp_path / "data") as database:
        stored, _ = page_of_forecasts(database, MIDNIGHT, 0)
    assert sorted(stored, key=lambda one: one.issued) == read_weather(tmp_path / "weather.csv", UTC).forecasts
    assert gridhelm("import", "site.toml").code == 2


def test_rows_may_come_in_any_order_in_local_time_and_with_gaps(tmp_path):
    (tmp_path / "weather.csv").write_text(
        "Time;Issued;wind_m_s;irradiance_w_m2;rain\n"
        "2026-03-21 15:00;2026-03-20 09:00;4,5;300;1\n"
        "2026-03-21 12:00;2026-03-20 09:00;;700;1\n"
        "2026-03-21 12:00;2026-03-19 09:00;1;650;1\n"
        "2026-03-21 13:00;2026-03-20 09:00;3;600;1\n"
        "2026-03-18 13:00;2026-03-20 09:00;3;600;1\n"
    )
    log = read_weather(tmp_path / "weather.csv", ZoneInfo("Africa/Nairobi"))
    older, newer = log.forecasts
    assert (older.issued, newer.values.start) == (datetime(2026, 3, 19, 6, tzinfo=UTC), MIDNIGHT + 33 * HOUR)
    assert (older.values.step, newer.values.step) == (HOUR, HOUR)
    assert newer.values.series == {"irradiance_w_m2": [700, 600, None, 300], "wind_m_s": [None, 3, None, 4.5]}
    assert [warning.rpartition(": ")[2] for warning in log.warnings] == ["rain", "1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,irradiance_w_m2\n2026-03-20T12:00Z,1\n", "has no column issued"),
        (HEADER, "no rows"),
        (HEADER + "2026-03-20T00:00Z,2026-03-20T12:00Z,9000\n", "line 2: irradiance_w_m2 is 9000"),
        (HEADER + "2026-03-20T00:00Z,2026-03-20T12:00Z,sunny\n", "line 2: irradiance_w_m2"),
        (HEADER + "soon,2026-03-20T12:00Z,1\n", "line 2"),
        (HEADER + ",2026-03-20T12:00Z,1\n", "line 2"),
        (HEADER + "2026-03-20T00:00Z,2026-03-20T12:00Z,1\n" * 2, "line 3: has the same issued and time as line 2"),
        (HEADER + "2026-03-21T00:00Z,2026-03-20T12:00Z,1\n", "has no row whose time lies within 16 days"),
        (HEADER + "".join(f"2026-03-20T00:00Z,2026-03-20T{t}Z,1\n" for t in ("10:00", "11:00", "12:30")), "line 4"),
        (HEADER + "2026-03-28 00:00,2026-03-29 01:30,1\n2026-03-28 00:00,2026-03-29 02:30,1\n", "2026-03-29"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, cause):
    (tmp_path / "weather.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_weather(tmp_path / "weather.csv", ZoneInfo("Europe/Berlin"))
