"""`mpc` against load following on two public benchmarks: six cases of pymgrid25, and Haessig's solar home."""

import argparse
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from pathlib import Path

from benchmarks.harness import Ratio, Result, Target
from service.backtest.names import StrategyName
from service.backtest.period import Period, prepare
from service.backtest.strategies import run as run_strategy
from service.files.series import read_log
from service.site.load import load_site

HOME = "solar-home"
# By case, the most that `mpc` may cost as a share of load following. 1 and 9 have weak grids.
PYMGRID = {"0": 1.005, "1": 0.91, "2": 1.005, "9": 0.91, "12": 1.005, "20": 1.005}
PYMGRID_SPAN, HOME_SPAN = (date(2021, 4, 5), 28), (date(2011, 11, 29), 30)  # the first day, and how many
WORTH_GAINING = 0.02  # of load following's cost, between it and perfect foresight
WAY = Target("The way from load following to perfect foresight", "All of it", 0.55)
HOME_COST = Target("mpc on the solar home", "1 EUR a day", 0.52, at_most=True)


def run(
    cases: Path, names: Iterable[str] = (*PYMGRID, HOME), first: date | None = None, days: int | None = None
) -> list[Result]:
    """`first` and `days` choose another period than the one that the targets are for."""
    results: list[Result] = []
    ways = []
    for name in names:
        if name == HOME:
            files = cases / HOME / "site.toml", cases / HOME / "history.csv"
            results.append(_solar_home(_period(*files, first or HOME_SPAN[0], days or HOME_SPAN[1])))
            continue
        site_file = cases / "pymgrid" / f"case-{name}.toml"
        period = _period(site_file, site_file.with_suffix(".csv"), first or PYMGRID_SPAN[0], days or PYMGRID_SPAN[1])
        strategies = StrategyName.MPC, StrategyName.LOAD_FOLLOWING, StrategyName.PERFECT_FORESIGHT
        ours, rule, limit = (_credited_cost(period, strategy) for strategy in strategies)
        line = f"  pymgrid {name}: {ours / rule:.4f}, {ours:,.1f} against {rule:,.1f}; perfect foresight {limit:,.1f}"
        if limit <= (1 - WORTH_GAINING) * rule:
            ways.append((rule - ours) / (rule - limit))
            line += f", and mpc goes {ways[-1]:.2f} of the way there"
        print(line, flush=True)
        target = Target("mpc on pymgrid25", "Load following", PYMGRID[name], at_most=True)
        results.append((target, f"case {name}", Ratio.of([ours / rule])))
    if ways:
        print(f"  On average, mpc goes {sum(ways) / len(ways):.2f} of the way")
        results.append((WAY, "mean", Ratio.of([sum(ways) / len(ways)])))
    return results


def _period(site_file: Path, history: Path, first: date, days: int) -> Period:
    site = load_site(site_file)
    start = datetime.combine(first, time(), site.site.zone)
    return prepare(site, read_log(history, site), start, start + timedelta(days=days))


def _credited_cost(period: Period, strategy: StrategyName) -> float:
    """A stored kWh is credited at the lowest price that the site ever pays for one, less the loss in discharging."""
    system, (score, _) = period.system, run_strategy(period, strategy)
    if score.fallback_intervals:
        print(f"  {strategy} had no plan in {score.fallback_intervals:,} intervals: {score.fallback_cause}")
    prices = [genset.full_load_cost_per_kwh for genset in system.genset]
    prices += [float(period.series["import_price"].min())] if system.grid else []
    return score.cost - score.stored_change_kwh * min(prices) * system.storage.discharge_efficiency


def _solar_home(period: Period) -> Result:
    """As in its published figures, what is left in the battery is not credited."""
    days = len(period) * period.system.planning.step_h / 24
    ours, rule = (run_strategy(period, name)[0].cost / days for name in (StrategyName.MPC, StrategyName.LOAD_FOLLOWING))
    print(f"  The solar home: {ours:.4f} EUR a day, against {rule:.4f}", flush=True)
    return HOME_COST, HOME, Ratio.of([ours])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.public_cases", description=__doc__)
    parser.add_argument("cases", type=Path, help="the folder of cases")
    parser.add_argument("--only", choices=(*PYMGRID, HOME), action="append", help="run this one; may be repeated")
    parser.add_argument("--from", dest="first", type=date.fromisoformat, metavar="DATE", help="another first day")
    parser.add_argument("--days", type=int, help="another length")
    arguments = parser.parse_args()
    run(arguments.cases, arguments.only or (*PYMGRID, HOME), arguments.first, arguments.days)


if __name__ == "__main__":
    main()
