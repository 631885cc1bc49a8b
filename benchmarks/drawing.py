"""Made-up sites, each drawn from its seed: a site file with default settings, and weeks of load, sun and outages."""

import csv
import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

from optimizer.arrays import Floats

DAYS = 28  # that are scored. Three to eight weeks come before them
KINDS = ("island", "strong grid", "weak grid")  # the seeds take them in turn
# A day's load by the hour, and what is left of it at the weekend.
LOAD_SHAPES = {
    "village": ([5, 4, 4, 4, 5, 7, 9, 8, 7, 7, 7, 8, 8, 8, 7, 7, 8, 11, 17, 21, 20, 16, 11, 7], 1.05),
    "business": ([4, 4, 4, 4, 4, 5, 8, 13, 18, 19, 19, 19, 16, 18, 19, 18, 16, 12, 8, 6, 5, 5, 4, 4], 0.5),
    "homes": ([6, 5, 5, 5, 5, 7, 12, 15, 11, 8, 8, 9, 10, 9, 8, 9, 11, 15, 18, 17, 15, 13, 10, 7], 1.15),
    "steady": ([9, 9, 9, 9, 9, 9, 10, 10, 10, 11, 11, 11, 11, 11, 11, 11, 11, 10, 10, 10, 10, 9, 9, 9], 1.0),
}
Table = dict[str, Any]


@dataclass(frozen=True)
class DrawnSite:
    seed: int
    description: str
    document: Table  # the site file's
    times: list[datetime]
    series: dict[str, Floats]

    @property
    def start(self) -> datetime:
        """Of the days that are scored."""
        return self.times[-1] + (self.times[1] - self.times[0]) - timedelta(days=DAYS)

    def write(self, folder: Path) -> tuple[Path, Path]:
        """Returns the paths of the site file and of the history."""
        folder.mkdir(parents=True, exist_ok=True)
        site_file, history = folder / f"site-{self.seed}.toml", folder / f"site-{self.seed}.csv"
        heading = f"# {self.description}\n# Backtest it with --from {self.start:%Y-%m-%d}\nformat = 1\n"
        site_file.write_text(heading + _toml(self.document))
        with history.open("w", newline="") as file:
            columns = [[f"{time:%Y-%m-%dT%H:%MZ}" for time in self.times], *(v.round(4) for v in self.series.values())]
            csv.writer(file).writerows([("time", *self.series), *zip(*columns, strict=True)])
        return site_file, history


def draw(seed: int) -> DrawnSite:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    minutes, days = int(rng.choice([15, 20, 30, 60])), DAYS + 7 * int(rng.integers(3, 9))
    first = datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=int(rng.integers(365)))
    times = [first + timedelta(minutes=minutes * index) for index in range(days * 24 * 60 // minutes)]
    hours = (np.arange(len(times)) + 0.5) * minutes / 60  # of each interval's middle
    latitude, shape = rng.uniform(-40, 50), str(rng.choice(list(LOAD_SHAPES)))
    mean_kw = _log_uniform(rng, 2, 200)
    load_kw = mean_kw * _load(rng, shape, hours, first.weekday())
    peak_kw = float(np.quantile(load_kw, 0.999))
    sun = _sun(rng, hours, latitude, first.timetuple().tm_yday)
    sun_share, battery_hours = rng.uniform(0.2, 1.6), _log_uniform(rng, 1, 72)
    pv_kw = sun_share * mean_kw / sun.mean()
    series = {"load_kw": load_kw, "pv_kw": 0.99 * pv_kw * sun}
    document: Table = {
        "site": {"name": f"Drawn site {seed}", "timezone": "UTC", "latitude": latitude, "longitude": 0},
        "planning": {"step_minutes": minutes},
        "load": [{"lost_load_cost_per_kwh": float(rng.choice([2, 5, 10]))}],
        "pv": [{"rated_kw": pv_kw}],
        "battery": [_battery(rng, battery_hours * mean_kw, peak_kw)],
    }
    words = [kind, f"{minutes} min", f"{shape} load", f"sun {sun_share:.1f} of it", f"battery {battery_hours:.1f} h"]
    if kind != "island":
        document["grid"] = grid = _grid(rng, peak_kw, pv_kw, weak=kind == "weak grid")
        words += ["time of use" if "period" in grid else "flat price", *(["export"] if "export_price" in grid else [])]
    if kind == "weak grid":
        series["grid_on"] = _grid_on(rng, hours)
        words.append(f"out {1 - series['grid_on'].mean():.0%}")
    if rng.random() < {"island": 1.0, "weak grid": 0.65, "strong grid": 0.1}[kind]:
        document["genset"] = gensets = _gensets(rng, peak_kw)
        starts = "with" if gensets[0]["start_cost"] else "without"
        words.append(f"{'two gensets' if len(gensets) > 1 else 'genset'} {starts} start cost")
    return DrawnSite(seed, ", ".join(words), document, times, series)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _persistent(rng: Generator, hours: Floats, memory_h: float) -> Floats:
    """Standard normal noise whose correlation falls to 1/e in `memory_h`."""
    kept = math.exp(-(hours[1] - hours[0]) / memory_h)
    noise, _ = lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(len(hours)), zi=[kept * rng.normal()])
    return np.asarray(noise)


def _load(rng: Generator, shape: str, hours: Floats, first_weekday: int) -> Floats:
    """With a mean of 1."""
    by_hour, weekend = LOAD_SHAPES[shape]
    load = np.interp(hours + rng.uniform(-1, 1), np.arange(24) + 0.5, by_hour, period=24)
    load *= np.where((hours // 24 + first_weekday) % 7 >= 5, weekend, 1.0)
    slow = rng.uniform(0.03, 0.15) * _persistent(rng, hours, rng.uniform(24, 96))
    load *= np.exp(slow + rng.uniform(0.04, 0.22) * _persistent(rng, hours, rng.uniform(0.3, 2)))
    return np.asarray(load / load.mean())


def _sun(rng: Generator, hours: Floats, latitude: float, first_day: int) -> Floats:
    """As a share of the array's rating: a clear sky, dimmed by weather that lasts for days and by passing clouds."""
    declination, north = (
        np.radians(23.45) * np.sin(2 * np.pi * (first_day + hours / 24 - 81) / 365),
        np.radians(latitude),
    )
    height = np.sin(north) * np.sin(declination) - np.cos(north) * np.cos(declination) * np.cos(np.pi * hours / 12)
    weather = rng.uniform(0.0, 2.0) + rng.uniform(0.7, 1.8) * _persistent(rng, hours, rng.uniform(15, 60))
    clearness = 0.1 + 0.9 * expit(weather + rng.uniform(0.3, 1.0) * _persistent(rng, hours, 1.0))
    return np.asarray(0.9 * np.maximum(height, 0) ** 1.15 * clearness)


def _battery(rng: Generator, capacity_kwh: float, peak_kw: float) -> Table:
    """Its inverter is sized for the peak load, unless the cells allow less."""
    power_kw = min(rng.uniform(1.1, 2.0) * peak_kw, rng.uniform(0.5, 2.0) * capacity_kwh)
    efficiency = rng.uniform(0.88, 0.98)
    return {
        "capacity_kwh": capacity_kwh,
        "charge_max_kw": rng.uniform(0.6, 1.0) * power_kw,
        "discharge_max_kw": power_kw,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "soc_min": float(rng.choice([0.1, 0.2, 0.3, 0.4])),
        "soc_max": float(rng.choice([0.9, 0.95, 1.0])),
        "discharge_cost_per_kwh": float(rng.choice([0, rng.uniform(0.01, 0.06)])),
    }


def _gensets(rng: Generator, peak_kw: float) -> list[Table]:
    """A quarter of the sites state only a price for each kWh, and the others a fuel curve with a minimum load."""
    total_kw, price = rng.uniform(0.8, 1.7) * peak_kw, rng.uniform(0.9, 1.8)
    start_cost_per_kw, plain = float(rng.choice([0, rng.uniform(0.01, 0.12)])), rng.random() < 0.25
    gensets = []
    for name, share in ({"large": 0.65, "small": 0.35} if rng.random() < 0.15 else {"genset": 1.0}).items():
        rated_kw = share * total_kw
        curve = {
            "min_load": rng.uniform(0.1, 0.4),
            "idle_fuel_l_per_hour": rng.uniform(0.03, 0.09) * rated_kw,
            "fuel_l_per_kwh": rng.uniform(0.22, 0.28),
            "fuel_price_per_l": price,
        }
        costs = {"cost_per_kwh": rng.uniform(0.28, 0.36) * price} if plain else curve
        gensets.append({"name": name, "rated_kw": rated_kw, "start_cost": start_cost_per_kw * rated_kw, **costs})
    return gensets


def _grid(rng: Generator, peak_kw: float, pv_kw: float, *, weak: bool) -> Table:
    price = cheapest = rng.uniform(0.08, 0.35)
    grid: Table = {"import_max_kw": (rng.uniform(0.7, 1.5) if weak else rng.uniform(1.5, 3)) * peak_kw}
    grid["import_price"] = price
    if rng.random() < 0.5:
        cheapest, dear_from = rng.uniform(0.4, 0.9) * price, int(rng.choice([12, 16, 17, 18]))
        grid["period"] = [
            {"hours": f"{rng.choice([22, 23]):02}:00-{rng.choice([5, 6, 7]):02}:00", "import_price": cheapest},
            {"hours": f"{dear_from}:00-{dear_from + 4}:00", "import_price": rng.uniform(1.2, 2.5) * price},
        ]
    if rng.random() < 0.5:
        grid["export_max_kw"] = min(rng.uniform(0.3, 1.0) * pv_kw, grid["import_max_kw"])
        grid["export_price"] = rng.uniform(0.1, 0.9) * cheapest
    return grid


def _grid_on(rng: Generator, hours: Floats) -> Floats:
    """From one outage a week to two a day. On half of the sites, they come mostly in the evening."""
    per_day, median_h, evenings = _log_uniform(rng, 1 / 7, 2), _log_uniform(rng, 0.7, 4), rng.random() < 0.5
    count, grid_on = rng.poisson(per_day * hours[-1] / 24), np.ones(len(hours))
    starts = 24 * rng.integers(math.ceil(hours[-1] / 24), size=count)
    starts = starts + (rng.normal(18.5, 2.5, count) if evenings else rng.uniform(0, 24, count))
    for start, length in zip(starts, median_h * rng.lognormal(0, 0.7, count), strict=True):
        grid_on[(hours >= start) & (hours < start + length)] = 0
    return grid_on


def _toml(document: Table, within: str = "") -> str:
    lines, nested = [], []
    for key, value in document.items():
        if isinstance(value, dict):
            nested.append(f"\n[{within}{key}]\n{_toml(value, f'{within}{key}.')}")
        elif isinstance(value, list):
            nested += [f"\n[[{within}{key}]]\n{_toml(table)}" for table in value]
        else:
            lines.append(f"{key} = {json.dumps(round(value, 4) if isinstance(value, float) else value)}\n")
    return "".join(lines + nested)
