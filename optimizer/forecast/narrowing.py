"""How large a forecast's misses are with an outside forecast, against their size without it."""

import math

import numpy as np

from optimizer.arrays import Floats, Indices

MEMORY_D = 60.0
PRIOR_CASES = 48.0  # so many misses of unchanged size are counted in, at each lead
LIMITS = 0.15, 3.0


class Narrowing:
    """The ratio is a factor for the lead times one for the hour: at dusk, a weather model may add nothing."""

    def __init__(self, leads: int) -> None:
        octave = np.log2(np.arange(leads) + 1)
        self._nearby = np.exp(-0.5 * (np.subtract.outer(octave, octave) / 0.3) ** 2)
        self._nearby /= self._nearby.sum(axis=0)
        self._sums = np.zeros((3, leads, 24))  # of the absolute misses with it and without, and their count
        self.ratio: Floats = np.ones((leads, 24))  # to expect
        self.found = self.ratio  # the same, but with next to no prior at each lead

    def learn(self, leads: Indices, hours: Indices, with_it: Floats, without: Floats) -> None:
        """A day's misses."""
        cells, size = leads * 24 + hours, self.ratio.size
        day = [np.bincount(cells, part, size) for part in (np.abs(with_it), np.abs(without), None)]
        self._sums = math.exp(-1 / MEMORY_D) * self._sums + np.reshape(day, self._sums.shape)
        by_lead, found = (_ratio(self._sums.sum(axis=2) @ self._nearby, cases) for cases in (PRIOR_CASES, 1.0))
        expected = found @ self._sums[1]
        with_by_hour, _, count = self._sums.sum(axis=1)
        by_hour = _ratio(np.array([with_by_hour, expected, count]), PRIOR_CASES * len(by_lead) / 8)
        self.ratio, self.found = (np.outer(one, by_hour).clip(*LIMITS) for one in (by_lead, found))


def _ratio(sums: Floats, prior_cases: float) -> Floats:
    """Of the first row to the second. It leans to 1 while the count in the third is small."""
    ratio = np.minimum((sums[0] + 1e-9) / (sums[1] + 1e-9), LIMITS[1])
    return np.asarray((sums[2] * ratio + prior_cases) / (sums[2] + prior_cases))
