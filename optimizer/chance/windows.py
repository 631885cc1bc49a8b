"""The probability that Gaussian errors stay below their margins throughout a window of steps.

This is the joint chance constraint (21) of Ouanes et al., by spherical-radial decomposition. The limits are linear in
the errors, so each line through the space of errors enters and leaves the feasible set where a division says.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Singles
from optimizer.chance.kernel import FASTMATH
from optimizer.chance.rays import Lines, cast_lines
from optimizer.forecast.outlook import square_root

MOST_RAYS, FEWEST_RAYS = 8192, 1024
RAY_STEPS = 4_000_000  # rays times steps, over all windows: longer and more windows get fewer rays
# An error this small, beside the largest, is rounding, and so is a margin this far below zero.
CERTAIN, ROUNDING_KW = 1e-4, 1e-5


@dataclass(frozen=True)
class Chance:
    probability: float
    by_margin: Floats  # the derivative by each step's margin


class Window:
    def __init__(self, covariance: Floats, rays: int) -> None:
        std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        self._random = std > max(CERTAIN * std.max(), ROUNDING_KW)
        self._std = std[self._random]
        self._lines: Lines | None = None
        if self._random.any():
            correlation = covariance[np.ix_(self._random, self._random)] / np.outer(self._std, self._std)
            self._lines = cast_lines(square_root(correlation), rays)

    def chance(self, margins: Floats) -> Chance:
        by_margin = np.zeros(len(margins))
        if (margins[~self._random] < -ROUNDING_KW).any():
            return Chance(0.0, by_margin)
        if (lines := self._lines) is None:
            return Chance(1.0, by_margin)
        deviations = (margins[self._random] / self._std).astype(np.float32)
        probability, slope = _integrate(deviations, *lines.errors(), lines.cdf, lines.reach)
        by_margin[self._random] = slope / self._std
        return Chance(probability, by_margin)


def every_window(covariance: Floats, length: int) -> list[Window]:
    """One for each step at which `length` steps can begin."""
    count = len(covariance) - length + 1
    rays = int(np.clip(2 ** int(np.log2(RAY_STEPS / (count * length))), FEWEST_RAYS, MOST_RAYS))
    return [Window(covariance[first : first + length, first : first + length], rays) for first in range(count)]


@njit(inline="always", fastmath=FASTMATH, error_model="numpy")
def _law(radius: float, cdf: Floats, reach: float) -> tuple[float, float]:
    """The mass of a line between its origin and `radius`, with the sign of that, and the density there."""
    cells = len(cdf) - 1
    position = abs(radius) * cells / reach
    cell = min(int(position), cells - 1)
    rise = 0.5 * (cdf[cell + 1] - cdf[cell])
    mass = 0.5 * cdf[cell] + (position - cell) * rise
    return (mass if radius > 0 else -mass), rise * cells / reach


@njit(cache=True, fastmath=FASTMATH, error_model="numpy", nogil=True)
def _integrate(margins: Singles, origins: Singles, slopes: Singles, cdf: Floats, reach: float) -> tuple[float, Floats]:
    """On line n, the error of step t is `origins[t, n] + radius * slopes[t, n]`. A line is two opposite rays."""
    steps, lines = slopes.shape
    low, high = np.full(lines, -reach, np.float32), np.full(lines, reach, np.float32)
    low_step, high_step = np.full(lines, -1, np.int32), np.full(lines, -1, np.int32)
    for t in range(steps):
        margin, origin, slope, step = margins[t], origins[t], slopes[t], np.int32(t)
        for n in range(lines):
            rising = slope[n] >= 0
            crossing = (margin - origin[n]) / (slope[n] + (np.float32(1e-20) if rising else np.float32(0)))
            leaves, enters = rising & (crossing < high[n]), (not rising) & (crossing > low[n])
            high[n], high_step[n] = (crossing if leaves else high[n]), (step if leaves else high_step[n])
            low[n], low_step[n] = (crossing if enters else low[n]), (step if enters else low_step[n])

    total, gradient = 0.0, np.zeros(steps)
    for n in range(lines):
        if low[n] < high[n]:
            below, entering = _law(low[n], cdf, reach)
            above, leaving = _law(high[n], cdf, reach)
            total += above - below
            if high_step[n] >= 0:
                gradient[high_step[n]] += leaving / max(slopes[high_step[n], n], 1e-6)
            if low_step[n] >= 0:
                gradient[low_step[n]] += entering / max(-slopes[low_step[n], n], 1e-6)
    return total / lines, gradient / lines
