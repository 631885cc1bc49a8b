"""The first battery's DC side: its terminal voltage, the end of its charge, and the SOC that its monitor counts."""

import math
from dataclasses import dataclass

from optimizer.assets import Battery
from optimizer.assets.cells import along
from simulator.battery import SimulatedBattery

USUAL_BANK_V = 51.2
FULL_SOC = 0.995  # from here on the tail current is so small that a battery monitor resets to 100 %
FULL_FOR_S = 900.0  # held there for so long, the bank has had a full charge
CYCLED_SOC = 0.95  # it must have been below this, for the next one to count as another
FLOAT_C_RATE = 0.002


@dataclass(frozen=True)
class CellType:
    """Voltages are those of one cell. A C-rate is a power over the bank's capacity, per hour."""

    nominal_v: float
    socs: tuple[float, ...]
    resting_v: tuple[float, ...]
    sag_v: float  # at a C-rate of 1
    low_v: float  # at which an inverter/charger starts the genset
    cut_off_v: float
    restart_v: float
    absorption_v: float
    taper_hours: float  # at the absorption voltage, the charge that is missing decays with this time constant


# Typical figures, and deliberately not the controller's own in optimizer/assets/chemistry.py.
CELL_TYPES = {
    "lfp": CellType(
        nominal_v=3.2,
        socs=(0.0, 0.01, 0.03, 0.05, 0.1, 0.2, 0.3, 0.6, 0.9, 0.98, 1.0),
        resting_v=(2.5, 2.85, 3.05, 3.13, 3.2, 3.25, 3.27, 3.3, 3.33, 3.35, 3.4),
        sag_v=0.15,
        low_v=3.0,
        cut_off_v=2.9,
        restart_v=3.15,
        absorption_v=3.52,
        taper_hours=0.15,
    ),
    "nmc": CellType(
        nominal_v=3.7,
        socs=(0.0, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 1.0),
        resting_v=(2.9, 3.2, 3.38, 3.47, 3.55, 3.7, 3.95, 4.13),
        sag_v=0.15,
        low_v=3.25,
        cut_off_v=3.15,
        restart_v=3.45,
        absorption_v=4.15,
        taper_hours=0.3,
    ),
    "lead-acid": CellType(
        nominal_v=2.0,
        socs=(0.0, 0.05, 0.1, 0.2, 0.5, 1.0),
        resting_v=(1.7, 1.88, 1.93, 1.97, 2.04, 2.14),
        sag_v=0.4,
        low_v=1.85,
        cut_off_v=1.8,
        restart_v=2.0,
        absorption_v=2.4,
        taper_hours=1.2,
    ),
}


class Bank:
    """Powers are on the DC side, and positive when discharging. The true SOC is that of `battery`.

    Settable: `soc_error` is how much too high the SOC reads, and grows by `drift_per_day` until a full charge.
    With `reports_taper` off, the BMS goes on reporting its rated charge limit while the bank takes less and less.

    `full_charges` counts those that it has really had, and `since_full_s` runs from the last one, or from the start.
    """

    def __init__(self, battery: SimulatedBattery) -> None:
        self._battery, self._full_kwh = battery, battery.spec.full_kwh
        self.cell = _cell_type(battery.spec)
        self.cells_in_series = max(round((battery.spec.nominal_v or USUAL_BANK_V) / self.cell.nominal_v), 1)
        self.soc_error, self.drift_per_day, self.reports_taper = 0.0, 0.007, True
        self.full_charges, self.since_full_s, self.longest_without_full_s = 0, 0.0, 0.0
        self._full_for_s, self._cycled = 0.0, True
        self._resting = math.nan, 0.0  # an SOC, and a cell's voltage at rest there

    @property
    def counted_soc(self) -> float:
        """In whole percent. A monitor waits at 99 % until it has seen the end of the charge."""
        soc = self._battery.soc
        return 1.0 if soc >= FULL_SOC else min(max(round(soc + self.soc_error, 2), 0.0), 0.99)

    @property
    def accepted_kw(self) -> float:
        """The charging power at which the cells reach their absorption voltage."""
        return self._full_kwh * max((1 - self._battery.soc) / self.cell.taper_hours, FLOAT_C_RATE)

    def cell_v(self, power_kw: float) -> float:
        cell = self.cell
        if self._resting[0] != self._battery.soc:
            self._resting = self._battery.soc, along(cell.socs, cell.resting_v, self._battery.soc)
        resting_v = self._resting[1]
        volts = resting_v - cell.sag_v * power_kw / self._full_kwh
        if power_kw >= 0:
            return volts
        polarised_v = resting_v + (cell.absorption_v - resting_v) * (power_kw / self.accepted_kw) ** 2
        return min(max(volts, polarised_v), cell.absorption_v)

    def count(self, seconds: float) -> None:
        """Let the monitor's error grow. Its count stops at 100 %, so charging on past that wears the error away."""
        soc = self._battery.soc
        drifted = self.soc_error + self.drift_per_day * seconds / 86400
        self.soc_error = 0.0 if soc >= FULL_SOC else min(drifted, 1 - soc)
        self._full_for_s = self._full_for_s + seconds if soc >= FULL_SOC else 0.0
        self._cycled |= soc < CYCLED_SOC
        self.since_full_s += seconds
        self.longest_without_full_s = max(self.longest_without_full_s, self.since_full_s)
        if self._full_for_s >= FULL_FOR_S:
            self.full_charges += self._cycled
            self.since_full_s, self._cycled = 0.0, False


def _cell_type(spec: Battery) -> CellType:
    """The chemistry that the site file states, or else the one nearest to its cells' voltage, or else LFP."""
    if spec.chemistry is None and (cells := spec.cells):
        return min(CELL_TYPES.values(), key=lambda cell: abs(cell.nominal_v - cells.mean_v))
    return CELL_TYPES[spec.chemistry or "lfp"]
