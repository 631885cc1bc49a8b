"""`backtest --live`, on the Victron example."""

import pytest

from tests.support.backtests import SITE_TEXT, read_trace
from tests.support.commands import gridhelm
from tests.support.sites import ROOT

SITE, HISTORY = ROOT / "examples/victron/site.toml", ROOT / "examples/history.csv"
LOW = "--set", "battery.initial_soc=0.22"


def backtest(*more, site=SITE, span=("2026-03-10T02:00", "2026-03-10T08:00")):
    return gridhelm("backtest", site, "--history", HISTORY, "--live", "--from", span[0], "--to", span[1], *more)


@pytest.mark.parametrize("name", ["mpc", "cycle-charging"])
def test_the_trace_balances_and_gives_the_results(name, tmp_path):
    outcome = backtest(*LOW, "--strategy", name, "--json", "--trace", tmp_path / "trace.csv")
    found, trace = outcome.json["strategies"][name], read_trace(tmp_path / "trace.csv")
    given = trace["pv_kw"] + trace["genset_kw"] + trace["battery_kw"] + trace["shed_kw"]
    assert given == pytest.approx(trace["load_kw"] + trace["curtailed_kw"], abs=1e-6)
    fuel_l, starts = 2 * trace["genset_on"].sum() + 0.25 * trace["genset_kw"].sum(), trace["genset_starts"].sum()
    cost = fuel_l + starts + 0.03 * trace["battery_given_kw"].sum()
    assert starts >= 1 and (found["fuel_l"], found["cost"]) == pytest.approx((fuel_l, cost), abs=1e-3)
    stored_kwh, live = 200 * (trace["battery_soc"][-1] - 0.22), found["live"]
    assert live["credited_cost"] == pytest.approx(cost - stored_kwh * (0.25 + 2 / 25) * 0.95, abs=1e-3)
    assert (found["unserved_kwh"], live["blackouts"], live["held_back_kwh"]) == (0, 0, 0)
    if name == "mpc":
        assert found["plans"] >= 6 and (found["fallback_intervals"], live["own_rule_starts"]) == (0, 0)


def test_a_genset_that_is_too_small_shows_as_blackouts_and_lost_load(tmp_path):
    small = "--set", "genset.rated_kw=1", "--set", "battery.capacity_kwh=20"
    outcome = backtest(*LOW, *small, "--strategy", "load-following", "--report", tmp_path / "report.html")
    figures = [line.split() for line in outcome.out.splitlines() if line.strip().startswith("load-following")]
    assert float(figures[0][6]) > 5 and int(figures[1][1]) >= 1
    assert "What happened on the plant" in (tmp_path / "report.html").read_text()


def test_a_rule_gives_the_full_charges_that_the_site_file_asks_for():
    dull = "--set", "battery.full_charge_days=1", "--set", "battery.capacity_kwh=400", "--strategy", "load-following"
    found = backtest(*dull, "--json", span=("2026-03-10", "2026-03-11T06:00")).json
    live = found["strategies"]["load-following"]["live"]
    assert live["full_charges"] >= 1 and live["most_days_without_full_charge"] <= 1


def test_a_grid_takes_the_gensets_place_under_a_rule():
    site, history = ROOT / "examples/peak-shaving/site.toml", ROOT / "examples/peak-shaving/history.csv"
    day = history.read_text().splitlines()[-1][:10]
    span = "--from", day, "--to", f"{day}T12:00"
    found = gridhelm("backtest", site, "--history", history, "--live", *span, "--strategy", "load-following", "--json")
    score = found.json["strategies"]["load-following"]
    assert score["grid"]["import_kwh"] > 0 and (score["unserved_kwh"], score["live"]["blackouts"]) == (0, 0)


def test_on_a_grid_the_tuned_rule_charges_by_its_timer_and_imports_nothing_in_the_dear_hours(tmp_path):
    grid = "[grid]\nimport_max_kw = 60\nimport_price = 0.5\n"
    grid += '[[grid.period]]\nhours = "01:00-03:00"\nimport_price = 0.1\n'
    (site := tmp_path / "site.toml").write_text(SITE_TEXT + grid)
    (history := tmp_path / "log.csv").write_text(
        "time,load_kw,pv_kw\n" + "".join(f"2026-03-10 {hour:02}:00,8,0\n" for hour in range(5))
    )
    more = "--from", "2026-03-10", "--strategy", "tuned-rule", "--json", "--trace", tmp_path / "trace.csv"
    found = gridhelm("backtest", site, "--history", history, "--live", *more).json["strategies"]["tuned-rule"]
    assert found["settings"]["timer_hours"] == ["01:00-03:00"]
    grid_kw = read_trace(tmp_path / "trace.csv")["grid_kw"]
    assert grid_kw[1] > 16 and grid_kw[2] > 7.5 and grid_kw[[0, 3, 4]] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(
    "option", [("--strategy", "perfect-foresight"), ("--sweep", "risk.soc=0.9,0.95"), ("--reliability",)]
)
def test_what_needs_the_ideal_plant_is_refused(option):
    outcome = backtest(*option)
    assert outcome.code == 2 and option[0] in outcome.err and "ideal plant" in outcome.err
