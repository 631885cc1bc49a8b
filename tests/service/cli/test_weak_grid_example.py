"""The commands of docs/outages.md, on the example that it names."""

import re
import shlex
import shutil
import tomllib

import pytest

from tests.support.commands import gridhelm
from tests.support.sites import ROOT


@pytest.fixture
def documented(tmp_path, monkeypatch):
    """The arguments of each of the page's commands of one name, to be run in a copy of the example."""
    cd, *lines = re.search(r"```sh\n(.*?)```", (ROOT / "docs/outages.md").read_text(), re.S)[1].splitlines()
    monkeypatch.chdir(shutil.copytree(ROOT / cd.removeprefix("cd "), tmp_path / "example"))
    return lambda name: [words for _, *words in map(shlex.split, lines) if words[0] == name]


def test_the_examples_outages_are_those_of_its_log(documented, tmp_path):
    (command,) = documented("outages")
    site = tomllib.loads((tmp_path / "example/site.toml").read_text())
    assert tomllib.loads(gridhelm(*command).out)["grid"]["outage"] == site["grid"]["outage"]


def test_the_plan_shows_what_it_holds_for_outages(documented, tmp_path):
    (command,) = documented("plan")
    summary = gridhelm(*command).out
    assert "Optimal" in summary
    assert re.search(r"Kept for outages: an SOC of up to \d+%, on Fri at (18|19|20):00", summary), "the evening peak"
    assert '"name":"battery_outage_soc"' in (tmp_path / "example/plan.html").read_text()


def test_only_the_backtest_without_reserves_loses_load(documented):
    joint, none = (gridhelm(*command, "--json").json["strategies"]["mpc"] for command in documented("backtest"))
    assert joint["unserved_kwh"] == 0 < none["outages"]["unserved_kwh"]
