"""The processor time of a plan with default settings, against the first release's."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.drawing import draw
from benchmarks.harness import EXAMPLES, Ratio, Result, Target
from benchmarks.live_speed import first_release

TARGET = Target("A default plan", "The first release's", 1.5, at_most=True)
PLANS, ROUNDS = 96, 3
DRAWN_SEEDS = (1, 2)  # a strong grid and a weak one
# It uses only what both versions have. The first run compiles. The second is timed: each plan with its forecast.
PROGRAM = """
import sys, time
from datetime import datetime
from pathlib import Path
from service.backtest import mpc, period, strategies
from service.files.series import read_log
from service.site.load import load_site

site, start = load_site(Path(sys.argv[1])), datetime.fromisoformat(sys.argv[3])
log = read_log(Path(sys.argv[2]), site)
step, replan, spent = max(site.planning.step, log.history.step), mpc.Mpc.replan, []

def timed(*arguments):
    started = time.process_time()
    replan(*arguments)
    spent.append(time.process_time() - started)

mpc.Mpc.replan = timed
for plans in (8, int(sys.argv[4])):
    spent.clear()
    strategies.run(period.prepare(site, log, start, start + plans * step), strategies.StrategyName.MPC)
print(sum(spent) / len(spent))
"""


def run(cases: Path, plans: int = PLANS, rounds: int = ROUNDS) -> list[Result]:
    """Both versions plan in closed loop, in processes that take turns. Fewer `plans` and `rounds` are a quick check."""
    with TemporaryDirectory() as name:
        folder, results = Path(name), []
        trees = EXAMPLES.parent, first_release(folder)
        sites = {"example": (EXAMPLES / "site.toml", EXAMPLES / "history.csv", "2026-03-16T00:00+03:00")}
        if (village := cases.resolve() / "el-espino").is_dir():
            sites["el-espino"] = village / "medium-genset.toml", village / "history.csv", "2016-07-19T00:00-04:00"
        sites |= {f"drawn {one.seed}": (*one.write(folder), one.start.isoformat()) for one in map(draw, DRAWN_SEEDS)}
        for title, site in sites.items():
            pairs = [[_seconds_a_plan(tree, *site, plans) for tree in trees] for _ in range(rounds)]
            ratio = Ratio.of([ours / theirs for ours, theirs in pairs])
            ours_ms, theirs_ms = (1e3 * min(times) for times in zip(*pairs, strict=True))
            print(f"  {title}: {ratio} times; {ours_ms:.1f} ms against {theirs_ms:.1f} ms", flush=True)
            results.append((TARGET, title, ratio))
    return results


def _seconds_a_plan(tree: Path, site_file: Path, history: Path, start: str, plans: int) -> float:
    command = [sys.executable, "-c", PROGRAM, str(site_file), str(history), start, str(plans)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout)
