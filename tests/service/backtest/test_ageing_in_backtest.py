"""Wear in a backtest, and what pricing it does in closed loop."""

import numpy as np
import pytest
import rainflow

from service.backtest.names import StrategyName
from service.backtest.strategies import run
from service.site.load import load_site
from tests.support.backtests import DAY, SITE_TEXT, made_up, period_of, read_trace, write_history
from tests.support.commands import gridhelm
from tests.support.sites import COOLED, MIDNIGHT, ROOT, THERMAL, make_site


def test_the_command_reports_the_wear_of_its_own_trace(tmp_path):
    site, trace, report = (tmp_path / name for name in ("site.toml", "trace.csv", "report.html"))
    site.write_text(SITE_TEXT)
    history = write_history(tmp_path / "history.csv", made_up(load_site(site), 5))
    command = ["backtest", site, "--history", history, "--strategy", "cycle-charging"]
    plain = gridhelm(*command, "--json").json["strategies"]["cycle-charging"]
    command += ["--set", "battery.ageing.replacement_cost_per_kwh=250"]
    found = gridhelm(*command, "--json", "--trace", trace).json["strategies"]["cycle-charging"]

    socs = np.append(0.5, read_trace(trace)["battery_soc"])
    used = sum(count * (depth / 0.8) ** 2 / 5000 for depth, count in rainflow.count_cycles(socs))
    used += 5.708e-6 * np.exp(0.769 * ((socs[1:] + socs[:-1]) / 2 - 0.5)).sum()
    years = (len(socs) - 1) / 8760 / used
    assert found["ageing"]["battery"]["expected_life_years"] == pytest.approx(years, rel=1e-3)
    assert found["cost_with_wear"] == pytest.approx(plain["cost"] + 250 * 80 * used, rel=1e-4)
    assert (found["cost"], "ageing" in plain) == (plain["cost"], False)
    assert f"battery lasts {years:.1f} years" in gridhelm(*command, "--report", report).out
    assert "Expected life" in report.read_text()


def test_a_plan_shows_its_wear_beside_its_cost():
    command = ["plan", ROOT / "examples/site.toml", "--forecast", ROOT / "examples/forecast.csv"]
    command += ["--set", "battery.ageing.replacement_cost_per_kwh=250"]
    wear = sum(gridhelm(*command, "--json").json["series"]["battery_wear_cost"])
    assert wear > 0
    assert f"Ageing: {wear:.2f} " in gridhelm(*command).out


@pytest.mark.parametrize(
    ("battery", "tables", "lower"),
    [
        ({"capacity_kwh": 400}, {"pv": {"rated_kw": 120}}, "mean_soc"),
        ({"capacity_kwh": 400}, {"pv": {"rated_kw": 120}, "wind": [{"rated_kw": 30}]}, "mean_soc"),
        (COOLED | {"thermal": THERMAL | {"max_c": 35}}, {}, "mean_cell_c"),
    ],
    ids=["sun to spare", "wind and its scenarios", "cooling"],
)
def test_pricing_lengthens_the_life_and_lowers_cost_plus_wear(battery, tables, lower):
    def score(priced):
        ageing = {"replacement_cost_per_kwh": 400, "priced": priced}
        site = make_site(risk={"recourse": True}, battery=battery | {"ageing": ageing}, **tables)
        history = made_up(make_site(**tables | {"pv": {}}), 16)
        history.series["pv_kw"] = [kw * site.pv[0].rated_kw / 30 for kw in history.series["pv_kw"]]
        return run(period_of(site, history, MIDNIGHT + 14 * DAY), StrategyName.MPC)[0]

    blind, priced = score(False), score(True)
    assert (priced.unserved_kwh, priced.fallback_intervals) == (0, 0)
    assert getattr(priced.ageing["battery"], lower) < 0.97 * getattr(blind.ageing["battery"], lower)
    assert priced.ageing["battery"].expected_life_years > blind.ageing["battery"].expected_life_years
    assert priced.cost_with_wear < blind.cost_with_wear
