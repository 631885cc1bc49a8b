"""Timing side by side, and the cases that the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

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
    spread = f"{_short(min(ratios))} to {_short(max(ratios))}"
    times = f"{_short(fast * 1e3)} ms against {_short(slow * 1e3)} ms"
    print(f"  {title}: {_short(statistics.median(ratios))} times ({spread}); {times}", flush=True)


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2f}"


def changed(system: System, **tables: dict[str, Any] | list[dict[str, Any]]) -> System:
    """A dict changes a table, or the first of an array of tables. A list replaces the array."""
    document = system.model_dump(exclude_unset=True)
    for name, change in tables.items():
        if isinstance(change, list):
            document[name] = change
        else:
            table = document.setdefault(name, {})
            (table[0] if isinstance(table, list) else table).update(change)
    return type(system).model_validate(document)


def thermal_days(cases: Path) -> Iterator[tuple[str, System, Outlook]]:
    folder = cases / "thermal-day"
    site = load_site(folder / "site.toml")
    for day in ("sunny", "cloudy"):
        covariances = [f"{name}={folder / day / name}.cov.csv" for name in site.uncertain_series]
        yield day, site, read_outlook(site, folder / day / "forecast.csv", covariances, None)[0]
