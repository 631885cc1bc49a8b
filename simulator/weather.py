"""What the plant is exposed to: made up, or replayed from a history."""

import math
import random
from datetime import datetime, timedelta
from functools import lru_cache
from statistics import NormalDist
from typing import Protocol

from optimizer.assets.grid import Outage
from optimizer.history import History
from optimizer.system import System

# A village's demand against its mean, at midnight and every two hours after it.
DAILY_SHAPE = (0.7, 0.6, 0.6, 0.85, 0.95, 0.85, 0.9, 0.9, 0.9, 1.45, 2.0, 1.3, 0.7)
CUT_IN_M_S, RATED_M_S = 3.0, 12.0  # of a usual turbine


class Weather(Protocol):
    def at(self, moment: datetime) -> dict[str, float]:
        """The conditions that `Plant.step` takes."""


class MadeUpWeather:
    """Clouds, lulls, outages, and a village that uses about what its sources yield. A function of time alone."""

    def __init__(self, system: System) -> None:
        self._system = system
        pv_kw, genset_kw = (sum(pv.rated_kw for pv in system.pv), sum(genset.rated_kw for genset in system.genset))
        wind_kw, grid_kw = sum(wind.rated_kw for wind in system.wind), system.grid.import_max_kw if system.grid else 0.0
        mean_kw = min(
            0.2 * pv_kw + 0.1 * wind_kw or 0.3 * (genset_kw + grid_kw), 0.35 * system.storage.discharge_max_kw
        )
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
        for wind in self._system.wind:
            conditions[wind.series("kw")] = wind.rated_kw * _wind_share(hours)
        if grid := self._system.grid:
            conditions["grid_on"] = float(not (grid.outage and _is_out(grid.outage, hours)))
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


def _wind_share(hours: float) -> float:
    """Of the rating. The power goes with the cube of the speed, so it is often none or all."""
    speed = 7.5 + 3 * _noise("front", hours / 14) + _noise("gust", hours / 0.8)
    return min(max((speed**3 - CUT_IN_M_S**3) / (RATED_M_S**3 - CUT_IN_M_S**3), 0.0), 1.0)


def _is_out(outage: Outage, hours: float) -> bool:
    """An outage begins at any time of a day that has one."""
    for day in range(int((hours - outage.duration_hours) // 24), int(hours // 24) + 1):
        has_one = NormalDist().cdf(_draw("outage", day)) < outage.daily_probability
        if has_one and 0 <= hours - 24 * (day + NormalDist().cdf(_draw("onset", day))) < outage.duration_hours:
            return True
    return False


def _noise(channel: str, position: float) -> float:
    """Smooth noise that passes through a standard normal draw at each whole position."""
    knot, share = divmod(position, 1)
    weight = share * share * (3 - 2 * share)
    return (1 - weight) * _draw(channel, knot) + weight * _draw(channel, knot + 1)


@lru_cache(maxsize=256)
def _draw(channel: str, knot: float) -> float:
    return random.Random(f"{channel}{knot}").gauss()
