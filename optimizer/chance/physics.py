"""From a battery's description to the constants of the kernel's model, and between SOC and energy."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from optimizer.arrays import Floats
from optimizer.assets import Battery, Thermal
from optimizer.chance.kernel import F32, Pack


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


def make_pack(battery: Battery, scale: EnergyScale, step_h: float) -> Pack:
    """A reservoir is the case with no resistance. All its losses are taken to heat the cells."""
    cell, enclosure, heat, cooling, ambient = (
        (F32(to_cell), F32(to_enclosure)) for to_cell, to_enclosure in _thermal_step(battery.thermal, step_h).T
    )
    c0, c1, c2, c3 = (F32(value) for value in _loss_cubic(battery, scale))
    return Pack(
        step_h=F32(step_h),
        charge_gain=F32(battery.charge_efficiency),
        discharge_gain=F32(1 / battery.discharge_efficiency),
        conversion_heat=F32(battery.cells is None),
        per_full_kwh=F32(1 / battery.full_kwh),
        loss=(c0, c1, c2, c3),
        from_cell=cell,
        from_enclosure=enclosure,
        from_heat=heat,
        from_cooling=cooling,
        from_ambient=ambient,
    )


def _loss_cubic(battery: Battery, scale: EnergyScale) -> Floats:
    """Fit 4 R / (N V^2). An error of 1 % here is 1 % of the ohmic loss, so a cubic is plenty."""
    if battery.cells is None:
        return np.zeros(4)
    soc = np.arange(101) / 100
    volts = np.interp(soc, *np.array(battery.cells.curve).T)
    held = scale.energy_kwh(soc) / battery.full_kwh
    loss = 4000 * battery.cells.mean_resistance_ohm / (battery.cells.count * volts**2)
    # A curve's steep ends must not spoil the fit where the battery works.
    weight = np.where((soc >= battery.soc_min) & (soc <= battery.soc_max), 1.0, 0.1)
    return np.asarray(np.linalg.lstsq(weight[:, None] * np.vander(held, 4, increasing=True), weight * loss)[0])


@lru_cache(maxsize=8)
def _thermal_step(thermal: Thermal | None, step_h: float) -> Floats:
    """(cell, enclosure) after a step, from (cell, enclosure, heat kW, cooling kW, ambient) during it.

    Henrion et al. (2024), eq. 5, with the sign that makes cooling cool.
    """
    if thermal is None:
        return np.eye(2, 5)
    inner, outer = thermal.cell_conductance_w_per_k / 1000, thermal.enclosure_conductance_w_per_k / 1000
    rates = np.zeros((5, 5))
    rates[0] = np.array([-inner, inner, 1, 0, 0]) / thermal.cell_heat_capacity_kj_per_k
    rates[1] = np.array([inner, -inner - outer, 0, -thermal.cooling_cop, outer])
    rates[1] /= thermal.enclosure_heat_capacity_kj_per_k
    return np.asarray(expm(rates * step_h * 3600)[:2])
