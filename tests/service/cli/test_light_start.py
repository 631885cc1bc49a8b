"""What needs none of the numerics loads none. Each test has a new interpreter, since this one has them all."""

import json
import subprocess
import sys

from typer.main import get_command

from benchmarks.processes import NUMERICS
from service.cli.main import app
from tests.support.sites import ROOT

SCRIPT = """
import json, sys
from tests.support.commands import gridhelm

for arguments in json.loads(sys.argv[1]):
    outcome = gridhelm(*arguments)
    print(json.dumps([outcome.code, outcome.out + outcome.err, sorted(set(sys.argv[2:]) & set(sys.modules))]))
"""


def in_a_new_process(commands):
    """For each: its exit code, what it printed, and the numerics that are loaded by then."""
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT, json.dumps(commands), *NUMERICS], cwd=ROOT)
    return [json.loads(line) for line in lines.splitlines()]


def every_command(command, path=()):
    yield path
    for name, below in getattr(command, "commands", {}).items():
        yield from every_command(below, (*path, name))


def test_no_help_loads_the_numerics():
    paths = list(every_command(get_command(app)))
    assert {(), ("backtest",), ("token", "create")} <= set(paths)
    for path, (code, text, loaded) in zip(paths, in_a_new_process([[*path, "--help"] for path in paths]), strict=True):
        assert (code, "Usage" in text, loaded) == (0, True, []), path


def test_check_loads_none_and_reading_a_forecast_does():
    site = "examples/site.toml"
    check, plan = in_a_new_process([["check", site], ["plan", site, "--forecast", "missing.csv"]])
    assert (check[0], check[2]) == (0, [])
    assert "numpy" in plan[2]
