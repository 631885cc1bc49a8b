"""What is known of a step in advance: its place in the day and the week, and the sun. Steps count from 1970."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib import clearsky, solarposition

from optimizer.arrays import Floats, Indices
from optimizer.assets.hours import DAY_MINUTES
from optimizer.system import Place

BLOCK = 1024  # steps worked out at a time, since a call to pvlib costs as much as hundreds of steps
SUN_SAMPLE_MINUTES = 15
DUSK_ZENITH, DUSK_W_M2 = 95.0, 15.0


class Steps(NamedTuple):
    of_day: Indices
    of_week: Indices
    clear_sky: Floats  # mean horizontal irradiance, in kW/m2


class Almanac:
    """People follow the site's clock through daylight saving (`by_clock`), and the weather does not."""

    def __init__(self, place: Place, step_minutes: int, by_clock: bool) -> None:
        self._key = place.latitude, place.longitude, place.timezone if by_clock else "UTC", step_minutes
        self.step_h, self.per_day = step_minutes / 60, DAY_MINUTES // step_minutes

    def steps(self, first: int, count: int) -> Steps:
        block, offset = divmod(first, BLOCK)
        found = _blocks(*self._key, block, 1 + (offset + count - 1) // BLOCK)
        part = slice(offset, offset + count)
        return Steps(found.of_day[part], found.of_week[part], found.clear_sky[part])


@lru_cache(maxsize=16)
def _blocks(latitude: float, longitude: float, zone: str, step_minutes: int, first: int, count: int) -> Steps:
    if count > 1:
        parts = [_blocks(latitude, longitude, zone, step_minutes, first + index, 1) for index in range(count)]
        return Steps(*map(np.concatenate, zip(*parts, strict=True)))
    starts_s = (first * BLOCK + np.arange(BLOCK)) * step_minutes * 60
    clock = pd.to_datetime(starts_s, unit="s", utc=True).tz_convert(zone)
    of_day = np.asarray((clock.hour * 60 + clock.minute) // step_minutes, np.int32)
    of_week = np.asarray(clock.day_of_week * (DAY_MINUTES // step_minutes) + of_day, np.int32)

    samples = -(-step_minutes // SUN_SAMPLE_MINUTES)
    within_s = (2 * np.arange(samples) + 1) * step_minutes * 30 // samples
    times = pd.to_datetime(np.add.outer(starts_s, within_s).ravel(), unit="s", utc=True)
    zenith = solarposition.get_solarposition(times, latitude, longitude)["apparent_zenith"]
    # Haurwitz's model dies out above the horizon, but panels still see the sky until civil dusk.
    sky_w_m2 = clearsky.haurwitz(zenith)["ghi"] + DUSK_W_M2 * ((DUSK_ZENITH - zenith) / 10).clip(0, 1) ** 2
    return Steps(of_day, of_week, sky_w_m2.to_numpy().reshape(BLOCK, -1).mean(axis=1) / 1000)
