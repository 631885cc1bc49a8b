"""What a year at Rye costs, with storage values and without, and on values that have not seen the days scored."""

from datetime import timedelta
from pathlib import Path

from service.backtest.names import StrategyName
from service.backtest.period import Period, prepare
from service.backtest.strategies import run as run_strategy
from service.backtest.values import with_training
from service.files.series import Log, read_log
from service.site.load import load_site
from service.site.schema import Site

SITES = ("diesel-75", "diesel-15", "grid-15")
TO_LEARN = timedelta(days=274)  # up to October, which leaves the dark and calm autumn to be scored


def load_case(cases: Path, name: str) -> tuple[Site, Log]:
    site = load_site(cases / "rye" / f"{name}.toml")
    return site, read_log(cases / "rye" / "history.csv", site)


def run(cases: Path, days: int | None = None) -> None:
    """A few `days` make a quick check of the benchmark itself."""
    for name in SITES:
        site, log = load_case(cases, name)
        year, autumn = (
            prepare(site, log, start, start + timedelta(days=days) if days else None)
            for start in (log.history.start, log.history.start + TO_LEARN)
        )
        print(f"  {name}")
        _report("perfect-foresight", year, StrategyName.PERFECT_FORESIGHT)
        _report("mpc, trained on the year", with_training(year, log, log))
        _report("mpc without values", year)
        if name == "diesel-15":
            _report("from October, trained on the days before", with_training(autumn, log, None))
            _report("from October, without values", autumn)


def _report(title: str, period: Period, strategy: StrategyName = StrategyName.MPC) -> None:
    score, _ = run_strategy(period, strategy)
    left = ", ".join(f"{kwh:,.0f} kWh in {name}" for name, kwh in (score.stored or {}).items())
    print(f"    {title}: {score.cost:,.0f} EUR, {score.unserved_kwh:,.0f} kWh lost; leaves {left}", flush=True)
