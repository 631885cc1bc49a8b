"""The kernel's method in NumPy, vectorised across all rays: the same rays, precision, passes and adjoint."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.chance import kernel
from optimizer.chance.model import BatteryModel, Controls, Estimate, Limit
from optimizer.chance.rays import Rays

Array = NDArray[Any]
F32 = np.float32


class NumpyKernel:
    def __init__(self, model: BatteryModel, limit: Limit, rays: Rays) -> None:
        self._model, self._limit, self._rays = model, limit, rays
        # The AC bus, the air and DC-coupled PV. Where one of the last two is absent, its rows are never read.
        rows = np.concatenate(rays.errors[[0, int(limit.state == kernel.CELL), -1]], axis=1)
        self._rows = np.concatenate((rows, -rows), axis=2)
        self._count, self._thermal = self._rows.shape[2], limit.state == kernel.CELL
        slack = model.tolerance[limit.state]
        self._bounds = np.clip([limit.lower - slack, limit.upper + slack], -1e9, 1e9).astype(F32)
        pack = model.pack
        self._decay = np.array([pack.from_cell, pack.from_enclosure]).T
        self._sources = np.array([pack.from_heat, pack.from_cooling, pack.from_ambient])[:, :, None]

    def estimate(self, controls: Controls) -> Estimate:
        inputs = self._model.ray_inputs(controls)
        ends, steps, tape = self._sweep(inputs, np.zeros(self._count, F32))
        tapes = [tape, tape]
        sought = (kernel.ENTRY, kernel.EXIT) if ends[kernel.ENTRY].max() > 0 else (kernel.EXIT,)
        for end in sought:
            for _ in range(kernel.MAX_PASSES):
                radius = np.clip(ends[end], 0, self._rays.reach)
                found, at, tapes[end] = self._sweep(inputs, radius)
                ends[end], steps[end] = found[end], at[end]
                if np.abs(self._radial(ends[end])[0] - self._radial(radius)[0]).mean() < kernel.TOLERANCE:
                    break
        mass, density = self._radial(ends)
        inside, gradient = mass[1] > mass[0], np.zeros((4, len(inputs)))
        for end in sought:
            by_limit = (2 * end - 1) * inside * density[end] * tapes[end][steps[end], 3, np.arange(self._count)]
            gradient[0] += np.bincount(steps[end], np.minimum(by_limit, 0), len(inputs))
            gradient[1] += np.bincount(steps[end], np.maximum(by_limit, 0), len(inputs))
            gradient[2:] += self._adjoint(tapes[end], steps[end], -by_limit.astype(F32))
        return Estimate(float(np.mean(inside * (mass[1] - mass[0]))), *gradient / self._count)

    def _radial(self, radius: Array) -> tuple[Array, Array]:
        cdf, reach = self._rays.cdf, self._rays.reach
        position = np.clip(radius, 0, reach).astype(float) * (len(cdf) - 1) / reach
        index = np.minimum(position.astype(int), len(cdf) - 2)
        rise = cdf[index + 1] - cdf[index]
        return cdf[index] + rise * (position - index), rise * (len(cdf) - 1) / reach * (radius > 0) * (radius < reach)

    def _charge(self, energy: Array, bus: Array) -> tuple[Array, ...]:
        pack = self._model.pack
        gain = np.where(bus > 0, pack.charge_gain, pack.discharge_gain)
        dc = gain * bus
        midpoint = (energy + pack.step_h / 2 * dc) * pack.per_full_kwh
        held = np.minimum(np.maximum(midpoint, 0), 1)
        c0, c1, c2, c3 = pack.loss
        root = np.sqrt(np.maximum(1 + (c0 + held * (c1 + held * (c2 + held * c3))) * dc, 1e-4))
        stored = 2 * dc / (1 + root)
        slope = (c1 + held * (2 * c2 + held * (3 * c3))) * (held == midpoint)
        by_energy = stored * stored * slope * (-pack.per_full_kwh / 4) / root
        return dc, gain, stored, gain * (1 / root + pack.step_h / 2 * by_energy), by_energy

    def _equivalent(self, planned: Array, sun: Array, ac_error: Array, sun_error: Array) -> tuple[Array, ...]:
        """The equivalent power beside DC-coupled PV, and its slopes by the AC error, the PV's error and the plan."""
        pack = self._model.pack

        def gain(power: Array) -> Array:
            return np.where(power > 0, pack.charge_gain, pack.discharge_gain)

        passed = gain(planned) * planned - sun
        ac = passed / gain(passed) + ac_error
        dc = gain(ac) * ac + sun + sun_error
        by_ac = gain(ac) / gain(dc)
        return dc / gain(dc), by_ac, 1 / gain(dc), by_ac * gain(planned) / gain(passed)

    def _sweep(self, inputs: Array, radius: Array) -> tuple[Array, Array, Array]:
        pack, count, start = self._model.pack, self._count, self._model.start.astype(F32)
        energy, tangent = np.full(count, start[0]), np.zeros(count, F32)
        warmth, warmth_tangent = np.repeat(start[1:, None], count, axis=1), np.zeros((2, count), F32)
        ends, steps = np.repeat(np.array([[-1e30], [1e30]], F32), count, axis=1), np.zeros((2, count), int)
        tape, (by_heat, by_cooling, by_air) = np.zeros((len(inputs), 4, count), F32), self._sources
        for t, (offset, ac_direction, air_offset, air_direction, sun_offset, sun_direction) in enumerate(self._rows):
            bus, direction, by_plan = inputs[t, 0] + offset + radius * ac_direction, ac_direction, None
            if inputs.shape[1] > kernel.SUN:
                errors = offset + radius * ac_direction, sun_offset + radius * sun_direction
                bus, by_ac, by_sun, by_plan = self._equivalent(inputs[t, 0], inputs[t, kernel.SUN], *errors)
                direction = by_ac * ac_direction + by_sun * sun_direction
            dc, gain, stored, by_bus, by_energy = self._charge(energy, bus)
            tape[t, 0], tape[t, 1] = by_bus, by_energy
            carried = by_energy * tangent
            energy += pack.step_h * stored
            tangent += pack.step_h * (by_bus * direction + carried)
            value, slope = energy, tangent
            if self._thermal:
                heat = dc - stored + pack.conversion_heat * (bus - dc)
                tape[t, 2] = gain - by_bus + pack.conversion_heat * (1 - gain)
                air = inputs[t, 2] + air_offset + radius * air_direction
                warmth = self._decay @ warmth + by_heat * heat + by_cooling * inputs[t, 1] + by_air * air
                warmth_tangent = self._decay @ warmth_tangent + by_air * air_direction
                warmth_tangent += by_heat * (tape[t, 2] * direction - carried)
                value, slope = warmth[0], warmth_tangent[0]
            if by_plan is not None:
                tape[t, [0, 2]] *= by_plan
            if np.isfinite(self._limit.lower[t]) or np.isfinite(self._limit.upper[t]):
                tape[t, 3] = rate = 1 / np.where(np.abs(slope) > 1e-20, slope, F32(1e-20))
                to_lower, to_upper = (self._bounds[0, t] - value) * rate, (self._bounds[1, t] - value) * rate
                first, last = np.minimum(to_lower, to_upper), np.maximum(to_lower, to_upper)
                steps[0][first > ends[0]], steps[1][last < ends[1]] = t, t
                ends[0], ends[1] = np.maximum(ends[0], first), np.minimum(ends[1], last)
        return ends + radius, steps, tape

    def _adjoint(self, tape: Array, step: Array, seed: Array) -> Array:
        step_h, gradient = self._model.pack.step_h, np.zeros((2, len(tape)))
        energy, warmth = np.zeros(self._count, F32), np.zeros((2, self._count), F32)
        for t in reversed(range(len(tape))):
            watched = warmth[0] if self._thermal else energy
            watched += seed * (step == t)
            gradient[0, t], carried = step_h * energy @ tape[t, 0], step_h * energy
            if self._thermal:
                heat, cooling = self._sources[:2, :, 0] @ warmth
                gradient[:, t] += heat @ tape[t, 2], cooling.sum()
                carried, warmth = carried - heat, self._decay.T @ warmth
            energy += carried * tape[t, 1]
        return gradient
