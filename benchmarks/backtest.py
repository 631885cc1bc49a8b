"""A year of hourly `mpc` against 100 day-plans in PyPSA, and how a backtest grows with its history."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.pypsa_day import plan_cost
from optimizer.forecast.outlook import Outlook
from optimizer.history import History
from optimizer.planner.solve import make_plan
from service.files.series import read_history
from service.site.load import load_site

DAY = timedelta(days=1)
START = datetime(2016, 7, 19, 4, tzinfo=UTC)  # midnight on site
DAYS_TO_LEARN, TIMES_LONGER = 28, 10
AGREEMENT = 0.02  # between the two planners' summed costs
# A process of its own, for its peak memory. That is read from Linux, because getrusage also counts the parent's.
COMMAND = """
import atexit, sys
from service.cli.main import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr))
main()
"""


@dataclass(frozen=True)
class Usage:
    plans: int
    seconds: float
    processor_s: float
    peak_mb: float

    def __str__(self) -> str:
        taken = f"{self.seconds:.1f} s, {self.processor_s:.1f} s of processor time"
        return f"{self.plans:,} plans in {taken}, {self.peak_mb:.0f} MB at peak"


def run(cases: Path, days: int = 365, day_plans: int = 100) -> None:
    """Fewer `days` and `day_plans` make a quick check of the benchmark itself."""
    site_file = cases / "el-espino" / "medium-genset.toml"
    history = read_history(site_file.with_name("history.csv"), load_site(site_file))
    repeated_year(site_file, history, 1)  # fills Numba's cache
    short = repeated_year(site_file, history, days)
    print(f"  mpc, {days} days, the whole command: {short}", flush=True)
    if find_spec("pypsa"):
        for step_minutes in (15, 60):
            seconds = _day_plans(site_file, history, day_plans, step_minutes)
            print(f"    that is {seconds / short.seconds:.2f} times as long as mpc took", flush=True)
    else:
        print("  PyPSA is not installed, and is left out. The `bench` extra has it")
    long = repeated_year(site_file, history, TIMES_LONGER * days)
    print(f"  mpc, {TIMES_LONGER * days} days: {long}")
    print(f"    {long.seconds / short.seconds:.1f} times the time, {long.peak_mb / short.peak_mb:.2f} times the memory")


def repeated_year(site_file: Path, history: History, days: int, tree: Path | None = None) -> Usage:
    """`mpc` on the recorded year, over and over."""
    first, per_day = (START - history.start) // history.step, DAY // history.step
    lines = ["time,load_kw,pv_kw"]
    for index in range(-DAYS_TO_LEARN * per_day, days * per_day):
        source = first + (index % (365 * per_day) if index > 0 else index)
        cells = [(START + index * history.step).isoformat(), *(history.series[n][source] for n in ("load_kw", "pv_kw"))]
        lines.append(",".join(map(str, cells)))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        path.write_text("\n".join(lines))
        return timed_backtest([site_file.resolve(), "--history", path, "--from", START.isoformat()], tree)


def timed_backtest(arguments: Sequence[object], tree: Path | None = None) -> Usage:
    """The whole command for `mpc`, with the processes that it starts. `tree` holds another version's source."""
    command = [sys.executable, "-c", COMMAND, "backtest", *map(str, arguments), "--strategy", "mpc", "--json"]
    environment = os.environ | {"PYTHONPATH": str(tree)} if tree else None
    started, before = time.perf_counter(), os.times()
    done = subprocess.run(command, capture_output=True, text=True, cwd=tree, env=environment)
    seconds, after = time.perf_counter() - started, os.times()
    if done.returncode:
        raise RuntimeError(done.stderr)
    processor_s = after.children_user + after.children_system - before.children_user - before.children_system
    plans = json.loads(done.stdout)["strategies"]["mpc"]["plans"]
    return Usage(plans, seconds, processor_s, int(done.stderr.split()[-1]) / 1024)


def _day_plans(site_file: Path, history: History, count: int, step_minutes: int) -> float:
    """PyPSA's time for days from all over the year. Our planner solves the same days, to check that they agree."""
    changes = ["risk.method=none", "battery.end_value_per_kwh=0", "planning.horizon_hours=24"]
    system = load_site(site_file, [*changes, f"planning.step_minutes={step_minutes}"])
    steps, outlooks = system.planning.steps, []
    for index in range(count):
        day = history.resample(START + index * 365 // count * DAY, system.planning.step, steps)
        mean = {name: np.array(day.series[name], float) for name in system.uncertain_series}
        outlooks.append(Outlook(day.start, mean, {name: np.zeros((steps, steps)) for name in mean}))

    plan_cost(system, outlooks[0])  # warm
    started = time.perf_counter()
    theirs = np.array([plan_cost(system, outlook) for outlook in outlooks])
    seconds = time.perf_counter() - started
    ours = np.array([make_plan(system, outlook).cost for outlook in outlooks])
    print(f"  PyPSA, {count} day-plans of {steps} steps: {seconds:.1f} s")
    apart = abs(ours - theirs).max()
    print(f"    cost {theirs.sum():.2f} against our {ours.sum():.2f}, and at most {apart:.2f} apart on one day")
    if abs(ours.sum() / theirs.sum() - 1) > AGREEMENT:
        raise RuntimeError("PyPSA and the planner disagree, so their times cannot be compared")
    return seconds
