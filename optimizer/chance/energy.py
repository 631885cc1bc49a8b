"""Between a battery's SOC and its energy. It stands apart from the kernel, so that training need not load Numba."""

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import Floats
from optimizer.assets import Battery


class EnergyScale:
    """Open-circuit energy against SOC. It is exact, so a limit on one is a limit on the other."""

    def __init__(self, battery: Battery) -> None:
        if cells := battery.cells:
            soc, volts = np.array(cells.curve).T
            rate = volts * cells.count * cells.capacity_ah / 1000
        else:
            soc, rate = np.array([0.0, 1.0]), np.full(2, battery.full_kwh)
        # One flat piece more on each side carries paths that leave the range from 0 to 1.
        self._soc = np.concatenate(([-1.0], soc, [2.0]))
        self._rate = np.concatenate((rate[:1], rate, rate[-1:]))
        self._bend = np.diff(self._rate) / np.diff(self._soc)
        pieces = np.diff(self._soc) * (self._rate[:-1] + self._rate[1:]) / 2
        self._energy = np.concatenate(([0.0], np.cumsum(pieces))) - pieces[0]

    def energy_kwh(self, soc: ArrayLike) -> Floats:
        piece = np.searchsorted(self._soc[1:-1], soc)
        run = soc - self._soc[piece]
        return np.asarray(self._energy[piece] + run * (self._rate[piece] + run * self._bend[piece] / 2))

    def as_spline(self) -> tuple[float, Floats, Floats]:
        """Rate, knots and bends: the energy is rate * SOC + the sum of bend * max(SOC - knot, 0)^2 / 2."""
        return float(self._rate[0]), self._soc[1:-2], np.diff(self._bend)[:-1]

    def soc(self, energy_kwh: ArrayLike) -> Floats:
        piece = np.searchsorted(self._energy[1:-1], energy_kwh)
        rise, rate = energy_kwh - self._energy[piece], self._rate[piece]
        return np.asarray(self._soc[piece] + 2 * rise / (rate + np.sqrt(rate**2 + 2 * self._bend[piece] * rise)))
