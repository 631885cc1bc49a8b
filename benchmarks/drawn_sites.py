"""`mpc` against load following on 100 drawn sites, over four weeks each, with stored energy credited."""

import argparse
import statistics
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.drawing import DAYS, DrawnSite, draw
from benchmarks.harness import Ratio, Result, Target
from service.backtest.names import StrategyName
from service.backtest.period import Period, prepare
from service.backtest.score import Score
from service.backtest.strategies import run as run_strategy
from service.files.series import read_log
from service.site.load import load_site

SITES = 100
COST = Target("mpc on the worst drawn site", "Load following", 1.01, at_most=True)
FAILURES = Target("Failed plans on the drawn sites", "", 0, at_most=True)


@dataclass(frozen=True)
class Outcome:
    mpc: Score
    rule: Score

    @property
    def ratio(self) -> float:
        """Of the credited costs. Above 1 means that `mpc` is dearer, also where the site earns more than it pays."""
        ours, theirs = self.mpc.credited_cost, self.rule.credited_cost
        return 1 + (ours - theirs) / max(abs(theirs), 0.01)

    @property
    def failed_plans(self) -> int:
        return self.mpc.fallback_intervals or 0

    def __str__(self) -> str:
        mpc, rule = self.mpc, self.rule
        cause = f" ({mpc.fallback_cause})" if mpc.fallback_cause else ""
        return (
            f"{self.ratio:.4f}, {mpc.credited_cost:,.2f} against {rule.credited_cost:,.2f}; "
            f"lost {mpc.unserved_kwh:,.1f} against {rule.unserved_kwh:,.1f} kWh; "
            f"{mpc.genset_starts} against {rule.genset_starts} starts; {self.failed_plans} failed plans{cause}"
        )


def period_of(site: DrawnSite, folder: Path, days: float = DAYS, changes: Iterable[str] = ()) -> Period:
    """The site goes through its files in `folder`, as a user's does."""
    site_file, history = site.write(folder)
    system = load_site(site_file, list(changes))
    return prepare(system, read_log(history, system), site.start, site.start + timedelta(days=days))


def compare(period: Period) -> Outcome:
    return Outcome(run_strategy(period, StrategyName.MPC)[0], run_strategy(period, StrategyName.LOAD_FOLLOWING)[0])


def run(
    cases: Path, seeds: Iterable[int] = range(SITES), days: float = DAYS, changes: Iterable[str] = ()
) -> list[Result]:
    """It needs nothing from `cases`."""
    outcomes = {}
    with TemporaryDirectory() as folder:
        for seed in seeds:
            site, started = draw(seed), time.process_time()
            outcomes[seed] = found = compare(period_of(site, Path(folder), days, changes))
            print(f"  {seed}: {found}; {time.process_time() - started:.0f} s. {site.description}", flush=True)
    ratios = {seed: found.ratio for seed, found in outcomes.items()}
    worst, failed = max(ratios, key=ratios.__getitem__), sum(found.failed_plans for found in outcomes.values())
    over = [seed for seed, ratio in ratios.items() if ratio > COST.ratio]
    print(f"  Median {statistics.median(ratios.values()):.4f}, worst {ratios[worst]:.4f}, {failed} failed plans")
    print(f"  Over {COST.ratio:g}: {len(over)} of {len(ratios)} sites", *over)
    return [(COST, f"seed {worst}", Ratio.of([ratios[worst]])), (FAILURES, "all", Ratio.of([failed]))]


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drawn_sites", description=__doc__)
    parser.add_argument("seeds", nargs="*", type=_seeds, help=f"such as 7 or 10-19; 0-{SITES - 1} by default")
    parser.add_argument("--days", type=float, default=DAYS, help=f"score only the first of the {DAYS} days")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="change every site")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="write the site files and histories; run nothing")
    arguments = parser.parse_args()
    if not 0 < arguments.days <= DAYS:
        parser.error(f"--days must be above 0, and {DAYS} at most")
    seeds = [seed for some in arguments.seeds or [range(SITES)] for seed in some]
    if not arguments.write:
        run(Path(), seeds, arguments.days, arguments.set)
        return
    for site in map(draw, seeds):
        site_file, history = site.write(arguments.write)
        print(f"gridhelm backtest {site_file} --history {history} --from {site.start:%Y-%m-%d}  # {site.description}")


if __name__ == "__main__":
    main()
