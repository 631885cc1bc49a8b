"""From a battery's description to the constants of the kernel's model."""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from optimizer.arrays import Floats
from optimizer.assets import Battery, Thermal
from optimizer.chance.energy import EnergyScale
from optimizer.chance.kernel import F32, Pack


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
