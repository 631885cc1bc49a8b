"""From a forecast of the weather to an estimate of one of the site's series, learnt from how the two went together.

So nobody enters a tilt, a hub height or a power curve, and a bias that drifts with the season is followed.
"""

import math

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.forecast.outside import Columns
from optimizer.issued import AMBIENT, IRRADIANCE, WIND

MEMORY_D = 14.0  # of the usual weather and of a temperature's bias, by time of day
YIELD_MEMORIES_D = np.array([21.0, 4.0, 60.0])  # the first gives the estimate
FIRST_YIELD = 0.8  # of a PV's rating, under 1,000 W/m2
ALL_DAY_COUNTS_D = 0.25
CURVE_MEMORY_D, CURVE_M_S = 90.0, np.arange(0.0, 31.0, 1.5)
CUT_IN_M_S, RATED_M_S = 2.0, 10.0  # of the first power curve, in the wind at 10 m
SLOPE_MEMORY_D = 45.0
# A large departure from the usual weather. A load's slope on each leans to zero as if days of those had shown none.
LARGE = {AMBIENT: 3.0, IRRADIANCE: 200.0, WIND: 3.0}


class Conversion:
    """`of_day` is each step's place in the day, and `usual` what the series usually is then."""

    hint_count = 0

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        """NaN where the forecast says nothing."""
        raise NotImplementedError

    def hints(self, columns: Columns, of_day: Indices, usual: Floats) -> list[Floats]:
        """Ways in which the estimate may be off, in the series' unit. A regression learns which of them matter."""
        return []

    def learn(self, row: dict[str, float], of_day: int, usual: float, value: float) -> None:
        """From a step that had an estimate."""


def _column(columns: Columns, name: str, count: int) -> Floats:
    return columns[name] if name in columns else np.full(count, np.nan)


class AsPosted(Conversion):
    """A forecast of the series itself."""

    def __init__(self, name: str) -> None:
        self._name = name

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        return _column(columns, self._name, len(usual))


class SolarYield(Conversion):
    """PV's power for each W/m2 that was forecast, by time of day, which takes in the array's tilt and its shade."""

    hint_count = 4

    def __init__(self, rated_kw: float, per_day: int) -> None:
        self._rated_kw = rated_kw
        self._kw, self._w_m2 = np.zeros((2, per_day, len(YIELD_MEMORIES_D)))
        self._air_c, self._days = np.zeros((2, per_day))

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        return self._by_memory(columns, of_day)[:, 0]

    def hints(self, columns: Columns, of_day: Indices, usual: Floats) -> list[Floats]:
        """The yield of the last days and of the season, unusual warmth, and how far the sky is from the usual one."""
        estimate, lately, this_season = self._by_memory(columns, of_day).T
        days = np.where(self._days[of_day] > 0, self._days[of_day], np.nan)
        warmth = (_column(columns, AMBIENT, len(usual)) - self._air_c[of_day] / days) / LARGE[AMBIENT]
        unusual = np.minimum(estimate - usual, usual / 2) ** 2 / (usual + 1e-9)
        return [lately - estimate, this_season - estimate, usual * warmth.clip(-4, 4) / 4, unusual]

    def learn(self, row: dict[str, float], of_day: int, usual: float, value: float) -> None:
        keep = np.exp(-1 / YIELD_MEMORIES_D)
        self._kw[of_day] = keep * self._kw[of_day] + value
        self._w_m2[of_day] = keep * self._w_m2[of_day] + max(row[IRRADIANCE], 0)
        if math.isfinite(air_c := row.get(AMBIENT, math.nan)):
            self._air_c[of_day] = math.exp(-1 / MEMORY_D) * self._air_c[of_day] + air_c
            self._days[of_day] = math.exp(-1 / MEMORY_D) * self._days[of_day] + 1

    def _by_memory(self, columns: Columns, of_day: Indices) -> Floats:
        """The whole day's yield counts as part of a day like the one ahead, so it serves where little has been seen."""
        all_day = (self._kw.sum(axis=0) + FIRST_YIELD * self._rated_kw) / (self._w_m2.sum(axis=0) + 1000)
        w_m2 = np.maximum(_column(columns, IRRADIANCE, len(of_day)), 0)[:, None]
        assumed_w_m2 = ALL_DAY_COUNTS_D * w_m2 + 1e-9
        return np.asarray(w_m2 * (self._kw[of_day] + assumed_w_m2 * all_day) / (self._w_m2[of_day] + assumed_w_m2))


class PowerCurve(Conversion):
    """A turbine's mean power at each wind speed that was forecast. A cubic curve counts as an hour at each speed."""

    def __init__(self, rated_kw: float, per_day: int) -> None:
        share = (CURVE_M_S**3 - CUT_IN_M_S**3) / (RATED_M_S**3 - CUT_IN_M_S**3)
        self._first_kw, self._step_h = rated_kw * share.clip(0, 1), 24 / per_day
        self._kwh, self._hours = np.zeros((2, len(CURVE_M_S)))

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        curve_kw = (self._kwh + self._first_kw) / (self._hours + 1)
        return np.asarray(np.interp(_column(columns, WIND, len(usual)), CURVE_M_S, curve_kw))

    def learn(self, row: dict[str, float], of_day: int, usual: float, value: float) -> None:
        hours = self._step_h * np.maximum(1 - np.abs(CURVE_M_S - min(row[WIND], CURVE_M_S[-1])) / CURVE_M_S[1], 0)
        keep = math.exp(-self._step_h / (24 * CURVE_MEMORY_D))
        self._kwh, self._hours = keep * self._kwh + hours * value, keep * self._hours + hours


class TemperatureBias(Conversion):
    """The forecast temperature, plus how much warmer the site's sensor has been at that time of day."""

    def __init__(self, per_day: int) -> None:
        self._warmer_k, self._days = np.zeros((2, per_day))

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        return _column(columns, AMBIENT, len(usual)) + self._warmer_k[of_day] / (self._days[of_day] + 0.5)

    def learn(self, row: dict[str, float], of_day: int, usual: float, value: float) -> None:
        keep = math.exp(-1 / MEMORY_D)
        self._warmer_k[of_day] = keep * self._warmer_k[of_day] + value - row[AMBIENT]
        self._days[of_day] = keep * self._days[of_day] + 1


class LoadResponse(Conversion):
    """The usual load, plus a slope on each departure of the weather from its own usual.

    The slopes forget within a season, so the same site can heat in winter and cool in summer.
    """

    def __init__(self, per_day: int) -> None:
        self._per_day = per_day
        self._sums, self._days = np.zeros((2, per_day, len(LARGE)))
        self._gram, self._moments = np.zeros((len(LARGE), len(LARGE))), np.zeros(len(LARGE))

    def estimate(self, columns: Columns, of_day: Indices, usual: Floats) -> Floats:
        weather = np.column_stack([_column(columns, name, len(usual)) / large for name, large in LARGE.items()])
        slopes = np.linalg.solve(self._gram + 2 * self._per_day * np.eye(len(LARGE)), self._moments)
        return np.where(np.isnan(weather).all(axis=1), np.nan, usual + self._departures(weather, of_day) @ slopes)

    def learn(self, row: dict[str, float], of_day: int, usual: float, value: float) -> None:
        weather = np.array([row.get(name, np.nan) / large for name, large in LARGE.items()])
        departures, keep = self._departures(weather, of_day), math.exp(-1 / (SLOPE_MEMORY_D * self._per_day))
        self._gram = keep * self._gram + np.outer(departures, departures)
        self._moments = keep * self._moments + departures * (value - usual)
        known, keep = np.isfinite(weather), math.exp(-1 / MEMORY_D)
        self._sums[of_day] = keep * self._sums[of_day] + np.where(known, weather, 0)
        self._days[of_day] = keep * self._days[of_day] + known

    def _departures(self, weather: Floats, of_day: Indices | int) -> Floats:
        days = self._days[of_day]
        return np.where(np.isfinite(weather) & (days > 0), weather - self._sums[of_day] / np.maximum(days, 1e-9), 0.0)
