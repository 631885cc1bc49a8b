"""The weather of a cyclic year, fitted from history; after Aaslid, Papers I and IV.

A day's wind and sun follow a Markov chain, since calm spells are far from Gaussian. The day's load departs from the
season's by an autoregressive error of first order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy.special import ndtri

from optimizer.arrays import Floats
from optimizer.assets import Renewable
from optimizer.assets.grid import PRICES
from optimizer.forecast.almanac import Almanac
from optimizer.history import EPOCH, History
from optimizer.spikes import cleaned
from optimizer.storage_values import DAYS_A_YEAR, SEASONS, day_of_year, day_start, season_of
from optimizer.system import System

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
FEWEST_DAYS, MOST_DAYS = 7, 10 * DAYS_A_YEAR
MOST_GAP_HOURS = 4  # in a day that counts as whole
REGIME_SHARES = np.array([0.2, 0.25, 0.3, 0.25])  # of a season's days, from the poorest
DAYS_A_REGIME = 3  # that stand for all of its days
NEAR_DAYS, FEWEST_NEAR = 22, 36  # a season learns from the days this near its middle, or else from the nearest so many
PRIOR_DAYS = 4.0  # of weather without memory, in each row of the chain
# A season's mean wind and sun are known only from a sample of days, and erring high costs far more than erring low.
# So the chain favours the poor regimes, by enough to lower that mean by so many standard errors: 90 % confidence.
CAUTION = 1.28
MOST_MEMORY = 0.95
MOST_BRIGHTENING = 4.0  # a dim day says little about a bright season
DIM_KWH_M2 = 0.05  # added to a day's clear sky, which keeps ratios finite in the polar night


class TooLittleHistoryError(ValueError):
    pass


@dataclass(frozen=True)
class Day:
    """One that stands for several of a regime."""

    probability: float
    renewable_kw: Floats
    load_surprise_kw: float  # the innovation of the load's error
    dc_pv_kw: Floats  # the part of `renewable_kw` that is DC-coupled


@dataclass(frozen=True)
class Climate:
    """Of one season. Arrays hold the hours of a day."""

    series: dict[str, Floats]  # the usual loads, and the grid's prices
    load_kw: Floats
    renewable_kw: Floats
    edges_kw: Floats  # between the regimes, in the day's mean
    regimes: list[list[Day]]


@dataclass(frozen=True)
class Weather:
    seasons: list[Climate]
    transitions: Floats  # from a day's regime, by row, to the next day's
    load_memory: float  # the share of a day's error that is left on the next
    load_deviation_kw: float
    days: int
    note: str | None


class Record:
    """A history's whole days, with a row per day and a column per hour."""

    def __init__(self, system: System, history: History) -> None:
        self._system = system
        first = day_start(system, max(history.start, history.end - MOST_DAYS * DAY))
        count = (history.end - first) // DAY + 1
        hourly = cleaned(system, history.resample(first, HOUR, 24 * count)).series
        powers = [asset.series("kw") for asset in (*system.load, *system.renewables)]
        series = {
            name: np.array(hourly.get(name, [None] * 24 * count), float).reshape(count, 24)
            for name in (*powers, *PRICES)
        }
        whole = np.all([np.isnan(series[name]).sum(axis=1) <= MOST_GAP_HOURS for name in powers], axis=0)
        self.numbers = np.flatnonzero(whole)
        if len(self.numbers) < FEWEST_DAYS:
            raise TooLittleHistoryError(
                f"training needs {FEWEST_DAYS} whole days of {', '.join(powers)}, and there are {whole.sum()}"
            )
        self.series = {name: np.maximum(_bridged(series[name]), 0)[whole] for name in powers}
        self.prices = {name: series[name][whole] for name in PRICES}
        self.noons = [first + (int(number) + 0.5) * DAY for number in self.numbers]
        self.dates = np.array([day_of_year(noon) for noon in self.noons])
        self.load_kw = np.sum([self.series[load.series("kw")] for load in system.load], axis=0)
        self._sky = _clear_sky_kwh_m2(system)

    def distances(self, season: int) -> Floats:
        """From the middle of a season, in days, round the year."""
        apart = np.abs(self.dates - _middle(season))
        return np.asarray(np.minimum(apart, DAYS_A_YEAR - apart), float)

    def near(self, season: int) -> np.ndarray:
        distances = self.distances(season)
        return np.flatnonzero(distances <= max(NEAR_DAYS, np.sort(distances)[:FEWEST_NEAR][-1]))

    def renewable_kw(self, season: int, sources: Sequence[Renewable] | None = None) -> Floats:
        """Each day's, had the sun stood as high as in the middle of the season. By default, of all sources."""
        brighter = np.minimum(self._sky[_middle(season)] / self._sky[self.dates], MOST_BRIGHTENING)[:, None]
        total = np.zeros_like(self.load_kw)
        for source in self._system.renewables if sources is None else sources:
            scale = brighter if source in self._system.pv else 1.0
            total += np.minimum(scale * self.series[source.series("kw")], source.rated_kw)
        return np.asarray(total)


def fit_weather(system: System, history: History) -> Weather:
    record = Record(system, history)
    shares = REGIME_SHARES if system.renewables else np.ones(1)
    own = np.array([season_of(noon) for noon in record.noons])
    follows = np.diff(record.numbers) == 1

    daily_kw = record.load_kw.mean(axis=1)
    errors = daily_kw - np.array([daily_kw[record.near(season)].mean() for season in range(SEASONS)])[own]
    before, after = errors[:-1][follows], errors[1:][follows]
    memory = float(np.clip(before @ after / max(before @ before, 1e-12), 0, MOST_MEMORY))
    surprises = errors * np.sqrt(1 - memory**2)  # for a day with no yesterday
    surprises[1:][follows] = after - memory * before

    seasons = [_climate(system, record, season, shares, surprises) for season in range(SEASONS)]
    regimes = np.zeros(len(own), int)
    for season in np.unique(own).tolist():
        found = np.searchsorted(seasons[season].edges_kw, record.renewable_kw(season).mean(axis=1))
        regimes[own == season] = found[own == season]
    counts = np.tile(PRIOR_DAYS * shares, (len(shares), 1))
    np.add.at(counts, (regimes[:-1][follows], regimes[1:][follows]), 1)
    transitions = _keeping(_cautious(shares, np.mean([len(record.near(s)) for s in range(SEASONS)])), counts)
    return Weather(seasons, transitions, memory, float(errors.std()), len(own), _note(record))


def _climate(system: System, record: Record, season: int, shares: Floats, surprises: Floats) -> Climate:
    near = record.near(season)
    renewable_kw, surprises = record.renewable_kw(season)[near], surprises[near] - surprises[near].mean()
    daily_kw, levels = renewable_kw.mean(axis=1), shares.cumsum()[:-1]
    regimes: list[list[Day]] = []
    dc_pv_kw = record.renewable_kw(season, system.dc_pv)[near]
    for members in np.split(np.argsort(daily_kw), np.round(levels * len(near)).astype(int)):
        by_need = members[np.argsort(surprises[members] - daily_kw[members])]
        groups = np.array_split(by_need, min(DAYS_A_REGIME, len(members)))
        regimes.append([])
        for days in groups:
            typical_kw = _typical(renewable_kw[days])
            dc_share = dc_pv_kw[days].sum(axis=0) / np.maximum(renewable_kw[days].sum(axis=0), 1e-9)
            regimes[-1].append(Day(len(days) / len(members), typical_kw, surprises[days].mean(), dc_share * typical_kw))
    series = {load.series("kw"): record.series[load.series("kw")][near].mean(axis=0) for load in system.load}
    series |= _prices(system, record, season)
    load_kw = record.load_kw[near].mean(axis=0)
    return Climate(series, load_kw, renewable_kw.mean(axis=0), np.quantile(daily_kw, levels), regimes)


def _typical(days_kw: Floats) -> Floats:
    """One real day, scaled to the energy of their mean. The mean itself would smooth the gusts and lulls away."""
    daily_kw = days_kw.mean(axis=1)
    nearest = np.abs(daily_kw - daily_kw.mean()).argmin()
    return np.asarray(days_kw[nearest] * daily_kw.mean() / daily_kw[nearest] if daily_kw[nearest] else days_kw.mean(0))


def _cautious(shares: Floats, days: np.floating) -> Floats:
    """Weighing a normal variable z by exp(-k z) lowers its mean by k deviations. A regime has its middle's z."""
    tilted = shares * np.exp(-CAUTION / np.sqrt(days) * ndtri(shares.cumsum() - shares / 2))
    return np.asarray(tilted / tilted.sum())


def _keeping(shares: Floats, counts: Floats) -> Floats:
    """The chain nearest to the `counts` that visits each regime by its share, and so gives a season its energy."""
    for _ in range(200):  # Sinkhorn's scaling
        counts = counts * shares / counts.sum(axis=0)
        counts = counts * (shares / counts.sum(axis=1))[:, None]
    return counts / shares[:, None]


def _prices(system: System, record: Record, season: int) -> dict[str, Floats]:
    """Each hour's mean of those recorded, or else of a week of the tariff."""
    if not (grid := system.grid):
        return {}
    first = day_start(system, _date(_middle(season) - 3))
    prices = {}
    for name in PRICES:
        week = [grid.tariff(name, first + hour * HOUR, HOUR, system.site.zone) for hour in range(7 * 24)]
        recorded = record.prices[name][record.near(season)]
        seen = np.isfinite(recorded).sum(axis=0)
        mean = np.nansum(recorded, axis=0) / np.maximum(seen, 1)
        prices[name] = np.where(seen > 0, mean, np.reshape(week, (7, 24)).mean(axis=0))
    return prices


def _note(record: Record) -> str | None:
    unseen = sum(record.distances(season).min() > NEAR_DAYS for season in range(SEASONS))
    if not unseen:
        return None
    return (
        f"The history's {len(record.numbers)} whole days do not cover the year. {unseen} of its {SEASONS} months "
        "take the load and wind of the days nearest in the calendar, and their PV scaled to the season's clear sky"
    )


def _bridged(days: Floats) -> Floats:
    values = days.ravel()
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]).reshape(days.shape)


def _clear_sky_kwh_m2(system: System) -> Floats:
    """By day of the year."""
    first = (day_start(system, _date(0)) - EPOCH) // HOUR
    sky = Almanac(system.site, 60, by_clock=False).steps(first, 24 * DAYS_A_YEAR).clear_sky
    return np.asarray(sky.reshape(DAYS_A_YEAR, 24).sum(axis=1) + DIM_KWH_M2)


def _middle(season: int) -> int:
    return int((season + 0.5) * DAYS_A_YEAR / SEASONS)


def _date(day: int) -> datetime:
    """Noon of that day in a year like any other."""
    return EPOCH.replace(year=2025) + (day + 0.5) * DAY
