import numpy as np
import pytest

from tests.support.commands import gridhelm
from tests.support.exchange import DAYS_NEEDED, cloudy_days, write_days
from tests.support.sites import ROOT

EXAMPLE = ROOT / "examples/exchange"
SITE, HISTORY = EXAMPLE / "site.toml", ("--history", EXAMPLE / "history.csv.gz")
PLAN = ("plan", SITE, "--forecast", EXAMPLE / "forecast.csv")


def test_the_example_plans_within_the_tube_that_it_promises():
    plan = gridhelm(*PLAN, *HISTORY, "--json").json
    promised, series = plan["exchange"], plan["series"]
    assert (promised["day"], promised["certificate"]["days"]) == ("2026-03-20", 35)
    assert series["grid_promised_kw"] == pytest.approx(np.reshape(promised["nominal_kw"], (24, 6)).mean(1), abs=1e-5)
    assert series["grid_kw"] == pytest.approx(series["grid_promised_kw"], abs=promised["certificate"]["tube_kw"])


def test_the_example_backtests_and_reports_on_its_promise(tmp_path):
    report = tmp_path / "report.html"
    outcome = gridhelm("backtest", SITE, *HISTORY, "--to", "2026-03-16", "--strategy", "mpc", "--report", report)
    assert "2026-03-15 00:00 up to 2026-03-16 00:00" in outcome.out
    assert "mpc keeps its promised exchange on" in outcome.out
    assert "Was the exchange as promised?" in report.read_text()


def test_a_plan_needs_no_more_history_than_the_weather(tmp_path):
    irradiance = 40 * cloudy_days(DAYS_NEEDED)[1]
    path = write_days(tmp_path / "weather.csv", irradiance_w_m2=irradiance, ambient_c=np.full_like(irradiance, 20))
    changes = "--set", "grid.exchange.violation=0.4", "--set", "site.timezone=UTC"
    outcome = gridhelm(*PLAN, "--history", path, *changes)
    assert "pv_kw is modelled from the weather" in outcome.out
    assert "holds only for a load that keeps to its usual profile" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (PLAN, "needs 30 whole days of one-minute data. Give them with --history"),
        (
            (*PLAN, *HISTORY, "--set", "grid.exchange.violation=0.1"),
            "needs 78 whole days of one-minute data, but there are 35. Add 43 more",
        ),
        (("backtest", SITE, "--history", EXAMPLE / "forecast.csv"), "but the history has a step of 60 minutes"),
        (("backtest", SITE, *HISTORY, "--reliability"), "the battery follows the promise"),
        ((*PLAN, "--set", "grid.exchange.window_minutes=7"), "does not divide a day"),
        ((*PLAN, "--set", "grid.exchange.violation=15"), "Did you mean 0.15?"),
        ((*PLAN, "--set", "grid.exchange.soc_min=0.99"), "leaves nothing below the battery's soc_max"),
        ((*PLAN, "--set", "grid.exchange.profile_kw=[1,2,3,4,5,6,7]"), "Give 24 for hours"),
        (
            (*PLAN, "--set", "grid.exchange.profile_kw=[5,-50]"),
            "has -50 in exchange.profile_kw, beyond its export_max_kw",
        ),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    outcome = gridhelm(*arguments)
    assert outcome.code == 2
    assert message in outcome.err
