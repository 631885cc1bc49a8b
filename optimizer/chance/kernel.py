"""The compiled kernel: the battery's model, rolled along the mean path and along rays.

The model and the spherical-radial decomposition are those of Henrion, Hömberg and Kliche (2024),
sections 2.2 and 4. All compiled code that shares the model is in this file, because Numba's disk cache
does not notice a change in a function that it inlined from another.

Rays run side by side in single precision, so that each innermost loop becomes vector instructions.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Singles

LANES = 64
MAX_PASSES = 6
# Newton's method stops once a pass moves a ray's probability by less than this, on average.
TOLERANCE = 5e-4
UNLIMITED = 1e9

# A bare literal would widen the arithmetic to double precision.
F32 = np.float32
ZERO, HALF, ONE, TWO = F32(0), F32(0.5), F32(1), F32(2)
FLAT, FAR = F32(1e-20), F32(1e30)

# Columns of `inputs`, then the rows of a block of rays at one step.
# SUN is there only with DC-coupled PV. A block then ends with an offset and a direction for it.
BUS, COOLING, AMBIENT, SUN = range(4)
BUS_OFFSET, BUS_DIRECTION, AMBIENT_OFFSET, AMBIENT_DIRECTION = range(4)
# Rows of the state. Each has its derivative along the ray STATES rows further on.
ENERGY, CELL, ENCLOSURE, HEAT, STATES = range(5)
# Rows of a ray's end: its radius, and the step whose limit sets it.
RADIUS, STEP = range(2)
ENTRY, EXIT = range(2)
# Rows of the tape at one step: three slopes from `_charge`, and d(radius)/d(this step's limit).
STORED_BY_BUS, STORED_BY_ENERGY, HEAT_BY_BUS, RADIUS_BY_LIMIT = range(4)
# Rows of the gradient.
BY_LOWER, BY_UPPER, BY_BUS, BY_COOLING = range(4)

Pair = tuple[F32, F32]

# Not the approximate reciprocals, which are no faster here and differ between makes of processor.
FASTMATH = {"contract", "reassoc", "nsz", "nnan", "ninf"}
compiled = njit(cache=True, fastmath=FASTMATH, error_model="numpy", nogil=True)
inlined = njit(inline="always", fastmath=FASTMATH, error_model="numpy")


class Pack(NamedTuple):
    """The constants of one step of the model. Each `Pair` is (cell, enclosure)."""

    step_h: F32
    charge_gain: F32  # DC power per AC power
    discharge_gain: F32
    conversion_heat: F32  # the share of the conversion loss that heats the cells
    per_full_kwh: F32
    loss: tuple[F32, F32, F32, F32]  # 4 R / (N V^2) in 1/kW, as a cubic in the share of energy held
    from_cell: Pair
    from_enclosure: Pair
    from_heat: Pair
    from_cooling: Pair
    from_ambient: Pair


@inlined
def _charge(pack: Pack, energy_kwh: F32, bus_kw: F32) -> tuple[F32, F32, F32, F32, F32]:
    """Power stored and heat made at AC charging power `bus_kw`, with the slopes of both.

    The state is the open-circuit energy, the integral of the voltage over the charge. It grows by V_oc I,
    where I solves P = (V_oc + R I) I (eq. 8). So the voltage curve enters through the ohmic loss alone,
    which is taken at the step's midpoint.

    Returns stored, heat, d(stored)/d(bus), d(stored)/d(energy) and d(heat)/d(bus).
    d(heat)/d(energy) is minus d(stored)/d(energy).
    """
    gain = pack.charge_gain if bus_kw > ZERO else pack.discharge_gain
    dc_kw = gain * bus_kw
    midpoint = (energy_kwh + HALF * pack.step_h * dc_kw) * pack.per_full_kwh
    held = min(max(midpoint, ZERO), ONE)
    c0, c1, c2, c3 = pack.loss
    loss = c0 + held * (c1 + held * (c2 + held * c3))
    loss_slope = (c1 + held * (TWO * c2 + held * F32(3) * c3)) * pack.per_full_kwh
    # The floor is the cells' maximum power point, which only absurdly distant points on a ray pass.
    root = np.sqrt(max(ONE + loss * dc_kw, F32(1e-4)))
    inverse = ONE / (root * (ONE + root))
    stored = TWO * dc_kw * root * inverse
    per_root = (ONE + root) * inverse
    by_energy = F32(-0.25) * stored * stored * per_root * (loss_slope if held == midpoint else ZERO)
    by_bus = gain * (per_root + HALF * pack.step_h * by_energy)
    heat = dc_kw - stored + pack.conversion_heat * (bus_kw - dc_kw)
    return stored, heat, by_bus, by_energy, gain - by_bus + pack.conversion_heat * (ONE - gain)


@inlined
def _warm(pack: Pack, cell: F32, enclosure: F32, heat: F32, cooling: F32, ambient: F32) -> Pair:
    """The two temperatures a step later (eq. 5, solved exactly for constant inputs)."""
    a, b, c, d, e = pack.from_cell, pack.from_enclosure, pack.from_heat, pack.from_cooling, pack.from_ambient
    return (
        a[0] * cell + b[0] * enclosure + c[0] * heat + d[0] * cooling + e[0] * ambient,
        a[1] * cell + b[1] * enclosure + c[1] * heat + d[1] * cooling + e[1] * ambient,
    )


@compiled
def roll(pack: Pack, start: Floats, inputs: Floats) -> Floats:
    """One path. Its rows: energy, cell and enclosure temperature after each step, and the step's heat."""
    path = np.empty((STATES, len(inputs)))
    energy, cell, enclosure = start
    for t in range(len(inputs)):
        bus, cooling, ambient = inputs[t]
        stored, heat, _, _, _ = _charge(pack, energy, bus)
        energy += pack.step_h * stored
        cell, enclosure = _warm(pack, cell, enclosure, heat, cooling, ambient)
        path[ENERGY, t], path[CELL, t], path[ENCLOSURE, t], path[HEAT, t] = energy, cell, enclosure, heat
    return path


@compiled
def respond(linear: Singles, weights: Floats, inputs: Singles) -> tuple[Singles, Floats]:
    """The first of two linear states after each step, for each column of weighted `inputs`; and each step's squares.

    `linear` has a row for each state, which follows from both states and from the input.
    """
    response, squares = np.empty_like(inputs), np.empty(len(inputs))
    first, second = np.zeros(inputs.shape[1], F32), np.zeros(inputs.shape[1], F32)
    a, b, c, d, e, f = linear.ravel()
    for t in range(len(inputs)):
        weight, total, row, into = F32(weights[t]), ZERO, inputs[t], response[t]
        for column in range(len(first)):
            one, two, given = first[column], second[column], weight * row[column]
            into[column] = first[column] = a * one + b * two + c * given
            second[column] = d * one + e * two + f * given
            total += into[column] * into[column]
        squares[t] = total
    return response, squares


@inlined
def _step_energy(pack: Pack, bus: F32, rays: Singles, radius: Singles, state: Singles, tape: Singles) -> None:
    for lane in range(LANES):
        direction = rays[BUS_DIRECTION * LANES + lane]
        energy, tangent = state[ENERGY * LANES + lane], state[(STATES + ENERGY) * LANES + lane]
        stored, heat, by_bus, by_energy, heat_by_bus = _charge(
            pack, energy, bus + rays[BUS_OFFSET * LANES + lane] + radius[lane] * direction
        )
        state[ENERGY * LANES + lane] = energy + pack.step_h * stored
        state[(STATES + ENERGY) * LANES + lane] += pack.step_h * (by_bus * direction + by_energy * tangent)
        state[HEAT * LANES + lane] = heat
        state[(STATES + HEAT) * LANES + lane] = heat_by_bus * direction - by_energy * tangent
        tape[STORED_BY_BUS * LANES + lane] = by_bus
        tape[STORED_BY_ENERGY * LANES + lane] = by_energy
        tape[HEAT_BY_BUS * LANES + lane] = heat_by_bus


@inlined
def _through_inverter(pack: Pack, bus: F32, sun: F32, rays: Singles, radius: Singles, into: Singles) -> None:
    """Errors on the AC bus pass the inverter, and those of DC-coupled PV do not; see optimizer/dc_bus.py.

    `into` gets three rows: an offset and a direction of the equivalent power, as it is at this radius, and its slope
    by the planned one, `bus`.
    """
    planned_gain = pack.charge_gain if bus > ZERO else pack.discharge_gain
    passed = planned_gain * bus - sun
    passed_gain = pack.charge_gain if passed > ZERO else pack.discharge_gain
    inverter, by_planned, sun_rows = passed / passed_gain, planned_gain / passed_gain, rays[len(rays) - 2 * LANES :]
    for lane in range(LANES):
        direction, sun_direction = rays[BUS_DIRECTION * LANES + lane], sun_rows[LANES + lane]
        ac_kw = inverter + rays[BUS_OFFSET * LANES + lane] + radius[lane] * direction
        gain = pack.charge_gain if ac_kw > ZERO else pack.discharge_gain
        dc_kw = gain * ac_kw + sun + sun_rows[lane] + radius[lane] * sun_direction
        per_dc = ONE / (pack.charge_gain if dc_kw > ZERO else pack.discharge_gain)
        slope = per_dc * (gain * direction + sun_direction)
        into[BUS_OFFSET * LANES + lane] = per_dc * dc_kw - bus - radius[lane] * slope
        into[BUS_DIRECTION * LANES + lane] = slope
        into[2 * LANES + lane] = per_dc * gain * by_planned


@inlined
def _step_temperatures(pack: Pack, cooling: F32, ambient: F32, rays: Singles, radius: Singles, state: Singles) -> None:
    for lane in range(LANES):
        direction = rays[AMBIENT_DIRECTION * LANES + lane]
        air = ambient + rays[AMBIENT_OFFSET * LANES + lane] + radius[lane] * direction
        cell, enclosure, heat = CELL * LANES + lane, ENCLOSURE * LANES + lane, HEAT * LANES + lane
        state[cell], state[enclosure] = _warm(pack, state[cell], state[enclosure], state[heat], cooling, air)
        cell, enclosure, heat = cell + STATES * LANES, enclosure + STATES * LANES, heat + STATES * LANES
        state[cell], state[enclosure] = _warm(pack, state[cell], state[enclosure], state[heat], ZERO, direction)


@inlined
def _narrow(t: F32, lower: F32, upper: F32, watched: Singles, old: Singles, new: Singles, tape: Singles) -> None:
    """Narrow each ray's interval to where this step's state, taken as linear, is within its limits.

    An update in place would compile to masked stores, which are several times slower.
    """
    for lane in range(LANES):
        value, slope = watched[lane], watched[STATES * LANES + lane]
        rate = ONE / (slope if abs(slope) > FLAT else FLAT)
        to_lower, to_upper = (lower - value) * rate, (upper - value) * rate
        first, last = min(to_lower, to_upper), max(to_lower, to_upper)
        entry, leave = ENTRY * 2 * LANES + lane, EXIT * 2 * LANES + lane
        old_first, first_step = old[entry], old[STEP * LANES + entry]
        old_last, last_step = old[leave], old[STEP * LANES + leave]
        new[entry], new[leave] = max(old_first, first), min(old_last, last)
        new[STEP * LANES + entry] = t if first > old_first else first_step
        new[STEP * LANES + leave] = t if last < old_last else last_step
        tape[RADIUS_BY_LIMIT * LANES + lane] = rate


@compiled
def _sweep(
    pack: Pack,
    start: Singles,
    inputs: Singles,
    limits: Singles,
    watch: int,
    block: Singles,
    radius: Singles,
    tape: Singles,
    ends: Singles,
) -> None:
    """Roll a block of rays at `radius`, and estimate from there where each enters and leaves the limits."""
    state = np.zeros(2 * STATES * LANES, F32)
    for row in range(3):
        state[row * LANES : (row + 1) * LANES] = start[row]
    ends[ENTRY, RADIUS], ends[EXIT, RADIUS], ends[:, STEP] = -FAR, FAR, ZERO
    turns, turn, watched = np.empty((2, ends.size), F32), 0, state[watch * LANES :]
    turns[0] = ends.ravel()
    has_sun, equivalent = inputs.shape[1] > SUN, np.empty(3 * LANES, F32)
    for t in range(len(inputs)):
        if has_sun:
            _through_inverter(pack, inputs[t, BUS], inputs[t, SUN], block[t], radius, equivalent)
            _step_energy(pack, inputs[t, BUS], equivalent, radius, state, tape[t])
            for lane in range(LANES):
                tape[t, STORED_BY_BUS * LANES + lane] *= equivalent[2 * LANES + lane]
                tape[t, HEAT_BY_BUS * LANES + lane] *= equivalent[2 * LANES + lane]
        else:
            _step_energy(pack, inputs[t, BUS], block[t], radius, state, tape[t])
        if watch == CELL:
            _step_temperatures(pack, inputs[t, COOLING], inputs[t, AMBIENT], block[t], radius, state)
        if limits[0, t] > -UNLIMITED or limits[1, t] < UNLIMITED:
            _narrow(F32(t), limits[0, t], limits[1, t], watched, turns[turn], turns[1 - turn], tape[t])
            turn = 1 - turn
    for end in range(2):
        for lane in range(LANES):
            ends[end, RADIUS, lane] = radius[lane] + turns[turn, end * 2 * LANES + lane]
            ends[end, STEP, lane] = turns[turn, (end * 2 + STEP) * LANES + lane]


@compiled
def _adjoint(pack: Pack, watch: int, tape: Singles, step: Singles, seed: Singles, sums: Singles) -> None:
    """The gradient of `seed` times the state at `step`. It is added to `sums`, by bus power and then by cooling."""
    dual = np.zeros(3 * LANES, F32)
    for t in range(int(step.max()), -1, -1):
        slopes, into, watched, now = tape[t], sums[t], dual[watch * LANES :], F32(t)
        for lane in range(LANES):
            watched[lane] += seed[lane] * F32(step[lane] == now)
        for lane in range(LANES):
            energy, cell, enclosure = dual[lane], dual[CELL * LANES + lane], dual[ENCLOSURE * LANES + lane]
            heat = pack.from_heat[0] * cell + pack.from_heat[1] * enclosure
            stored = pack.step_h * energy
            into[lane] += stored * slopes[STORED_BY_BUS * LANES + lane] + heat * slopes[HEAT_BY_BUS * LANES + lane]
            into[LANES + lane] += pack.from_cooling[0] * cell + pack.from_cooling[1] * enclosure
            dual[lane] = energy + (stored - heat) * slopes[STORED_BY_ENERGY * LANES + lane]
            dual[CELL * LANES + lane] = pack.from_cell[0] * cell + pack.from_cell[1] * enclosure
            dual[ENCLOSURE * LANES + lane] = pack.from_enclosure[0] * cell + pack.from_enclosure[1] * enclosure


@compiled
def _collect(sums: Singles, gradient: Floats) -> None:
    """Move the lanes' `sums` into `gradient`."""
    for t in range(len(sums)):
        by_bus, by_cooling, lanes = ZERO, ZERO, sums[t]
        for lane in range(LANES):
            by_bus += lanes[lane]
            by_cooling += lanes[LANES + lane]
        gradient[BY_BUS, t], gradient[BY_COOLING, t], lanes[:] = by_bus, by_cooling, ZERO


@inlined
def _gather(errors: Singles, first: int, block: Singles) -> None:
    for source in range(len(errors)):
        for t in range(len(block)):
            for part in range(2):
                row, into = errors[source, t, part, first:], block[t, (2 * source + part) * LANES :]
                for lane in range(LANES):
                    into[lane] = row[lane]


@inlined
def _negate(values: Singles) -> None:
    for index in range(len(values)):
        values[index] = -values[index]


@inlined
def _radial(cdf: Floats, reach: float, radius: float) -> tuple[float, float]:
    """The distribution function and the density of the radius, from a table that ends at `reach`."""
    if radius <= 0 or radius >= reach:
        return (0.0 if radius <= 0 else 1.0), 0.0
    per_radius = (len(cdf) - 1) / reach
    index = min(int(radius * per_radius), len(cdf) - 2)
    rise = cdf[index + 1] - cdf[index]
    return cdf[index] + rise * (radius * per_radius - index), rise * per_radius


@compiled
def integrate(
    pack: Pack,
    start: Singles,
    inputs: Singles,
    limits: Singles,
    watch: int,
    errors: Singles,
    blocks: tuple[int, int],
    cdf: Floats,
    reach: float,
    by_controls: bool,
) -> tuple[Floats, Floats]:
    """P(limits[0, t] <= state `watch` <= limits[1, t] at every step t), and its gradient (eq. 10 and 11).

    `errors` are those of `rays.Rays`, and `blocks` is a range of them, in units of LANES. Each block has a result of
    its own, so that their mean does not depend on how they are shared among threads.
    A ray is taken to be within the limits on one interval. It may start outside them, so both ends count.
    """
    steps, count = len(inputs), blocks[1] - blocks[0]
    gradients, totals = np.zeros((count, 4, steps)), np.zeros(count)
    tapes, sums = np.zeros((2, steps, 4 * LANES), F32), np.zeros((steps, 2 * LANES), F32)
    ends, found = np.empty((2, 2, LANES), F32), np.empty((2, 2, LANES), F32)
    radius, seeds = np.empty(LANES, F32), np.empty((2, LANES), F32)
    block = np.empty((steps, 2 * len(errors) * LANES), F32)
    for index in range(2 * count):
        if index % 2:
            _negate(block.ravel())
        else:
            _gather(errors, (blocks[0] + index // 2) * LANES, block)
        gradient, radius[:] = gradients[index // 2], ZERO
        _sweep(pack, start, inputs, limits, watch, block, radius, tapes[ENTRY], found)
        enters = found[ENTRY, RADIUS].max() > 0
        for end in range(ENTRY if enters else EXIT, EXIT + 1):
            for _ in range(MAX_PASSES):
                for lane in range(LANES):
                    radius[lane] = min(max(found[end, RADIUS, lane], 0.0), reach)
                _sweep(pack, start, inputs, limits, watch, block, radius, tapes[end], ends)
                found[end] = ends[end]
                moved = 0.0
                for lane in range(LANES):
                    before = _radial(cdf, reach, radius[lane])[0]
                    moved += abs(_radial(cdf, reach, found[end, RADIUS, lane])[0] - before)
                if moved < TOLERANCE * LANES:
                    break
        seeds[:] = ZERO
        for lane in range(LANES):
            before, entry_density = _radial(cdf, reach, found[ENTRY, RADIUS, lane])
            within, exit_density = _radial(cdf, reach, found[EXIT, RADIUS, lane])
            if within > before:
                totals[index // 2] += within - before
                for end, density in ((ENTRY, -entry_density), (EXIT, exit_density)):
                    t = int(found[end, STEP, lane])
                    by_limit = density * tapes[end, t, RADIUS_BY_LIMIT * LANES + lane]
                    gradient[BY_UPPER if by_limit > 0 else BY_LOWER, t] += by_limit
                    seeds[end, lane] = -by_limit
        if by_controls:
            for end in range(ENTRY if enters else EXIT, EXIT + 1):
                _adjoint(pack, watch, tapes[end], found[end, STEP], seeds[end], sums)
            if index % 2:
                _collect(sums, gradient)
    return totals / (2 * LANES), gradients / (2 * LANES)
