"""`check` names each feature that plans leave out because of another."""

import json

import pytest

from optimizer.combinations import combination_warnings
from optimizer.planner.solve import make_plan
from tests.support.backtests import SITE_TEXT
from tests.support.commands import gridhelm
from tests.support.sites import ROOT, make_day, make_site

WIND = "[[wind]]\nrated_kw = 20\n"
GRID = "[grid]\nimport_max_kw = 30\nimport_price = 0.2\n"
OUTAGE = "[grid.outage]\ndaily_probability = 0.2\nduration_hours = 2\n"
FIXED = "risk.recourse=false"
AGEING = "battery.ageing.replacement_cost_per_kwh=300"


def warnings_of(site_file, *changes):
    printed = gridhelm("check", site_file, "--json", *(word for change in changes for word in ("--set", change))).out
    return [warning for warning in json.loads(printed)["warnings"] if warning.startswith("With ")]


@pytest.mark.parametrize(
    ("tables", "changes", "cause", "outcome"),
    [
        (WIND + GRID, ["grid.demand_charge_per_kw=5"], "grid.demand_charge_per_kw", "scenarios"),
        (WIND + GRID, ["grid.unplanned_import_surcharge=0.1"], "grid.unplanned_import_surcharge", "scenarios"),
        (WIND + GRID + OUTAGE, [], "[grid.outage]", "scenarios"),
        (WIND + GRID + "[grid.exchange]\n", [], "[grid.exchange]", "scenarios"),
        (WIND, [FIXED], "risk.recourse = false", "scenarios"),
        (WIND, ["planning.horizon_hours=2"], "planning.horizon_hours = 2", "scenarios"),
        (GRID + OUTAGE, ["planning.storage_values=true"], "[grid.outage]", "a grid that never fails"),
        (GRID + OUTAGE, [AGEING], "[grid.outage]", "stores every surplus"),
        (GRID + OUTAGE, ["risk.method=none"], 'risk.method = "none"', "plans ignore [grid.outage]"),
        (GRID + "[grid.exchange]\n", ["grid.demand_charge_per_kw=5"], "[grid.exchange]", "ignores grid.demand_charge"),
        ("", ["spinning_reserve.load=0.3", "risk.method=expected"], 'risk.method = "expected"', "[spinning_reserve]"),
        ("", ["battery.chemistry=lfp", FIXED], "risk.recourse = false", "full charges"),
    ],
)
def test_check_names_the_setting_and_what_it_switches_off(tmp_path, tables, changes, cause, outcome):
    (site_file := tmp_path / "site.toml").write_text(SITE_TEXT + tables)
    assert any(line.startswith(f"With {cause},") and outcome in line for line in warnings_of(site_file, *changes))


@pytest.mark.parametrize(
    ("tables", "changes"), [(WIND + GRID, [AGEING]), (GRID + OUTAGE, ["grid.demand_charge_per_kw=5"]), ("", [FIXED])]
)
def test_features_that_combine_bring_no_warning(tmp_path, tables, changes):
    (site_file := tmp_path / "site.toml").write_text(SITE_TEXT + tables)
    assert warnings_of(site_file, *changes) == []


def test_a_promised_exchange_overrules_the_coupling_that_the_devices_show(tmp_path):
    text = (ROOT / "examples" / "victron" / "site.toml").read_text().replace('coupling = "dc"', "")
    lines = [line for line in text.splitlines() if not line.startswith("charger_max_kw")]
    (site_file := tmp_path / "site.toml").write_text("\n".join([*lines, GRID, "[grid.exchange]"]))
    assert any("planned as AC-coupled" in line for line in warnings_of(site_file))


@pytest.mark.parametrize(
    ("ratings_kw", "keys", "too_large"),
    [
        ([2, 3, 4, 5, 6], {}, False),
        ([2, 3, 4, 5, 6, 7], {}, True),
        ([2, 2, 2, 3, 3, 3], {}, False),
        ([2, 3, 4, 5, 6, 7], {"changeover": "switch"}, False),
        ([2, 3, 4, 5], {"min_run_minutes": 360, "min_rest_minutes": 300}, True),
    ],
)
def test_the_fleets_that_are_said_to_be_too_large_for_a_policy_are_those_that_get_none(ratings_kw, keys, too_large):
    gensets = [{"name": f"g{at}", "rated_kw": kw, "cost_per_kwh": 0.3} | keys for at, kw in enumerate(ratings_kw)]
    site = make_site(genset=gensets, risk={"recourse": True}, planning={"step_minutes": 60, "horizon_hours": 6})
    assert (make_plan(site, make_day(site)).policy is None) == too_large
    assert any("too large for a policy" in warning for warning in combination_warnings(site)) == too_large
