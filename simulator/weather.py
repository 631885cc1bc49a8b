"""What the plant is exposed to: made up, or replayed from a history."""

import math
import random
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Protocol

from optimizer.history import History
from optimizer.system import System

# A village's demand against its mean, at midnight and every two hours after it.
DAILY_SHAPE = (0.7, 0.6, 0.6, 0.85, 0.95, 0.85, 0.9, 0.9, 0.9, 1.45, 2.0, 1.3, 0.7)


class Weather(Protocol):
    def at(self, moment: datetime) -> dict[str, float]:
        """The conditions that `Plant.step` takes."""


class MadeUpWeather:
    """Passing clouds, dull days, and a village that uses about what its PV yields. A function of time alone."""

    def __init__(self, system: System) -> None:
        self._system = system
        pv_kw, genset_kw = (sum(pv.rated_kw for pv in system.pv), sum(genset.rated_kw for genset in system.genset))
        mean_kw = min(0.2 * pv_kw or 0.3 * genset_kw, 0.35 * system.storage.discharge_max_kw)
        self._mean_load_kw = mean_kw / len(system.load)

    def at(self, moment: datetime) -> dict[str, float]:
        place, hours = self._system.site, moment.timestamp() / 3600
        solar_hour = (hours + place.longitude / 15) % 24
        latitude = math.radians(place.latitude)
        declination = math.radians(-23.44) * math.cos(2 * math.pi * (moment.timetuple().tm_yday + 10) / 365)
        height = math.sin(latitude) * math.sin(declination)
        height -= math.cos(latitude) * math.cos(declination) * math.cos(math.pi * solar_hour / 12)
        clearness = min(max(0.75 + 0.2 * _noise("sky", hours / 20) + 0.12 * _noise("cloud", hours / 0.7), 0.1), 1.0)
        irradiance = 1050 * max(height, 0.0) ** 1.15 * clearness

        slot, share = divmod(solar_hour / 2, 1)
        shape = (1 - share) * DAILY_SHAPE[int(slot)] + share * DAILY_SHAPE[int(slot) + 1]
        conditions = {
            "irradiance_w_m2": irradiance,
            "ambient_c": 27 + 5 * math.cos(math.pi * (solar_hour - 15) / 12) + 1.2 * _noise("air", hours / 6),
        }
        for pv in self._system.pv:
            conditions[pv.series("kw")] = 0.9 * pv.rated_kw * irradiance / 1000
        for load in self._system.load:
            conditions[load.series("kw")] = self._mean_load_kw * shape * math.exp(0.1 * _noise(load.name, hours))
        return conditions


class Replay:
    """A history, over and over. A gap repeats an earlier day; what the history never has is made up."""

    def __init__(self, system: System, history: History) -> None:
        self._history, self._made_up = history, MadeUpWeather(system)
        self._per_day = max(timedelta(days=1) // history.step, 1)
        # Whole days where there are any, so that the sun keeps its hours on the second time round.
        self._period = len(history) // self._per_day * self._per_day or len(history)

    def at(self, moment: datetime) -> dict[str, float]:
        index = (moment - self._history.start) // self._history.step
        if not 0 <= index < len(self._history):
            index %= self._period
        conditions = self._made_up.at(moment)
        for name in conditions.keys() & self._history.series.keys():
            values = self._history.series[name]
            earlier = (values[day] for day in range(index, -1, -self._per_day))
            conditions[name] = next((value for value in earlier if value is not None), conditions[name])
        return conditions


def record(weather: Weather, start: datetime, step: timedelta, count: int) -> History:
    """What a logger would have written down, sampling the middle of each step."""
    rows = [weather.at(start + (index + 0.5) * step) for index in range(count)]
    return History(start, step, {name: [row[name] for row in rows] for name in rows[0]})


def _noise(channel: str, position: float) -> float:
    """Smooth noise that passes through a standard normal draw at each whole position."""
    knot, share = divmod(position, 1)
    weight = share * share * (3 - 2 * share)
    return (1 - weight) * _draw(channel, knot) + weight * _draw(channel, knot + 1)


@lru_cache(maxsize=256)
def _draw(channel: str, knot: float) -> float:
    return random.Random(f"{channel}{knot}").gauss()
