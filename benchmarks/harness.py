"""Timing side by side, and the cases that the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from optimizer.forecast.outlook import Outlook
from optimizer.system import System
from service.planning.given import read_outlook
from service.site.load import load_site

EXAMPLES = Path(__file__).parents[1] / "examples"


def seconds(job: Callable[[], object], calls: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - started) / calls


@dataclass(frozen=True)
class Ratio:
    """The median of some runs, with their range."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, ratios: list[float]) -> Self:
        return cls(statistics.median(ratios), min(ratios), max(ratios))

    def __str__(self) -> str:
        spread = f" ({_short(self.least)} to {_short(self.most)})"
        return _short(self.median) + spread * (self.least < self.most)


@dataclass(frozen=True)
class Target:
    """What a ratio is to reach, or with `at_most` to stay under."""

    work: str
    against: str
    ratio: float
    at_most: bool = False

    def is_met(self, found: Ratio) -> bool:
        return found.median <= self.ratio if self.at_most else found.median >= self.ratio


Result = tuple[Target, str, Ratio]  # with the name of the case


def compare(title: str, ours: Callable[[], object], theirs: Callable[[], object], rounds: int, calls: int) -> Ratio:
    """The two take turns, so that a slow spell of the machine hits both. Ours runs `calls` times a turn."""
    ours()
    pairs = [(seconds(ours, calls), seconds(theirs)) for _ in range(rounds)]
    ratio = Ratio.of([slow / fast for fast, slow in pairs])
    fast, slow = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"  {title}: {ratio} times; {_short(fast * 1e3)} ms against {_short(slow * 1e3)} ms", flush=True)
    return ratio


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
    """Days with cells, cooling and all four chance constraints. Without the cases, it is the example's."""
    folder = cases / "thermal-day"
    if not folder.is_dir():
        yield "example", *_example_day()
        return
    site = load_site(folder / "site.toml")
    for day in ("sunny", "cloudy"):
        covariances = [f"{name}={folder / day / name}.cov.csv" for name in site.uncertain_series]
        yield day, site, read_outlook(site, folder / day / "forecast.csv", covariances, None)[0]


def _example_day() -> tuple[System, Outlook]:
    site = load_site(EXAMPLES / "site.toml")
    thermal = site.storage.model_dump(exclude_unset=True)["thermal"]
    ending = {"final_soc_min": site.storage.initial_soc, "thermal": thermal | {"final_max_c": thermal["initial_c"]}}
    genset = {"rated_kw": site.genset[0].rated_kw, "cost_per_kwh": site.genset[0].full_load_cost_per_kwh}
    # Its battery is too small to take a whole day's errors with a chance of 0.95.
    system = changed(site, risk={"recourse": False, "soc": 0.85}, genset=[genset], battery=ending)
    return system, read_outlook(system, EXAMPLES / "forecast.csv", [], None)[0]
