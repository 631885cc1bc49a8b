"""The battery as the plant has it: charge is counted and heat is stepped, in slices of a minute at most."""

import math
from bisect import bisect

from optimizer.assets import Battery, Cells, Thermal

SLICE_S = 60.0


class SimulatedBattery:
    """Powers are on the AC side, and positive when discharging. The inverter stays within `soc_range`."""

    def __init__(self, spec: Battery, soc_range: tuple[float, float]) -> None:
        self.spec, self._soc_range = spec, soc_range
        self.soc = spec.initial_soc
        self.cell_c = self.enclosure_c = spec.thermal.start_c if spec.thermal else 25.0

    def limits_kw(self, seconds: float) -> tuple[float, float]:
        """The most that it can take, and the most that it can give, for so long."""
        spec, (empty, full) = self.spec, self._soc_range
        take = self._terminal_kw(max(full, self.soc), seconds) / spec.charge_efficiency
        give = -self._terminal_kw(min(empty, self.soc), seconds) * spec.discharge_efficiency
        return min(spec.charge_max_kw, take), min(spec.discharge_max_kw, give)

    def _terminal_kw(self, target_soc: float, seconds: float) -> float:
        """The DC power into the battery that reaches `target_soc` in so long."""
        rate_per_h, cells = (target_soc - self.soc) * 3600 / seconds, self.spec.cells
        if cells is None:
            return rate_per_h * self.spec.full_kwh
        volts = _open_circuit_v(cells, (self.soc + target_soc) / 2)
        amps = rate_per_h * cells.capacity_ah
        if cells.resistance_ohm:
            amps = max(amps, -volts / (2 * cells.resistance_ohm))  # more current would give less power
        return cells.count * amps * (volts + amps * cells.resistance_ohm) / 1000

    def thermostat_kw(self, thermal: Thermal, air_c: float, seconds: float, ambient_c: float) -> float:
        """The mean power of a unit that cycles to hold the enclosure's air at `air_c`."""
        heat_w = thermal.cell_conductance_w_per_k * (self.cell_c - air_c)
        heat_w += thermal.enclosure_conductance_w_per_k * (ambient_c - air_c)
        heat_w += 1000 * thermal.enclosure_heat_capacity_kj_per_k * (self.enclosure_c - air_c) / max(seconds, SLICE_S)
        return min(max(heat_w / 1000 / thermal.cooling_cop, 0.0), thermal.cooling_max_kw)

    def step(self, seconds: float, power_kw: float, cooling_kw: float, ambient_c: float) -> None:
        spec = self.spec
        into_kw = -power_kw * (spec.charge_efficiency if power_kw < 0 else 1 / spec.discharge_efficiency)
        slices = math.ceil(seconds / SLICE_S) if spec.cells or spec.thermal else 1
        for _ in range(slices):
            if cells := spec.cells:
                amps = _current_a(cells, self.soc, 1000 * into_kw / cells.count)
                self.soc += amps * seconds / slices / 3600 / cells.capacity_ah
                heat_w = cells.count * cells.resistance_ohm * amps**2
            else:
                self.soc += into_kw * seconds / slices / 3600 / spec.full_kwh
                heat_w = 1000 * (-power_kw - into_kw)
            if spec.thermal:
                self._exchange_heat(spec.thermal, seconds / slices, heat_w, cooling_kw, ambient_c)
        self.soc = min(max(self.soc, 0.0), 1.0)

    def _exchange_heat(
        self, thermal: Thermal, seconds: float, heat_w: float, cooling_kw: float, ambient_c: float
    ) -> None:
        """Backward Euler, which is stable however light the enclosure is."""
        inner, outer = thermal.cell_conductance_w_per_k, thermal.enclosure_conductance_w_per_k
        cell_mass = 1000 * thermal.cell_heat_capacity_kj_per_k / seconds
        air_mass = 1000 * thermal.enclosure_heat_capacity_kj_per_k / seconds
        into_cell = cell_mass * self.cell_c + heat_w
        into_air = air_mass * self.enclosure_c + outer * ambient_c - 1000 * thermal.cooling_cop * cooling_kw
        coupling = inner / (cell_mass + inner)
        self.enclosure_c = (into_air + coupling * into_cell) / (air_mass + outer + inner * (1 - coupling))
        self.cell_c = (into_cell + inner * self.enclosure_c) / (cell_mass + inner)


def _open_circuit_v(cells: Cells, soc: float) -> float:
    right = min(max(bisect(cells.ocv_soc, soc), 1), len(cells.ocv_soc) - 1)
    share = (soc - cells.ocv_soc[right - 1]) / (cells.ocv_soc[right] - cells.ocv_soc[right - 1])
    return cells.ocv_v[right - 1] + min(max(share, 0.0), 1.0) * (cells.ocv_v[right] - cells.ocv_v[right - 1])


def _current_a(cells: Cells, soc: float, power_w: float) -> float:
    volts = _open_circuit_v(cells, soc)
    if cells.resistance_ohm == 0:
        return power_w / volts
    return (math.sqrt(max(volts**2 + 4 * cells.resistance_ohm * power_w, 0.0)) - volts) / (2 * cells.resistance_ohm)
