"""The command line on the day-ahead problem of Henrion, Hömberg and Kliche."""

import numpy as np
import pytest

from optimizer.forecast.outlook import Outlook
from service.site.load import load_site
from tests.support import monte_carlo
from tests.support.commands import gridhelm
from tests.support.sites import CASES, MIDNIGHT, needs_cases

pytestmark = needs_cases
FOLDER, SERIES = CASES / "thermal-day", ("load_kw", "pv_kw", "ambient_c")


@pytest.mark.parametrize(("day", "best_kwh"), [("sunny", 8.67), ("cloudy", 23.65)])
def test_the_plan_is_near_the_best_and_its_probabilities_are_true(day, best_kwh):
    files = {name: FOLDER / day / f"{name}.cov.csv" for name in SERIES}
    options = [part for name, path in files.items() for part in ("--covariance", f"{name}={path}")]
    plan = gridhelm("plan", FOLDER / "site.toml", "--forecast", FOLDER / day / "forecast.csv", *options, "--json").json

    mean = np.loadtxt(FOLDER / day / "forecast.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    covariance = {name: np.loadtxt(path, delimiter=",") for name, path in files.items()}
    site, outlook = (
        load_site(FOLDER / "site.toml"),
        Outlook(MIDNIGHT, dict(zip(SERIES, mean.T, strict=True)), covariance),
    )
    truth = monte_carlo.probabilities(site, outlook, *monte_carlo.controls_of(plan["series"]), draws=50_000)

    assert plan["status"] == "optimal"
    assert plan["time"][0] == "2026-03-19T21:00:00Z"
    assert plan["cost"] == pytest.approx(sum(plan["series"]["genset_kw"]) / 4, abs=1e-4)
    assert plan["cost"] <= 1.03 * best_kwh
    assert plan["probability"] == pytest.approx(truth, abs=0.01)
    assert all(truth[name] >= getattr(site.risk, name) - 0.01 for name in truth)


@pytest.mark.parametrize("size", ["large", "medium", "small"])
def test_the_village_files_load_as_they_are(size):
    assert gridhelm("check", CASES / "el-espino" / f"{size}-genset.toml").code == 0
