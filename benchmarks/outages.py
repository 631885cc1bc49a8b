"""El Espino's small genset on Chifule's grid, through a real log of outages: with reserves and without."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from optimizer.outages import Blackout, share_down
from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.backtest.score import Score
from service.backtest.strategies import run as backtest
from service.files.outages import read_outages
from service.files.series import read_log
from service.site.load import load_site
from service.site.schema import Site

START, DAYS = datetime(2016, 7, 19, 4, tzinfo=UTC), 360  # from midnight on site
DAY = timedelta(days=1)


def run(cases: Path, whole_year: bool = True) -> None:
    site = _connected(cases, "joint")
    history = read_log(cases / "el-espino" / "history.csv", site)
    log = read_outages(cases / "outages" / "grid-lost.csv", site.site.zone)
    shift = (log.blackouts[0].start - START) // DAY * DAY  # as `backtest --outages` moves it for the year
    log = replace(log, blackouts=[Blackout(one.start - shift, one.end - shift) for one in log.blackouts])
    daily = share_down(log.blackouts, START, DAY, DAYS)
    worst_day, worst_week = (max(range(DAYS), key=lambda first: sum(daily[first : first + n])) for n in (1, 7))

    for first, days in [(worst_day - 3, 7), (worst_week, 7), *[(0, DAYS)] * whole_year]:
        start, end = START + first * DAY, START + (first + days) * DAY
        print(f"  {days} days from {start:%F}, with {24 * sum(daily[first : first + days]):.1f} hours out")
        for method in ("none", "joint"):
            period = prepare(_connected(cases, method), history, start, end, outages=log)
            _report(method, backtest(period, StrategyName.MPC)[0])


def _connected(cases: Path, method: str) -> Site:
    """The grid's tables are the last in Chifule's file."""
    island, chifule = ((cases / name).read_text() for name in ("el-espino/small-genset.toml", "chifule/site.toml"))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "site.toml"
        path.write_text(island + chifule[chifule.index("\n[grid]") :])
        return load_site(path, [f"risk.method={method}"])


def _report(title: str, score: Score) -> None:
    assert score.outages
    if score.fallback_intervals:
        raise RuntimeError(f"{title} had no plan in {score.fallback_intervals} intervals: {score.fallback_cause}")
    parts = ", ".join(f"{name} {cost:,.0f}" for name, cost in score.cost_parts.items())
    print(f"    {title}: lost {score.unserved_kwh:,.1f} kWh; carried {score.outages.carried} of {score.outages.count}")
    print(f"      cost {score.cost:,.0f}: {parts}; {score.stored_kwh:.0f} kWh left", flush=True)
