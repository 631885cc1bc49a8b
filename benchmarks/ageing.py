"""The battery's life, and cost plus wear, under `mpc` with and without a price on ageing."""

from datetime import datetime
from pathlib import Path

from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.backtest.strategies import run as run_strategy
from service.backtest.values import with_training
from service.files.series import read_log
from service.site.load import load_site

# The site, its period, and the replacement cost per kWh. Rye's is that of Aaslid's thesis, Paper V.
CASES = (
    ("rye/diesel-75.toml", "2020-01-03", "2020-12-10T01:00", 100),
    ("el-espino/large-genset.toml", "2016-07-19", "2016-10-25", 300),
)


def run(cases: Path) -> None:
    for name, start, end, price in CASES:
        path = cases / name
        print(f"  {name}, from {start} up to {end}, at {price} a kWh")
        for priced in ("false", "true"):
            site = load_site(
                path, [f"battery.ageing.replacement_cost_per_kwh={price}", f"battery.ageing.priced={priced}"]
            )
            span = (datetime.fromisoformat(day).replace(tzinfo=site.site.zone) for day in (start, end))
            log = read_log(path.with_name("history.csv"), site)
            period = prepare(site, log, next(span), next(span))
            if site.wants_storage_values:  # trained on the year that is scored, as in the paper
                period = with_training(period, log, log)
            score, _ = run_strategy(period, StrategyName.MPC)
            assert score.ageing and not score.fallback_intervals, score.fallback_cause
            wear = score.ageing[site.storage.name]
            print(
                f"    priced = {priced}: life {wear.expected_life_years:.2f} years; cost {score.cost:,.0f} "
                f"+ wear {wear.cost:,.0f} = {score.cost_with_wear:,.0f} {site.site.currency}; "
                f"mean SOC {wear.mean_soc:.2f}, {wear.full_cycles:.0f} full cycles, "
                f"{score.unserved_kwh:.0f} kWh lost, {score.stored_kwh:,.0f} kWh left in storage"
            )
