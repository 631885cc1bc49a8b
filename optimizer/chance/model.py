"""A battery that takes every forecast error, under controls that are fixed in advance."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from optimizer.arrays import Floats, Singles
from optimizer.assets import Asset
from optimizer.assets.battery import COLD_RAMP_K
from optimizer.chance import kernel
from optimizer.chance.energy import EnergyScale
from optimizer.chance.physics import make_pack
from optimizer.chance.rays import MOST_RAYS, Rays, Response, Source, cast_rays
from optimizer.dc_bus import to_ac_kw, to_dc_kw
from optimizer.forecast.outlook import Outlook, square_root
from optimizer.plan import State
from optimizer.system import System

FINAL_RAYS = 512  # a single step has a single mode, and along it the kernel is exact
FEWEST_RAYS = 2 * kernel.LANES  # without errors, all rays are the same


@dataclass(frozen=True)
class Limit:
    """Bounds on one state (`kernel.ENERGY` or `kernel.CELL`) at each step. Infinity is no bound."""

    name: str
    state: int
    lower: Floats
    upper: Floats
    level: float

    @cached_property
    def steps(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))


@dataclass(frozen=True)
class Controls:
    charge_kw: Floats  # what the bus leaves for the battery if the forecast comes true
    cooling_kw: Floats  # negative for the heater: the cooling that would move as much heat
    dc_pv_kw: Floats | float = 0.0  # what DC-coupled PV gives. `charge_kw` is then the battery's equivalent power


@dataclass(frozen=True)
class Spread:
    """A normal approximation to how a state scatters around its path."""

    drift: Floats
    std: Floats
    response: Singles  # to first order, the state at each step per unit of each standard normal error

    def within(self, limit: Limit) -> Response:
        steps = slice(None) if len(limit.steps) == len(self.std) else limit.steps  # a view, where that will do
        return Response(self.response[steps], self.std[steps])

    def offsets(self, margins: Floats) -> Floats:
        """From the path to the quantiles that lie `margins` deviations from the mean; a row for each."""
        return self.drift + np.outer(margins, self.std)


@dataclass(frozen=True)
class Estimate:
    """A probability and its derivatives, step by step."""

    probability: float
    by_lower: Floats
    by_upper: Floats
    by_charge: Floats
    by_cooling: Floats


@lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "kernel")


class BatteryModel:
    def __init__(self, system: System, outlook: Outlook, state: State) -> None:
        battery, self.steps = system.storage, system.planning.steps
        self.scale = EnergyScale(battery)
        self.pack = make_pack(battery, self.scale, system.planning.step_h)
        assumed_c = battery.thermal.start_c if battery.thermal else 0.0
        cell_c = state.get(battery.series("cell_c"), state.get(battery.series("enclosure_c"), assumed_c))
        # The model's cells are too cold to charge at this. The coldest pack is taken to stay as far below them.
        coldest_c = battery.coldest_c(state)
        self.freezing_c = battery.coldest_charge_c + (0.0 if coldest_c is None else cell_c - coldest_c)
        energy_kwh = self.scale.energy_kwh(state.get(battery.series("soc"), battery.initial_soc))
        self.start = np.array([energy_kwh, cell_c, state.get(battery.series("enclosure_c"), cell_c)])
        self.limits = self._limits(system)
        # How far past a limit a state may lie from rounding alone.
        self.tolerance = {kernel.ENERGY: 2e-5 * battery.full_kwh, kernel.CELL: 2e-3}

        self.battery, self.taper = battery, battery.taper_kwh(system.planning.step_h, float(energy_kwh))

        # On the AC bus, and then on the DC bus if there is PV on it.
        buses: list[Sequence[Asset]] = [[*system.load, *system.ac_renewables], system.dc_pv]
        covariances = [np.sum([outlook.covariance[one.series("kw")] for one in bus], axis=0) for bus in buses if bus]
        if system.grid and not system.risk.recourse:  # while it is there, the grid takes the errors
            steps_out = system.grid.steps_out(state, system.planning.step_h, system.risk.minds_outages)
            islanded = np.arange(self.steps) < steps_out
            covariances = [covariance * np.outer(islanded, islanded) for covariance in covariances]
        self._covariances, self._outlook, self._has_dc_pv = covariances, outlook, bool(system.dc_pv)
        self._ac_std = np.sqrt(np.maximum(covariances[0].diagonal(), 0))
        self.bus_std = np.sqrt(np.maximum(sum(covariance.diagonal() for covariance in covariances), 0))
        self.ambient_c = outlook.mean["ambient_c"] if battery.thermal else np.zeros(self.steps)
        self.loss_per_kw = sum(float(factor) * 0.5**power for power, factor in enumerate(self.pack.loss))
        self._threads = system.planning.threads

    @cached_property
    def _bus(self) -> Source:
        return Source(square_root(self._covariances[0]))

    @cached_property
    def _suns(self) -> list[Source]:
        """That of DC-coupled PV, if there is any."""
        return [Source(square_root(covariance), self._bus.entries.stop) for covariance in self._covariances[1:]]

    @cached_property
    def _air(self) -> Source:
        return Source(square_root(self._outlook.covariance["ambient_c"]), (self._bus, *self._suns)[-1].entries.stop)

    def _limits(self, system: System) -> list[Limit]:
        battery, risk, energy_kwh = system.storage, system.risk, self.scale.energy_kwh
        always, last = np.full(self.steps, True), np.arange(self.steps) == system.planning.horizon_steps - 1

        def limit(name: str, state: int, when: np.ndarray, low: float | Floats, high: float | Floats) -> Limit:
            lower, upper = np.where(when, low, -np.inf), np.where(when, high, np.inf)
            return Limit(name, state, lower, upper, getattr(risk, name))

        limits = [limit("soc", kernel.ENERGY, always, energy_kwh(battery.soc_min), energy_kwh(battery.soc_max))]
        if thermal := battery.thermal:
            limits.append(limit("temperature", kernel.CELL, always, thermal.min_c, thermal.max_c))
        if battery.final_soc_min is not None or battery.final_soc_max is not None:
            low = -np.inf if battery.final_soc_min is None else energy_kwh(battery.final_soc_min)
            high = np.inf if battery.final_soc_max is None else energy_kwh(battery.final_soc_max)
            limits.append(limit("final_soc", kernel.ENERGY, last, low, high))
        if thermal and thermal.final_max_c is not None:
            limits.append(limit("final_temperature", kernel.CELL, last, -np.inf, thermal.final_max_c))
        return limits

    def charge_shares(self, cell_c: Singles) -> Singles:
        """`Battery.charge_share` at these temperatures of the model's cells."""
        return np.clip((cell_c - self.freezing_c) / COLD_RAMP_K, 0, 1)

    def inputs(self, controls: Controls) -> Floats:
        return np.column_stack((controls.charge_kw, controls.cooling_kw, self.ambient_c))

    def ray_inputs(self, controls: Controls) -> Singles:
        """The same for `kernel.integrate`, which also needs the power of DC-coupled PV."""
        inputs = self.inputs(controls)
        if self._has_dc_pv:
            inputs = np.column_stack((inputs, np.full(self.steps, controls.dc_pv_kw)))
        return inputs.astype(np.float32)

    def roll(self, controls: Controls) -> Floats:
        """The path if the forecast comes true; see `kernel.roll`."""
        return kernel.roll(self.pack, self.start, self.inputs(controls))

    def _follows(self, state: int, source: kernel.Pair) -> Singles:
        """For `kernel.respond`: the energy from the power stored, or the temperatures from a source."""
        pack = self.pack
        if state == kernel.ENERGY:
            return np.array([[1, 0, pack.step_h], [0, 0, 0]], np.float32)
        return np.array(list(zip(pack.from_cell, pack.from_enclosure, source, strict=True)), np.float32)

    @cached_property
    def _cell_by_air(self) -> tuple[Singles, Floats]:
        return kernel.respond(self._follows(kernel.CELL, self.pack.from_ambient), np.ones(self.steps), self._air.factor)

    @property
    def cell_std_by_air(self) -> Floats:
        """The deviation of the cells' temperature that the ambient air's errors cause."""
        return np.sqrt(self._cell_by_air[1])

    def spread(self, state: int, controls: Controls) -> Spread:
        """Errors raise the losses on average: they turn charging into discharging and back, and add to I^2."""
        pack, std = self.pack, self.bus_std
        gain, conversion_kw = inverter_gain, inverter_kw = self._conversion(controls.charge_kw, std)
        if self._has_dc_pv:
            passed_kw = to_ac_kw(self.battery, to_dc_kw(self.battery, -controls.charge_kw) + controls.dc_pv_kw)
            inverter_gain, inverter_kw = self._conversion(-passed_kw, self._ac_std)
        ohmic, ohmic_kw = self.loss_per_kw * gain * controls.charge_kw / 2, self.loss_per_kw * std**2 / 4
        if state == kernel.ENERGY:
            on_average, per_dc_kw = -inverter_kw - ohmic_kw, 1 - ohmic
        else:
            on_average = pack.conversion_heat * conversion_kw + ohmic_kw
            per_dc_kw = ohmic + pack.conversion_heat * (1 / gain - 1)
        linear = self._follows(state, pack.from_heat)
        drift, _ = kernel.respond(linear, on_average, np.ones((self.steps, 1), np.float32))
        response, variance = kernel.respond(linear, inverter_gain * per_dc_kw, self._bus.factor)
        for sun in self._suns:
            by_sun, more = kernel.respond(linear, per_dc_kw, sun.factor)
            response, variance = np.hstack((response, by_sun)), variance + more
        if state == kernel.CELL:
            response, variance = np.hstack((response, self._cell_by_air[0])), variance + self._cell_by_air[1]
        return Spread(drift[:, 0].astype(float), np.sqrt(variance), response)

    def _conversion(self, charge_kw: Floats, std: Floats) -> tuple[Floats, Floats]:
        """For a normal AC power: the mean DC power per kW more of it, and the loss that its scatter adds."""
        pack, deviations = self.pack, charge_kw / np.maximum(std, 1e-9)
        charging, distance = ndtr(deviations), np.abs(deviations)
        reversed_kw = std * (np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance))
        gain = charging * pack.charge_gain + (1 - charging) * pack.discharge_gain
        return gain, (pack.discharge_gain - pack.charge_gain) * reversed_kw

    def rays(self, limit: Limit, spread: Spread) -> Rays:
        """Rays suited to plans with about this spread. For others, their estimate is noisier but unbiased."""
        sources = (self._bus, self._air) if limit.state == kernel.CELL else (self._bus,)
        count = MOST_RAYS if len(limit.steps) > 1 else FINAL_RAYS
        return cast_rays([*sources, *self._suns], spread.within(limit), count if spread.std.any() else FEWEST_RAYS)

    def estimates(
        self, asked: Sequence[tuple[Limit, Rays]], controls: Controls, *, by_controls: bool = True
    ) -> list[Estimate]:
        """Without `by_controls`, the adjoint pass is skipped and those two derivatives are zero."""
        pack, start, inputs = self.pack, self.start.astype(np.float32), self.ray_inputs(controls)
        jobs = [(self.bounds(limit), limit.state, rays) for limit, rays in asked]

        def integrate(share: int) -> list[tuple[Floats, Floats]]:
            """One thread's part of every limit, so that threads meet only once."""
            parts = []
            for bounds, state, rays in jobs:
                blocks = rays.blocks * share // self._threads, rays.blocks * (share + 1) // self._threads
                along = rays.errors, blocks, rays.cdf, rays.reach
                parts.append(kernel.integrate(pack, start, inputs, bounds, state, *along, by_controls))
            return parts

        others = _pool(self._threads - 1).map(integrate, range(1, self._threads)) if self._threads > 1 else ()
        estimates = []
        for parts in zip(integrate(0), *others, strict=True):
            probabilities, gradients = map(np.concatenate, zip(*parts, strict=True))
            estimates.append(Estimate(float(probabilities.sum()) / len(gradients), *gradients.sum(0) / len(gradients)))
        return estimates

    def estimate(self, limit: Limit, rays: Rays, controls: Controls, *, by_controls: bool = True) -> Estimate:
        return self.estimates([(limit, rays)], controls, by_controls=by_controls)[0]

    def bounds(self, limit: Limit) -> Singles:
        """A lower and an upper row, with room for rounding."""
        slack, far = self.tolerance[limit.state], kernel.UNLIMITED
        return np.array([np.maximum(limit.lower - slack, -far), np.minimum(limit.upper + slack, far)], np.float32)
