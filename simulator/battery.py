"""The battery as the plant has it: charge is counted and heat is stepped, in slices of a minute at most."""

import math

from optimizer.assets import Battery, Cells, Thermal
from optimizer.assets.cells import along

SLICE_S = 60.0
HALVINGS = 24  # in the search for a power limit


class SimulatedBattery:
    """Powers are on the AC side, and positive when discharging. The inverter stays within `soc_range`.

    `limits_kw` is its BMS. `step` takes whatever power it is given, so that a plan can be seen to break a limit.
    """

    def __init__(self, spec: Battery, soc_range: tuple[float, float]) -> None:
        self.spec, self._soc_range = spec.scaled(spec.simulated_capacity), soc_range
        self.soc = spec.initial_soc
        self.cell_c = self.enclosure_c = spec.thermal.start_c if spec.thermal else 25.0
        self.cell_a = 0.0  # at the end of the last step

    @property
    def cell_v(self) -> float:
        return self.spec.cells.voltage_v(self.soc, self.cell_a) if self.spec.cells else math.nan

    def limits_kw(self, seconds: float) -> tuple[float, float]:
        """The most that it can take, and the most that it can give, for so long."""
        spec, (empty, full) = self.spec, self._soc_range
        if spec.cells and spec.is_nonlinear:
            return self._lasting_kw(spec.cells, -1, seconds), self._lasting_kw(spec.cells, 1, seconds)
        take = self._terminal_kw(max(full, self.soc), seconds) / spec.charge_efficiency
        give = -self._terminal_kw(min(empty, self.soc), seconds) * spec.discharge_efficiency
        return min(spec.charge_max_kw, take), min(spec.discharge_max_kw, give)

    def _terminal_kw(self, target_soc: float, seconds: float) -> float:
        """The DC power into the battery that reaches `target_soc` in so long."""
        rate_per_h, cells = (target_soc - self.soc) * 3600 / seconds, self.spec.cells
        if cells is None:
            return rate_per_h * self.spec.full_kwh
        volts, ohms = cells.voltage_v((self.soc + target_soc) / 2), cells.mean_resistance_ohm
        amps = rate_per_h * cells.capacity_ah
        if ohms:
            amps = max(amps, -volts / (2 * ohms))  # more current would give less power
        return cells.count * amps * (volts + amps * ohms) / 1000

    def _lasting_kw(self, cells: Cells, sign: int, seconds: float) -> float:
        """The most power in one direction that still keeps the SOC, the current and the voltage at the end."""
        spec, side, slices = self.spec, sign > 0, math.ceil(seconds / SLICE_S)
        empty, full = min(self._soc_range[0], self.soc), max(self._soc_range[1], self.soc)

        def lasts(power_kw: float) -> bool:
            soc, cell_w = self.soc, 1000 * spec.dc_kw(sign * power_kw) / cells.count
            for _ in range(slices):
                soc -= (
                    _mean_current_a(cells, soc, cell_w, seconds / slices) * seconds / slices / 3600 / cells.capacity_ah
                )
            return (soc >= empty if side else soc <= full) and power_kw <= spec.limits_kw(soc)[side]

        low, high = 0.0, spec.limits_kw(self.soc)[side]
        if lasts(high):
            return high
        for _ in range(HALVINGS if lasts(low) else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if lasts(middle) else (low, middle)
        return low

    def thermostat_kw(self, thermal: Thermal, air_c: float, seconds: float, ambient_c: float) -> float:
        """The mean power of a unit that cycles to hold the enclosure's air at `air_c`."""
        heat_w = thermal.cell_conductance_w_per_k * (self.cell_c - air_c)
        heat_w += thermal.enclosure_conductance_w_per_k * (ambient_c - air_c)
        heat_w += 1000 * thermal.enclosure_heat_capacity_kj_per_k * (self.enclosure_c - air_c) / max(seconds, SLICE_S)
        return min(max(heat_w / 1000 / thermal.cooling_cop, 0.0), thermal.cooling_max_kw)

    def step(
        self, seconds: float, power_kw: float, cooling_kw: float, ambient_c: float, heating_kw: float = 0.0
    ) -> None:
        spec = self.spec
        slices = math.ceil(seconds / SLICE_S) if spec.cells or spec.thermal else 1
        for _ in range(slices):
            if spec.cells:
                heat_w = self._count_charge(spec.cells, seconds / slices, power_kw)
            else:
                into_kw = -power_kw * (spec.charge_efficiency if power_kw < 0 else 1 / spec.discharge_efficiency)
                self.soc += into_kw * seconds / slices / 3600 / spec.full_kwh
                heat_w = 1000 * (-power_kw - into_kw)
            if spec.thermal:
                pumped_w = 1000 * spec.thermal.heating_cop * heating_kw - 1000 * spec.thermal.cooling_cop * cooling_kw
                self._exchange_heat(spec.thermal, seconds / slices, heat_w, pumped_w, ambient_c)
        self.soc = min(max(self.soc, 0.0), 1.0)
        if spec.cells:
            self.cell_a = _current_a(spec.cells, self.soc, self._cell_w(spec.cells, power_kw))

    def _cell_w(self, cells: Cells, power_kw: float) -> float:
        """An idle inverter switches off at its cut-off, rather than drain the cells further."""
        dc_kw = self.spec.dc_kw(power_kw)
        asleep = self.soc <= self._soc_range[0] and power_kw <= 0 < dc_kw
        return 0.0 if asleep else 1000 * dc_kw / cells.count

    def _count_charge(self, cells: Cells, seconds: float, power_kw: float) -> float:
        """Returns the heat of all cells, in watts."""
        amps = _mean_current_a(cells, self.soc, self._cell_w(cells, power_kw), seconds)
        self.soc -= amps * seconds / 3600 / cells.capacity_ah
        return cells.count * amps * (cells.voltage_v(self.soc) - cells.voltage_v(self.soc, amps))

    def _exchange_heat(
        self, thermal: Thermal, seconds: float, heat_w: float, pumped_w: float, ambient_c: float
    ) -> None:
        """`pumped_w` goes into the enclosure's air. Backward Euler, which is stable however light the enclosure is."""
        inner, outer = thermal.cell_conductance_w_per_k, thermal.enclosure_conductance_w_per_k
        cell_mass = 1000 * thermal.cell_heat_capacity_kj_per_k / seconds
        air_mass = 1000 * thermal.enclosure_heat_capacity_kj_per_k / seconds
        into_cell = cell_mass * self.cell_c + heat_w
        into_air = air_mass * self.enclosure_c + outer * ambient_c + pumped_w
        coupling = inner / (cell_mass + inner)
        self.enclosure_c = (into_air + coupling * into_cell) / (air_mass + outer + inner * (1 - coupling))
        self.cell_c = (into_cell + inner * self.enclosure_c) / (cell_mass + inner)


def _mean_current_a(cells: Cells, soc: float, power_w: float, seconds: float) -> float:
    """By the midpoint rule."""
    return _current_a(cells, soc - _current_a(cells, soc, power_w) * seconds / 7200 / cells.capacity_ah, power_w)


def _current_a(cells: Cells, soc: float, power_w: float) -> float:
    """Solves P = (V - R I) I on the straight piece of the characteristic that holds the power."""
    currents, volts = cells.characteristic(soc)
    right = 1
    while right < len(currents) - 1 and currents[right] * volts[right] < power_w:
        right += 1
    piece = slice(right - 1, right + 1)
    source_v = along(currents[piece], volts[piece], 0.0)
    ohms = (volts[right - 1] - volts[right]) / (currents[right] - currents[right - 1])
    room = source_v**2 - 4 * ohms * power_w
    return 2 * power_w / (source_v + math.sqrt(room)) if room > 0 else source_v / (2 * ohms)
