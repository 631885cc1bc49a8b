"""The charge model: Rosewater et al., eq. 5, with the voltage surface and the trapezoidal rule of Aaslid's Paper II.

The AC power is constant over a step, so current and voltage differ between its start and its end. Arrays of those
have a first axis of two. Currents and net powers are positive when discharging.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Battery, Cells
from optimizer.chance.energy import EnergyScale
from optimizer.nonlinear.splines import Basis, Curve, Surface

SOC_PIECES, CURRENT_PIECES, POWER_PIECES = 32, 6, 5
# Plans keep this share away from each current and voltage limit, on top of the spline's error there.
GUARD = 0.001
SETTLED_SOC, MOST_SWEEPS, HALVINGS = 1e-9, 200, 20
SOC_NODES, POWER_NODES = 101, 81


@dataclass(frozen=True)
class Course:
    """Of one cell."""

    soc: Floats
    current_a: Floats
    voltage_v: Floats


@dataclass(frozen=True)
class StepTable:
    """One step from evenly spaced energies (rows), at even shares of the most that it can take and give (columns)."""

    energy_kwh: Floats
    take_kw: Floats
    give_kw: Floats
    power_kw: Floats
    gain_kwh: Floats


class ChargeModel:
    def __init__(self, battery: Battery, cells: Cells, step_h: float) -> None:
        self.battery, self.step_h, self.scale = battery, step_h, EnergyScale(battery)
        self.kw_per_w, self.soc_per_a = cells.count / 1000, step_h / cells.capacity_ah
        self.standby_kw = battery.dc_kw(0.0)
        pieces = POWER_PIECES if battery.inverter else 1
        self.giving = Curve.fit(battery.dc_kw, Basis(0.0, battery.discharge_max_kw, pieces))
        self.taking = Curve.fit(
            lambda kw: battery.dc_kw(-kw) - self.standby_kw, Basis(0.0, battery.charge_max_kw, pieces)
        )

        # Fitting the user's points as joined by straight lines keeps the spline from swinging between them.
        socs, rest_v = np.linspace(battery.soc_min, battery.soc_max, 201), [volts for _, volts in cells.curve]
        rated_a = np.array([-battery.charge_max_kw, 2 * battery.dc_kw(battery.discharge_max_kw)])
        rated_a /= self.kw_per_w * min(rest_v)
        allowed_a = np.clip([cells.current_range_a(soc) for soc in socs.tolist()], *rated_a).T
        reach_a = np.maximum(np.abs(allowed_a).max(axis=1), 1e-3 * rated_a[1]) * [-1.01, 1.01]
        currents = Basis(reach_a[0], reach_a[1], CURRENT_PIECES if len(cells.surface) > 2 else 1)
        self.surface = Surface.fit(cells.voltage_v, Basis(0.0, 1.0, SOC_PIECES), currents)

        given_v = np.vectorize(cells.voltage_v)(socs, allowed_a)
        taking, giving = GUARD + np.abs(self.surface(socs, allowed_a) / given_v - 1).max(axis=1)
        self.current_range_a = (
            max(reach_a[0], -(cells.charge_max_a or np.inf) * (1 - taking)),
            min(reach_a[1], (cells.discharge_max_a or np.inf) * (1 - giving)),
        )
        # Below half of the resting voltage, a power has a second current, which is of no use.
        self.voltage_range_v = (
            max((cells.min_v or 0.0) * (1 + giving), max(rest_v) / 2),
            (cells.max_v or np.inf) * (1 - taking),
        )

    def dc_kw(self, power_kw: Floats) -> Floats:
        return self.giving(np.maximum(power_kw, 0)) + self.taking(np.maximum(-power_kw, 0))

    def roll(self, start_soc: float, dc_kw: Floats) -> Course:
        """One step after the other."""

        def socs(drawn: Floats) -> Floats:
            ends = start_soc - drawn.cumsum()
            return np.array([ends + drawn, ends])

        return self._integrate(socs, dc_kw)

    def _step(self, start_soc: Floats, power_kw: Floats) -> Course:
        """Single steps, side by side."""
        return self._integrate(lambda drawn: np.array([start_soc + 0 * drawn, start_soc - drawn]), self.dc_kw(power_kw))

    def _integrate(self, socs: Callable[[Floats], Floats], dc_kw: Floats) -> Course:
        """Picard iteration on the SOC that each step draws. Each sweep solves P = (V - R I) I with the last one's R."""
        cell_w, drawn = dc_kw / self.kw_per_w, np.zeros_like(dc_kw)
        amps, basis = np.zeros((2, *dc_kw.shape)), self.surface.second
        for _ in range(MOST_SWEEPS):
            section = self.surface.section(socs(drawn))
            probe_a = np.clip(np.where(amps == 0, 1e-3 * basis.high, amps), basis.low, basis.high)
            rest_v = section(0 * amps)
            ohms = (rest_v - section(probe_a)) / probe_a
            volts = (rest_v + np.sqrt(np.maximum(rest_v**2 - 4 * ohms * cell_w, 0))) / 2
            amps, before = cell_w / volts, drawn
            drawn = self.soc_per_a * amps.mean(axis=0)
            if np.abs(drawn - before).max() < SETTLED_SOC:
                break
        return Course(socs(drawn), amps, volts)

    def _lasting_kw(self, socs: Floats) -> Floats:
        """The most that it can take, and give, for a whole step from each SOC."""
        signs, rated_kw = np.array([[-1], [1]]), [[self.battery.charge_max_kw], [self.battery.discharge_max_kw]]
        amps, volts = np.array(self.current_range_a)[:, None], np.array(self.voltage_range_v)[::-1, None]

        def lasts(power_kw: Floats) -> np.ndarray:
            course = self._step(socs, signs * power_kw)
            kept = (signs * course.current_a <= signs * amps) & (signs * course.voltage_v >= signs * volts)
            return np.asarray(kept.all(axis=0))

        high = rated_kw * np.ones_like(socs)
        low = np.where(lasts(high), high, 0.0)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = np.where(lasts(middle), (middle, high), (low, middle))
        return low

    @cached_property
    def table(self) -> StepTable:
        energy_kwh = np.linspace(0, self.battery.full_kwh, SOC_NODES)
        socs, shares = self.scale.soc(energy_kwh), np.linspace(-1, 1, POWER_NODES)
        take_kw, give_kw = self._lasting_kw(socs)
        power_kw = shares * np.where(shares < 0, take_kw[:, None], give_kw[:, None])
        ends_kwh = self.scale.energy_kwh(self._step(socs[:, None], power_kw).soc[1])
        return StepTable(energy_kwh, take_kw, give_kw, power_kw, ends_kwh - energy_kwh[:, None])

    def limits_kw(self, energy_kwh: Floats) -> Floats:
        """The most that it can take (a row), and give, for a whole step from each energy."""
        table = self.table
        return np.array([np.interp(energy_kwh, table.energy_kwh, most) for most in (table.take_kw, table.give_kw)])


def charge_model(battery: Battery, step_h: float) -> ChargeModel:
    """Fitted once for each battery and step."""
    return _fitted(battery.model_dump_json(), step_h)


@lru_cache(maxsize=8)
def _fitted(description: str, step_h: float) -> ChargeModel:
    battery = Battery.model_validate_json(description)
    if battery.cells is None:
        raise ValueError("a charge model needs cells")
    return ChargeModel(battery, battery.cells, step_h)
