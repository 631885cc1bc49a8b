"""`backtest --live` on El Espino's 5-minute load: mpc against the tuned rule, on three vendors' plants."""

import argparse
import csv
import gzip
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.harness import EXAMPLES
from optimizer.history import History
from service.backtest.names import StrategyName
from service.backtest.score import Score
from service.files.series import Log, read_log
from service.live.strategies import run_live
from service.live.trial import Trial, prepare_trial
from service.reports.backtest_summary import live_findings
from service.site.load import load_site
from service.site.schema import Site

SITES = {
    "victron": EXAMPLES / "victron" / "site.toml",
    "sunny-island": Path(__file__).with_name("sites") / "sunny-island.toml",
    "deye": Path(__file__).with_name("sites") / "deye.toml",
}
FIRST_DAYS, DAYS = ("2017-05-15", "2016-11-20"), 30
STEP, SOC_ERROR = timedelta(minutes=5), 0.15


def five_minute_log(cases: Path, site: Site) -> Log:
    """The measured load. The PV is known by the hour only, and holds for each."""
    folder = cases / "el-espino"
    hourly = read_log(folder / "history.csv", site)
    start, count = hourly.history.start, (hourly.history.end - hourly.history.start) // STEP
    with gzip.open(folder / "load-5min.csv.gz", "rt") as file:
        rows = list(csv.reader(file))[1 : count + 1]
    load_kw = [float(row[1]) if row[1] else None for row in rows]
    series = hourly.history.resample(start, STEP, len(load_kw)).series | {"load_kw": load_kw}
    return replace(hourly, history=History(start, STEP, series))


def trial_of(cases: Path, vendor: str, first_day: str, days: float = DAYS) -> Trial:
    site = load_site(SITES[vendor])
    start = datetime.fromisoformat(first_day).replace(tzinfo=site.site.zone)
    return prepare_trial(site, SITES[vendor], five_minute_log(cases, site), start, start + timedelta(days=days))


def report(title: str, score: Score) -> None:
    if (live := score.live) is None:
        return
    print(
        f"    {title}: {live.credited_cost:,.2f} with stored energy credited, {score.fuel_l:,.0f} l, "
        f"{score.genset_starts} starts, {score.genset_hours:.1f} h; {score.unserved_kwh:.2f} kWh lost, "
        f"{live.blackouts} blackouts, lowest SOC {live.lowest_soc:.3f}; {live.full_charges} full charges, at most "
        f"{live.most_days_without_full_charge:.1f} days apart; {live.held_back_share:.2%} of the sun held back",
        flush=True,
    )
    for finding in live_findings(score):
        print(f"      {finding}", flush=True)


def compare(trial: Trial) -> None:
    ours, _ = run_live(trial, StrategyName.MPC)
    report(f"mpc, {ours.plans} plans, {ours.fallback_intervals} intervals without one", ours)
    theirs, _ = run_live(trial, StrategyName.TUNED_RULE)
    report(str(theirs.settings), theirs)
    print(f"    mpc over the tuned rule: {ours.compared_cost / theirs.compared_cost:.3f}", flush=True)


def run_case(cases: Path, vendor: str, first_day: str, days: float = DAYS, soc_error: float = 0.0) -> None:
    print(f"  {vendor}, {days:g} days from {first_day}, with the SOC reading {soc_error:g} too high", flush=True)
    trial = replace(trial_of(cases, vendor, first_day, days), soc_error=soc_error)
    if soc_error:
        report("mpc", run_live(trial, StrategyName.MPC)[0])
    else:
        compare(trial)


def run(cases: Path) -> None:
    for vendor in SITES:
        for first_day in FIRST_DAYS:
            run_case(cases, vendor, first_day)
        run_case(cases, vendor, FIRST_DAYS[0], soc_error=SOC_ERROR)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description="One case of this benchmark.")
    parser.add_argument("cases", type=Path)
    parser.add_argument("vendor", choices=SITES)
    parser.add_argument("--from", dest="first_day", default=FIRST_DAYS[0])
    parser.add_argument("--days", type=float, default=DAYS)
    parser.add_argument("--soc-error", type=float, default=0.0)
    run_case(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
