"""The DC bus that a battery shares with DC-coupled PV; Aaslid's thesis, Paper II, figure 1, with constant efficiencies.

Every model of the battery goes on working with its *equivalent power*: the AC power that would do the same to its
cells on a site with no such PV. Its limits are on that power. The inverter has a power and ratings of its own, and

    DC of the inverter's power = DC of the equivalent power + the PV's power

Powers are positive when the battery discharges, and when the inverter feeds the AC bus.
"""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.assets import Storage
from optimizer.program import Program


def to_dc_kw(battery: Storage, ac_kw: Floats) -> Floats:
    return np.asarray(ac_kw * np.where(ac_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency))


def to_ac_kw(battery: Storage, dc_kw: Floats) -> Floats:
    return np.asarray(dc_kw * np.where(dc_kw > 0, battery.discharge_efficiency, 1 / battery.charge_efficiency))


def add_dc_power(program: Program, rows: Indices, battery: Storage, give: Indices, take: Indices, sign: int) -> None:
    """Add the DC power of two columns of AC power to `rows`: with `sign` 1 for the battery, and -1 for the inverter."""
    program.add(rows, give, sign / battery.discharge_efficiency)
    program.add(rows, take, -sign * battery.charge_efficiency)
