from datetime import UTC, datetime, timedelta

import pytest

from service.errors import InputError
from service.files.covariance import read_covariance
from service.files.series import read_forecast, read_history, read_log
from tests.support.sites import make_site

SITE = make_site(site={"timezone": "Europe/Zurich"}, planning={"horizon_hours": 2})
CLEAN = "time,load_kw,pv_kw\n2026-03-20 01:00,1.5,0\n2026-03-20 02:00,2.25,3\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("2026-03-20", "20.03.2026"), "cp1252"),
        ("Café export\n\n" + CLEAN.replace("time,load_kw", " Time , Load_kW") + ",,\n", "cp1252"),
        ("pv_kw,time,load_kw,note\n3,3/20/2026 2:00 AM,2.25,x\n0,3/20/2026 1:00 AM,1.5,y", "utf-8"),
        ("time,load_kw,pv_kw\n2026-03-20T00:00Z,1.5,-0.01\n2026-03-20T04:00+03:00,2.25,3", "utf-8"),
    ],
)
def test_a_forecast_reads_the_same_however_it_was_saved(saved, text, encoding):
    found = read_forecast(saved(text, encoding), SITE)
    assert found.start == datetime(2026, 3, 20, tzinfo=UTC)
    assert found.series == {"load_kw": [1.5, 2.25], "pv_kw": [0, 3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,load_kw,pv_kw", "no header row"),
        (CLEAN.replace("pv_kw", "pv_k"), "line 1: has no column pv_kw"),
        (CLEAN.replace("2.25", "lots"), "line 3: load_kw is 'lots'"),
        (CLEAN.replace("2.25", "inf"), "line 3: load_kw is 'inf'"),
        (CLEAN.replace("2.25", ""), "line 3: load_kw is blank"),
        (CLEAN.replace("2.25", "-2"), "line 3: load_kw is -2"),
        (CLEAN.replace(",3", ",3000"), "line 3: pv_kw is 3000"),
        (CLEAN.replace("2.25", "2,25"), "line 3: has 4 cells"),
        (CLEAN.replace("02:00", "01:00"), "line 3: repeats the time of line 2"),
        (CLEAN.replace("02:00", "noon"), "line 3: time is"),
        (CLEAN + "2026-03-20 05:00,1,1", "line 4: comes 3:00:00 after line 3"),
        (CLEAN.replace("02:00", "01:30"), "covers 1 hours"),
        (CLEAN.replace("2026-03-20", "03/04/2026"), "either the day or the month"),
        (CLEAN.replace("03-20", "03-29"), "does not exist in Europe/Zurich"),
    ],
)
def test_a_wrong_forecast_is_refused_with_the_line_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_forecast(saved(text), SITE)


def test_what_is_inferred_about_a_forecast_is_said(saved, caplog):
    rows = "03/04/2026 23:00,1,0\n04/04/2026 00:00,2,0\n"
    assert read_forecast(saved("time,load_kw,pv_kw\n" + rows), SITE).start.month == 4
    assert "data.csv: Dates are read as dmy" in caplog.text


def test_a_history_keeps_gaps_and_the_hour_that_the_clocks_repeat(saved):
    rows = [("01:00", "1"), ("02:00", "2"), ("02:00", "3"), ("03:00", "-"), ("05:00", "6")]
    found = read_history(saved("time,load_kw,pv_kw\n" + "".join(f"2026-10-25 {t},{kw},0\n" for t, kw in rows)), SITE)
    assert (found.step, found.series["load_kw"]) == (timedelta(hours=1), [1, 2, 3, None, None, 6])


def logged(saved, rows):
    return read_log(saved("time,load_kw,pv_kw\n" + "".join(f"2026-03-20 {t},{kw},0\n" for t, kw in rows)), SITE)


def test_a_history_averages_repeated_and_stray_rows_and_says_so(saved):
    rows = [("1:00", 1), ("2:00", 2), ("2:00", 2), ("3:00", 3), ("3:00", 5), ("4:00", 4), ("4:20", 6), ("5:00", 7)]
    log = logged(saved, rows)
    assert log.history.series["load_kw"] == [1, 2, 4, 5, 7]
    assert log.repairs == [
        "Repeated rows, counted once: 1, first on line 4",
        "Repeated times with other values, averaged: 1, first on line 6",
        "Rows off the step of 1:00:00, averaged into it: 1, first on line 8",
    ]


def test_a_loggers_clock_may_wander_by_seconds(saved):
    log = logged(saved, [("1:00:03", 1), ("1:14:58", 2), ("1:30:01", 3), ("1:44:59", 4)])
    assert (log.history.start, log.history.step) == (datetime(2026, 3, 20, tzinfo=UTC), timedelta(minutes=15))
    assert (log.history.series["load_kw"], log.repairs) == ([1, 2, 3, 4], [])


def test_a_logger_that_was_set_to_another_step_leaves_no_gaps(saved):
    hourly = [(f"{hour}:00", 1) for hour in range(12)]
    log = logged(saved, hourly + [(f"{hour}:{minute}", 2) for hour in range(12, 24) for minute in ("00", "30")])
    assert log.history.series["load_kw"] == [1] * 24 + [2] * 24


def test_a_singular_covariance_is_fine(saved):
    assert read_covariance(saved("0;0;0\n0;1,5;1,5\n0;1,5;1,5\n"), 2).round(9).tolist() == [[0, 0], [0, 1.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1", "is 1 by 1, but the plan has 2 steps"),
        ("1,0\n0", "line 2: has 1 numbers"),
        ("1,0\nnan,1", "line 2: column 1 holds no number"),
        ("1,0\n0,-1", "line 2: the variance in column 2 is negative"),
        ("1,0.5\n0,1", "line 1: the matrix is not symmetric"),
        ("1,2\n2,1", "not positive semi-definite"),
    ],
)
def test_a_wrong_covariance_is_refused(saved, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_covariance(saved(text), 2)
