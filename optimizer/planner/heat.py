"""The battery's power as a lever on its temperature, where the cooling is not enough; Henrion et al. (2024).

A plan that gets too hot is made again, under a cap on the battery's power in each step. The caps come from a copy of
the linear program in which the gensets are free of any schedule, and each step is allowed some heat. The cells must
keep their band even if all that heat is made. What the cheapest course leaves of it is shared evenly among the steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from optimizer.arrays import Floats, Indices
from optimizer.assets import Thermal
from optimizer.chance.kernel import CELL, ENERGY
from optimizer.chance.model import BatteryModel, Controls
from optimizer.plan import COOLING_GUARD_K
from optimizer.planner.climate import Climate, Temperatures
from optimizer.planner.hinges import Hinges
from optimizer.planner.memory import Hints
from optimizer.planner.problem import MISSED_MARGIN, Draft, Problem
from optimizer.planner.reservoir import Reservoir
from optimizer.planner.spinning import spinning_need_kw
from optimizer.program import Program

LIMITS = frozenset(("temperature", "final_temperature"))
# The margins that are tried in turn, as multiples of the level's normal quantile. With recourse, the first is enough
# wherever the battery's power can yield to the heat that is measured.
REACTING_MARGINS, FIXED_MARGINS = (0.25, 1.25, 2.0), (1.25, 1.75, 2.25)
PIECES = 8  # of the heat as a function of the power
# These three are per kWh of heat, in units of the price of energy. A kWh through the battery makes about 0.1 of it.
SPARE_HEAT_WORTH = 0.2
HEAT_PRICE = 100.0  # beyond a limit. It buys fuel, but is worth no reserve
HOPELESS_PRICE = 1.0  # where even a battery at rest would be too hot. It buys no fuel, but slows what can be slowed
SPARE_K = 0.05  # for what the pieces and the mean resistance miss
PEAK_DEVIATIONS = 4.0  # of the net load, which a cap on discharging leaves room for
HOTTER_PER_K = 1e-3  # of two plans that surely miss the level, the cooler ranks first


class HeatCaps(NamedTuple):
    power_kw: Floats  # the most that the battery is to take (a row) and give in each step
    cell_c: float | None  # its power yields where the cells would get warmer. None if even rest would not help


def review_heat(problem: Problem, thermal: Thermal, cell_c: Floats, draft: Draft) -> None:
    """If `draft` misses a level for the heat, ask for a plan with the next margin. `cell_c` has its path and band."""
    if LIMITS.isdisjoint(draft.missed):
        return
    draft.shortfall += HOTTER_PER_K * float(np.maximum(cell_c[0] - thermal.max_c, 0).mean().round(2))
    too_hot = thermal.max_c - cell_c.max() < cell_c.min() - thermal.min_c or "final_temperature" in draft.missed
    tried = int(problem.hints.figures.get("heat_margins", 0))
    if too_hot and tried < (len(FIXED_MARGINS) if problem.system.risk.minds_errors else 1):
        draft.again = Hints(figures={"heat_margins": tried + 1})
        if (reserve := draft.series.get(problem.system.storage.series("reserve_soc"))) is not None:
            draft.again.series["reserve_soc"] = reserve


def find_heat_caps(
    problem: Problem, model: BatteryModel, reservoir: Reservoir, climate: Climate, guess: Controls
) -> HeatCaps | None:
    """None unless an earlier plan was too hot."""
    if "heat_margins" not in problem.hints.figures:
        return None
    battery, flow = problem.system.storage, reservoir.flow
    powers_kw = np.outer((battery.charge_max_kw, battery.discharge_max_kw), np.linspace(0, 1, PIECES + 1))
    heats_kw = _heat_kw(model, powers_kw)
    if not heats_kw.any():
        return None

    program = problem.program.copy()
    allowed = program.columns(problem.steps, 0, heats_kw.max())
    for columns, power_kw, heat_kw in zip((flow.take, flow.give), powers_kw, heats_kw, strict=True):
        slopes = np.diff(heat_kw) / np.diff(power_kw)
        sides = np.repeat(heat_kw[1:] - slopes * power_kw[1:], problem.steps)
        chords = program.rows(len(sides), sides, np.inf).reshape(PIECES, -1)
        program.add(chords, allowed, 1)
        program.add(chords, columns, -slopes[:, None])
    worth = SPARE_HEAT_WORTH * problem.price_per_kwh * problem.step_h / np.arange(1, PIECES + 1)
    knots = np.outer(heats_kw.max(axis=0)[1:], np.ones(problem.steps))
    Hinges(program, allowed, PIECES).set(knots, np.diff(worth, append=0))
    _keep_energy(problem, program, model, reservoir)
    can_hold = _keep_cool(problem, program, model, climate, guess, allowed)
    solution = program.solve()

    pairs = zip(heats_kw, powers_kw, strict=True)
    take_kw, give_kw = (np.interp(solution[allowed] + 1e-9, heat_kw, power_kw) for heat_kw, power_kw in pairs)
    if problem.full_charge:
        take_kw[problem.full_charge.finishing > 0] = battery.charge_max_kw
    take_kw = np.maximum(take_kw, problem.state.get(battery.series("least_charge_limit_kw"), 0.0))
    power_kw = np.array([take_kw, _bearable_kw(problem, model, climate, give_kw, solution[flow.give])])
    return HeatCaps(power_kw, battery.thermal.max_c - COOLING_GUARD_K / 4 if battery.thermal and can_hold else None)


def _heat_kw(model: BatteryModel, powers_kw: Floats) -> Floats:
    """At a row of charging powers, and a row of discharging powers."""
    pack = model.pack
    dc_kw = powers_kw * np.array([[pack.charge_gain], [pack.discharge_gain]], float)
    return np.asarray(pack.conversion_heat * np.abs(dc_kw - powers_kw) + model.loss_per_kw / 4 * dc_kw**2)


def _keep_energy(problem: Problem, program: Program, model: BatteryModel, reservoir: Reservoir) -> None:
    """The reserve, the final SOC and a full charge come before the temperature, and the load before all."""
    socs = [problem.hints.series.get("reserve_soc"), problem.full_charge.least_soc if problem.full_charge else None]
    wanted = [limit.lower for limit in model.limits if limit.state == ENERGY]
    wanted += [model.scale.energy_kwh(soc) for soc in socs if soc is not None]
    price = MISSED_MARGIN * problem.penalty_per_kwh
    Hinges(program, reservoir.energy, 1).set(np.max(wanted, axis=0, keepdims=True), np.array([-price]))


def _keep_cool(
    problem: Problem, program: Program, model: BatteryModel, climate: Climate, guess: Controls, heat: Indices
) -> bool:
    """Add the cells' temperature under this `heat`, with all the cooling there is. Returns whether rest would do."""
    risk, pack, none = problem.system.risk, model.pack, np.zeros(problem.steps)
    most_kw = climate.utmost_kw()
    cooling = program.columns(problem.steps, 0, most_kw)
    temperatures = Temperatures(program, model, [(cooling, pack.from_cooling), (heat, pack.from_heat)])
    temperatures.set_heat(none)
    program.set_cost(climate.terms[0][0], steering=-2 * problem.price_per_kwh * problem.step_h)  # it needs its power

    # With recourse, the caps bound the heat, so only the air can surprise.
    spread = model.spread(CELL, guess)
    drift, std = (none, model.cell_std_by_air) if risk.recourse else (spread.drift, spread.std)
    multiple = (REACTING_MARGINS if risk.recourse else FIXED_MARGINS)[int(problem.hints.figures["heat_margins"]) - 1]
    limits = [limit for limit in model.limits if limit.state == CELL]
    margins = [(drift + multiple * ndtri(limit.level) * std) * risk.minds_errors for limit in limits]
    spare_k = COOLING_GUARD_K / 2 if risk.recourse else SPARE_K
    safe_c = np.min([limit.upper - margin for limit, margin in zip(limits, margins, strict=True)], axis=0)
    tops_c = limits[0].upper - spare_k, safe_c - spare_k

    resting_c = model.roll(Controls(none, most_kw))[CELL]
    # What a kWh of heat in the first step adds to the temperatures of all steps.
    carried = np.array([pack.from_cell, pack.from_enclosure], float).T
    summed = np.linalg.solve(np.eye(2) - carried, np.eye(2) - np.linalg.matrix_power(carried, problem.steps))
    warming_k = (summed @ pack.from_heat)[0] / problem.step_h
    dear, cheap = np.array([HEAT_PRICE, HOPELESS_PRICE]) * problem.price_per_kwh / warming_k
    prices = [dear if _can_hold(resting_c, top_c) else cheap for top_c in tops_c]
    coldest_c = np.minimum(limits[0].lower + spare_k + margins[0] * (not risk.recourse), tops_c[1])
    Hinges(program, temperatures.columns[CELL], 3).set(np.array([*tops_c, coldest_c]), np.array([*prices, -dear]))
    return _can_hold(resting_c, tops_c[0])


def _can_hold(resting_c: Floats, top_c: Floats) -> bool:
    """Whether a battery at rest gets below `top_c`, and then stays there."""
    over = resting_c > top_c
    return not over[np.argmin(over) :].any()


def _bearable_kw(problem: Problem, model: BatteryModel, climate: Climate, cap_kw: Floats, given_kw: Floats) -> Floats:
    """A cap on discharging puts no light out. Nor does it start a genset where the battery's `given_kw` need none."""
    supplies_kw = sum((supply.firm_kw for supply in problem.supplies), np.zeros(problem.steps))
    drain_kw = climate.drawn_kw(climate.utmost_kw())
    peak_kw = problem.net_kw + drain_kw + PEAK_DEVIATIONS * model.bus_std - supplies_kw
    peak_kw = np.maximum(peak_kw, spinning_need_kw(problem, drain_kw, np.zeros(problem.steps)))
    no_genset = given_kw + supplies_kw >= problem.net_kw
    would_start = no_genset & ((peak_kw > cap_kw) | (supplies_kw == 0))
    return np.where(would_start, model.battery.discharge_max_kw, np.maximum(cap_kw, peak_kw - problem.gensets_kw))
