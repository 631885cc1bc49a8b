"""What a series usually does at each time of day and of the week, and how it has lately departed from that."""

import math

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.almanac import Almanac, Steps

MEMORIES_D = np.array([14.0, 3.0, 0.5, 45.0])  # of the daily profiles; the first is "the usual"
WEEKLY_MEMORY_W = 5.0
LEVEL_MEMORY_D = 7.0
DEPARTURE_MEMORIES_H = np.array([0.01, 1.0, 4.0, 24.0])  # the first is the last step alone
CLEARNESS = 0.6  # of PV output against a clear sky, with no history
TWILIGHT = 0.005  # added to the clear sky, which keeps the ratio to it finite at dawn
CLEAREST_MEMORY_D = 60.0  # of the highest ratio to the clear sky at each time of day
DARK = 0.002  # of a PV's rating: with the sun down, less is taken for nothing


class Profiles:
    """Exponential averages that forget only when they learn, so that a gap changes nothing.

    With a `rated_kw` the series is solar, and what is averaged is its ratio to the clear sky.
    """

    def __init__(self, almanac: Almanac, rated_kw: float | None, weekly: bool, signed: bool) -> None:
        self._rated_kw, self._weekly, self._signed = rated_kw, weekly, signed
        self._keep = np.exp(-1 / MEMORIES_D)
        self._sums, self._weights = np.zeros((2, almanac.per_day, len(MEMORIES_D)))
        self._week_sums, self._week_weights = np.zeros((2, 7 * almanac.per_day))
        self._clearest = np.zeros(almanac.per_day)
        self._keep_level = math.exp(-1 / (LEVEL_MEMORY_D * almanac.per_day))
        self._level_sum = self._level_weight = 0.0
        self._keep_departure = np.exp(-almanac.step_h / DEPARTURE_MEMORIES_H)[:, None]
        self.count = len(MEMORIES_D) + weekly
        self._departures = np.zeros((len(DEPARTURE_MEMORIES_H), self.count))
        self._departure_units = np.zeros((len(DEPARTURE_MEMORIES_H), 1))

    def level(self) -> float | None:
        """The recent mean; of a solar series, at full sun."""
        if self._rated_kw:
            return (self._level_sum + 0.5 * CLEARNESS * self._rated_kw) / (self._level_weight + 0.5)
        return self._level_sum / self._level_weight if self._level_weight else None

    def expected(self, steps: Steps, level: float) -> Floats:
        """A row per step and a column per profile. A time of day that has not been seen gets the `level`."""
        sums, weights = self._sums[steps.of_day], self._weights[steps.of_day]
        if self._rated_kw:
            sky = steps.clear_sky[:, None]
            daily = (sky + TWILIGHT) * (sums + 0.3 * level * sky) / (weights + 0.3 * (sky + TWILIGHT))
            return np.asarray(daily * ((sky > 0) | (daily[:, :1] > DARK * self._rated_kw)))
        daily = (sums + 1e-3 * level) / (weights + 1e-3)
        if not self._weekly:
            return daily
        by_weekday = self._week_sums[steps.of_week] / (self._week_weights[steps.of_week] + 0.2)
        return np.column_stack((daily, daily[:, 0] + by_weekday))

    def unit(self, expected: Floats, level: float) -> Floats:
        """What departures from the `expected` values are in proportion to. Zero where there can be none."""
        if self._rated_kw:
            return expected + 0.1 * np.sqrt(expected * self._rated_kw)
        return np.ones_like(expected) if self._signed else (np.abs(expected) + abs(level)) / 2

    def clearest(self, steps: Steps) -> Floats:
        """What a solar series gives on a clear day: the most that it has lately given, under these steps' sun."""
        return np.asarray(self._clearest[steps.of_day] * (steps.clear_sky + TWILIGHT))

    def unseen(self, steps: Steps) -> Floats:
        return np.asarray(self._weights[steps.of_day, 0] == 0, float)

    def departures(self) -> Floats:
        """In units: a row per memory and a column per profile. What PV did at dusk fades overnight."""
        return self._departures / (self._departure_units + (0.03 * self._rated_kw if self._rated_kw else 1e-9))

    def skip(self, count: int) -> None:
        """Let `count` steps pass unseen."""
        faded = self._keep_departure**count
        self._departures *= faded
        self._departure_units *= faded

    def learn(self, step: Steps, value: float) -> None:
        level = self.level()
        level = value if level is None else level
        expected = self.expected(step, level)[0]
        unit = self.unit(expected[:1], level)[0]
        self._departures = self._keep_departure * self._departures + (value - expected) * (unit > 0)
        self._departure_units = self._keep_departure * self._departure_units + unit

        of_day, of_week = step.of_day[0], step.of_week[0]
        if self._weekly and self._weights[of_day, 0]:
            keep = math.exp(-1 / WEEKLY_MEMORY_W)
            self._week_sums[of_week] = keep * self._week_sums[of_week] + value - expected[0]
            self._week_weights[of_week] = keep * self._week_weights[of_week] + 1
        sky, twilight = (float(step.clear_sky[0]), TWILIGHT) if self._rated_kw else (1.0, 0.0)
        self._sums[of_day] = self._keep * self._sums[of_day] + value
        self._weights[of_day] = self._keep * self._weights[of_day] + sky + twilight
        self._level_sum = self._keep_level * self._level_sum + value
        self._level_weight = self._keep_level * self._level_weight + sky
        if self._rated_kw:
            faded = math.exp(-1 / CLEAREST_MEMORY_D) * self._clearest[of_day]
            self._clearest[of_day] = max(faded, value / (sky + twilight))
