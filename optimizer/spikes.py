"""Telling a false reading from a real peak or a real change, so that it teaches nothing. It needs no numerics.

A value far beyond all that its series has shown is held back. It is real if such values go on, or keep coming back.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from optimizer.history import History
from optimizer.system import System

BEYOND_PEAK = 3.0  # times the highest value so far
BEYOND_RATINGS = 2.0  # times what all sources can give together, or a renewable's own rating
LEAST_LOAD = 0.1  # of the battery's power: a load that small is never suspect, even on a feeder that was idle
LEAST_SUN = 0.25  # of its rating, likewise
AMBIENT_JUMP_K = 20.0
PEAK_MEMORY_D = 180.0
LASTING_H, LASTING_BEYOND_RATINGS_H = 2.0, 24.0  # suspect values that go on for longer are real
RETURNS, RETURNS_WITHIN_D = 2, 30.0  # and so are those that have come this often before


@dataclass(frozen=True, order=True)
class Spike:
    """A run of suspect values that ended too soon to be believed, by its first time and its most extreme value."""

    time: datetime
    series: str
    value: float
    steps: int
    impossible: bool  # beyond the plant's ratings as well


def _possible_kw(system: System) -> dict[str, float]:
    """The most that each load and renewable source can plausibly have."""
    supply_kw = sum(asset.give_max_kw for asset in system.assets)
    most = {load.series("kw"): BEYOND_RATINGS * supply_kw for load in system.load}
    return most | {source.series("kw"): BEYOND_RATINGS * source.rated_kw for source in system.renewables}


class SpikeFilter:
    """For one series, whose values come in order of time, a `step` apart or more."""

    def __init__(self, system: System, series: str, step: timedelta) -> None:
        self._series, self._step, self._step_h = series, step, step / timedelta(hours=1)
        self._possible = _possible_kw(system).get(series, math.inf)
        source = next((one for one in system.renewables if one.series("kw") == series), None)
        self._least = LEAST_LOAD * system.storage.discharge_max_kw
        if source:  # a calm of weeks says nothing of the next wind
            self._least = source.rated_kw * (LEAST_SUN if source in system.pv else 1.5)
        self._peaks = [0.0] * (24 if source in system.pv else 1)  # the sun's by the hour, which shows one at night
        self._believed_h = [0.0] * len(self._peaks)
        self._last: tuple[datetime, float] | None = None
        self._held: list[tuple[datetime, float]] = []
        self._earlier: deque[datetime] = deque(maxlen=RETURNS)

    def is_suspect(self, time: datetime, value: float) -> bool:
        if self._series == "ambient_c":
            last = self._last
            return bool(last and abs(value - last[1]) > AMBIENT_JUMP_K and time - last[0] < timedelta(hours=6))
        peaks = self._peaks
        slot = self._slot(time)
        if value <= self._least or value <= peaks[slot]:
            return False
        if self._believed_h[slot] * len(peaks) < 24:  # a day has not yet shown what is usual
            return value > max(self._possible, BEYOND_PEAK * max(peaks))
        return value > BEYOND_PEAK * max(peaks[(slot + hours) % len(peaks)] for hours in (-1, 0, 1))

    def believes(self, time: datetime, reading: float) -> bool:
        """Of a live reading. One that is suspect needs the last step to bear it out."""
        return not self.is_suspect(time, reading) or (bool(self._held) and reading <= self._possible)

    def admit(self, time: datetime, value: float | None) -> tuple[list[tuple[datetime, float]], Spike | None]:
        """The values that may now be learnt, each with its time; and the spike that this value or gap has ended."""
        if value is None or not self.is_suspect(time, value):
            spike = self.release()
            return ([] if value is None else self._believe([(time, value)])), spike
        self._held.append((time, value))
        if not self._is_real():
            return [], None
        held, self._held = self._held, []
        return self._believe(held), None

    def release(self) -> Spike | None:
        """Give up the values that are held back as false."""
        if not self._held:
            return None
        held, self._held = self._held, []
        value = max((value for _, value in held), key=abs)
        if value <= self._possible:
            self._earlier.append(held[0][0])
        return Spike(held[0][0], self._series, value, len(held), value > self._possible)

    def _slot(self, time: datetime) -> int:
        return int(time.timestamp() // 3600) % len(self._peaks)

    def _is_real(self) -> bool:
        lasted_h = len(self._held) * self._step_h if len(self._held) > 1 else 0.0
        if any(value > self._possible for _, value in self._held):
            return lasted_h > LASTING_BEYOND_RATINGS_H
        since = self._held[0][0] - timedelta(days=RETURNS_WITHIN_D)
        return lasted_h > LASTING_H or sum(time >= since for time in self._earlier) >= RETURNS

    def _believe(self, values: list[tuple[datetime, float]]) -> list[tuple[datetime, float]]:
        peaks = self._peaks
        keep = math.exp(-self._step_h * len(peaks) / 24 / PEAK_MEMORY_D)
        for time, value in values:
            slot = self._slot(time)
            peaks[slot] = max(keep * peaks[slot], value)
            self._believed_h[slot] += self._step_h
        self._last = values[-1]
        return values


def find_spikes(system: System, history: History) -> list[Spike]:
    """In order of time, in the series that the site forecasts. Suspect values at the very end count as one."""
    found = []
    for name in system.uncertain_series:
        check = SpikeFilter(system, name, history.step)
        for row in range(len(history.series.get(name, ()))):
            if spike := check.admit(history.start + row * history.step, history.value(name, row))[1]:
                found.append(spike)
        if spike := check.release():
            found.append(spike)
    return sorted(found)


def without(history: History, spikes: list[Spike]) -> History:
    """With gaps in place of the spikes."""
    series = dict(history.series)
    for name in {spike.series for spike in spikes}:
        series[name] = list(series[name])
    for spike in spikes:
        first = (spike.time - history.start) // history.step
        series[spike.series][first : first + spike.steps] = [None] * spike.steps
    return replace(history, series=series)


def cleaned(system: System, history: History) -> History:
    """With gaps in place of its false readings."""
    return without(history, find_spikes(system, history))
