"""Timing side by side, and the cases that the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from optimizer.forecast.outlook import Outlook
from optimizer.system import System
from service.planning.given import read_outlook
from service.site.load import load_site


def seconds(job: Callable[[], object], calls: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - started) / calls


def compare(title: str, ours: Callable[[], object], theirs: Callable[[], object], rounds: int, calls: int) -> None:
    """The two take turns, so that a slow spell of the machine hits both. Ours runs `calls` times a turn."""
    ours()
    pairs = [(seconds(ours, calls), seconds(theirs)) for _ in range(rounds)]
    ratios = [slow / fast for fast, slow in pairs]
    fast, slow = (statistics.median(times) for times in zip(*pairs, strict=True))
    spread = f"{min(ratios):.0f} to {max(ratios):.0f}"
    print(
        f"  {title}: {statistics.median(ratios):.0f} times ({spread}); {fast * 1e3:.1f} ms against {slow * 1e3:.0f} ms"
    )


def thermal_days(cases: Path) -> Iterator[tuple[str, System, Outlook]]:
    folder = cases / "thermal-day"
    site = load_site(folder / "site.toml")
    for day in ("sunny", "cloudy"):
        covariances = [f"{name}={folder / day / name}.cov.csv" for name in site.uncertain_series]
        yield day, site, read_outlook(site, folder / day / "forecast.csv", covariances, None)[0]
