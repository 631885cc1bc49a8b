"""A battery that takes every forecast error, under controls that are fixed in advance."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from optimizer.arrays import Floats, Singles
from optimizer.chance import kernel
from optimizer.chance.physics import EnergyScale, make_pack
from optimizer.chance.rays import Rays, cast_rays
from optimizer.forecast.outlook import Outlook, square_root
from optimizer.plan import State
from optimizer.system import System

BAND_RAYS = 2048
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
    cooling_kw: Floats


@dataclass(frozen=True)
class Spread:
    """A normal approximation to how a state scatters around its path."""

    drift: Floats
    std: Floats
    response: Floats  # to first order, the state at each step per unit of each standard normal error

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
        self.pack = make_pack(battery, system.planning.step_h)
        cell_c = state.get(battery.series("cell_c"), battery.thermal.start_c if battery.thermal else 0.0)
        energy_kwh = self.scale.energy_kwh(state.get(battery.series("soc"), battery.initial_soc))
        self.start = np.array([energy_kwh, cell_c, state.get(battery.series("enclosure_c"), cell_c)])
        self.limits = self._limits(system)
        # How far past a limit a state may lie from rounding alone.
        self.tolerance = {kernel.ENERGY: 2e-5 * battery.full_kwh, kernel.CELL: 2e-3}

        powers = [outlook.covariance[asset.series("kw")] for asset in (*system.load, *system.renewables)]
        covariance = np.sum(powers, axis=0)
        if system.grid and not system.risk.recourse:  # while it is there, the grid takes the errors
            steps_out = system.grid.steps_out(state, system.planning.step_h, system.risk.minds_outages)
            islanded = np.arange(self.steps) < steps_out
            covariance *= np.outer(islanded, islanded)
        bus, air = square_root(covariance), np.zeros((self.steps, 0))
        self.ambient_c = np.zeros(self.steps)
        if battery.thermal:
            self.ambient_c, air = outlook.mean["ambient_c"], square_root(outlook.covariance["ambient_c"])
        # Both act on one standard normal vector. Its spare last entry keeps it from being empty.
        self._bus_factor = np.pad(bus, ((0, 0), (0, air.shape[1] + 1)))
        self._ambient_factor = np.pad(air, ((0, 0), (bus.shape[1], 1)))
        self.bus_std = np.linalg.norm(bus, axis=1)
        self.loss_per_kw = float(np.polyval(self.pack.loss[::-1], 0.5))
        self._threads = system.planning.threads

    @cached_property
    def _cell_by_air(self) -> Floats:
        return kernel.respond(self.pack, self.pack.from_ambient, self._ambient_factor)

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

    def inputs(self, controls: Controls) -> Floats:
        return np.column_stack((controls.charge_kw, controls.cooling_kw, self.ambient_c))

    def roll(self, controls: Controls) -> Floats:
        """The path if the forecast comes true; see `kernel.roll`."""
        return kernel.roll(self.pack, self.start, self.inputs(controls))

    def _response(self, state: int, controls: Controls) -> Floats:
        pack = self.pack
        charging = ndtr(controls.charge_kw / np.maximum(self.bus_std, 1e-9))
        gain = charging * pack.charge_gain + (1 - charging) * pack.discharge_gain
        ohmic = self.loss_per_kw * gain**2 * controls.charge_kw / 2
        if state == kernel.ENERGY:
            return np.cumsum((pack.step_h * (gain - ohmic))[:, None] * self._bus_factor, axis=0)
        heat = ohmic + pack.conversion_heat * (1 - gain)
        return kernel.respond(pack, pack.from_heat, heat[:, None] * self._bus_factor) + self._cell_by_air

    def spread(self, state: int, controls: Controls) -> Spread:
        """Errors raise the losses on average: they turn charging into discharging and back, and add to I^2."""
        pack, std = self.pack, self.bus_std
        distance = np.abs(controls.charge_kw) / np.maximum(std, 1e-9)
        reversed_kw = std * (np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance))
        conversion_kw = (pack.discharge_gain - pack.charge_gain) * reversed_kw
        ohmic_kw = self.loss_per_kw * std**2 / 4
        if state == kernel.ENERGY:
            drift = -pack.step_h * np.cumsum(conversion_kw + ohmic_kw)
        else:
            heat_kw = pack.conversion_heat * conversion_kw + ohmic_kw
            drift = kernel.respond(pack, pack.from_heat, heat_kw.reshape(-1, 1)).ravel()
        response = self._response(state, controls)
        return Spread(drift, np.sqrt(np.einsum("ij,ij->i", response, response)), response)

    def rays(self, limit: Limit, spread: Spread) -> Rays:
        """Rays suited to plans with about this spread. For others, their estimate is noisier but unbiased."""
        response = spread.response[limit.steps]
        air = self._ambient_factor * (limit.state == kernel.CELL)
        count = BAND_RAYS if len(response) > 1 else FINAL_RAYS
        return cast_rays(self._bus_factor, air, response, count if self.bus_std.any() or air.any() else FEWEST_RAYS)

    def estimate(self, limit: Limit, rays: Rays, controls: Controls, *, by_controls: bool = True) -> Estimate:
        """Without `by_controls`, the adjoint pass is skipped and those two derivatives are zero."""
        slack = self.tolerance[limit.state]
        bounds = np.clip([limit.lower - slack, limit.upper + slack], -kernel.UNLIMITED, kernel.UNLIMITED)
        start, inputs, bounds = (part.astype(np.float32) for part in (self.start, self.inputs(controls), bounds))

        def integrate(blocks: Singles) -> tuple[Floats, Floats]:
            return kernel.integrate(
                self.pack, start, inputs, bounds, limit.state, blocks, rays.cdf, rays.reach, by_controls
            )

        if (threads := min(self._threads, len(rays.blocks))) > 1:
            ours, *others = np.array_split(rays.blocks, threads)
            theirs = _pool(self._threads - 1).map(integrate, others)
            probabilities, gradients = map(np.concatenate, zip(integrate(ours), *theirs, strict=True))
        else:
            probabilities, gradients = integrate(rays.blocks)
        return Estimate(float(probabilities.mean()), *gradients.mean(axis=0))
