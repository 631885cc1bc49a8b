"""What the sun offered while PV was held back.

Those steps are gaps in a history, and they are the sunny ones: to leave them out would teach dull afternoons.
"""

import math

import numpy as np

from optimizer.forecast.series import SeriesForecaster
from optimizer.system import Planning

LONGEST_H = 8.0  # without irradiance, the clearness last seen stands for this long
YIELD_MEMORY_D = 14.0
LEAST_W_M2 = 50.0  # below this a pyranometer's offset spoils the ratio


class Sunlight:
    """Teaches a PV's forecaster, with estimates in the gaps that something is known about."""

    def __init__(self, series: SeriesForecaster, planning: Planning) -> None:
        self._series, self._step_h = series, planning.step_h
        per_day = round(24 / planning.step_h)
        # By time of day, since the array and the pyranometer need not face the same way.
        self._kw, self._w_m2 = np.zeros((2, per_day))
        self._measured: float = -math.inf

    def learn(self, index: int, available_kw: float | None, irradiance_w_m2: float | None) -> None:
        if available_kw is not None:
            self._series.learn(index, available_kw)
            if available_kw > 0:
                self._measured = index
            if available_kw > 0 and irradiance_w_m2 is not None and irradiance_w_m2 >= LEAST_W_M2:
                slot, keep = index % len(self._kw), math.exp(-1 / YIELD_MEMORY_D)
                self._kw[slot] = keep * self._kw[slot] + available_kw
                self._w_m2[slot] = keep * self._w_m2[slot] + irradiance_w_m2
        elif (estimate_kw := self.from_irradiance(index, irradiance_w_m2)) is not None:
            self._series.learn(index, estimate_kw)
        elif (index - self._measured) * self._step_h <= LONGEST_H:
            self._series.learn(index, self._series.persisted(index), guessed=True)

    def from_irradiance(self, index: int, irradiance_w_m2: float | None) -> float | None:
        if irradiance_w_m2 is None or not (total_w_m2 := self._w_m2.sum()):
            return None
        # The whole day's yield counts as one bright step more, and serves a time of day that is always curtailed.
        slot = index % len(self._kw)
        per_w_m2 = (self._kw[slot] + 500 * self._kw.sum() / total_w_m2) / (self._w_m2[slot] + 500)
        return min(max(float(per_w_m2 * irradiance_w_m2), 0.0), self._series.ceiling)
