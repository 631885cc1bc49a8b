"""The battery in the linear program, and its correction by the nonlinear model."""

import numpy as np
from scipy.special import ndtri

from optimizer.arrays import Floats, Indices
from optimizer.assets import Battery, Thermal
from optimizer.chance.kernel import CELL, ENCLOSURE, ENERGY, HEAT
from optimizer.chance.model import BatteryModel, Controls, Spread
from optimizer.plan import Band
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import TIE_BREAK, Draft, Part, Problem
from optimizer.planner.risk import ChanceConstraint, Holding, Steered

BAND_MARGINS = np.array([ndtri(0.05), ndtri(0.95)])
# Errors move the SOC least, and lose least, while the battery charges throughout. So where PV is curtailed
# anyway, a small price on charging faster than one, two and three deviations of the error spreads it out.
EVEN_CHARGING = np.array([0.002, 0.001, 0.0003])
# A margin of energy costs fuel, so cuts find it within a few rounds. Its holding price, as a share of the price of
# energy per hour, only breaks ties.
ENERGY_HOLDING = Holding(price=0.002, margins=(0.3, 1.0), grows_after_cuts=15)
# Cooling is nearly free, so cuts alone would take hundreds of rounds. The price is a multiple of the heat leak's.
CELL_HOLDING = Holding(price=8.0, margins=(0.4, 0.9, 1.6), grows_after_cuts=1)


class BatteryPart(Part):
    """The program holds the linear terms. Ohmic loss and heat come from rolling the last round's plan."""

    def __init__(self, problem: Problem, battery: Battery) -> None:
        self._problem, self._battery = problem, battery
        self._model = model = BatteryModel(problem.system, problem.outlook, problem.state)
        program, steps, step_h = problem.program, problem.steps, problem.step_h

        tie = TIE_BREAK * problem.price_per_kwh
        self._charge = problem.power(-1, battery.charge_max_kw, battery.charge_cost_per_kwh + 3 * tie)
        self._discharge = problem.power(1, battery.discharge_max_kw, battery.discharge_cost_per_kwh + 3 * tie)
        Hinges(program, self._charge, len(EVEN_CHARGING)).set(
            np.outer([1, 2, 3], model.bus_std), EVEN_CHARGING * step_h * problem.price_per_kwh
        )
        # Load is shed rather than take the battery below its band, or any lower if it starts there.
        floor_kwh = min(model.start[ENERGY], float(model.scale.energy_kwh(battery.soc_min)))
        self._states = {ENERGY: program.columns(steps, floor_kwh)}
        self._rows = {ENERGY: program.rows(steps)}
        self._recur(ENERGY, {ENERGY: 1.0})
        program.add(self._rows[ENERGY], self._charge, -step_h * battery.charge_efficiency)
        program.add(self._rows[ENERGY], self._discharge, step_h / battery.discharge_efficiency)

        price = problem.price_per_kwh
        steered = {ENERGY: Steered(self._states[ENERGY], price, price, ENERGY_HOLDING)}
        self._cooling: Indices | None = None
        if thermal := battery.thermal:
            self._add_thermal(thermal)
            price /= thermal.cooling_cop
            capacity_kwh_per_k = (thermal.cell_heat_capacity_kj_per_k + thermal.enclosure_heat_capacity_kj_per_k) / 3600
            leak_kw_per_k = thermal.enclosure_conductance_w_per_k / 1000
            steered[CELL] = Steered(self._states[CELL], price * capacity_kwh_per_k, price * leak_kw_per_k, CELL_HOLDING)

        surplus_kw = np.clip(problem.pv_kw - problem.load_kw, -battery.discharge_max_kw, battery.charge_max_kw)
        guess = Controls(surplus_kw, np.zeros(steps))
        spreads = self._spreads(guess)
        self._constraints = [
            ChanceConstraint(problem, model, limit, steered[limit.state], spreads[limit.state])
            for limit in model.limits
        ]
        self._correct(guess, model.roll(guess), scale=0.0)

    def _spreads(self, controls: Controls) -> dict[int, Spread]:
        return {state: self._model.spread(state, controls) for state in (ENERGY, CELL) if state in self._states}

    def _recur(self, state: int, weights: dict[int, float]) -> None:
        """state[t] - sum of weight * other[t - 1], on the left of the state's rows."""
        program, rows = self._problem.program, self._rows[state]
        program.add(rows, self._states[state], 1)
        for other, weight in weights.items():
            program.add(rows[1:], self._states[other][:-1], -weight)

    def _add_thermal(self, thermal: Thermal) -> None:
        problem, program, pack = self._problem, self._problem.program, self._model.pack
        self._cooling = problem.power(-1, thermal.cooling_max_kw, 3 * TIE_BREAK * problem.price_per_kwh)
        for state in (CELL, ENCLOSURE):
            self._states[state] = program.columns(problem.steps, -np.inf)
            self._rows[state] = program.rows(problem.steps)
        for node, state in enumerate((CELL, ENCLOSURE)):
            self._recur(state, {CELL: float(pack.from_cell[node]), ENCLOSURE: float(pack.from_enclosure[node])})
            program.add(self._rows[state], self._cooling, -pack.from_cooling[node])

    def _correct(self, controls: Controls, path: Floats, scale: float = 1.0) -> None:
        """Set the right-hand sides, so that the program reproduces `path` under `controls`."""
        model, battery, program = self._model, self._battery, self._problem.program
        pack, power_kw = model.pack, controls.charge_kw
        gain = np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        side = scale * (np.diff(path[ENERGY], prepend=model.start[ENERGY]) - self._problem.step_h * gain * power_kw)
        side[0] += model.start[ENERGY]
        program.set_sides(self._rows[ENERGY], side, side)
        if battery.thermal:
            for node, state in enumerate((CELL, ENCLOSURE)):
                side = pack.from_heat[node] * path[HEAT] + pack.from_ambient[node] * model.ambient_c
                side[0] += pack.from_cell[node] * model.start[CELL]
                side[0] += pack.from_enclosure[node] * model.start[ENCLOSURE]
                program.set_sides(self._rows[state], side, side)

    def review(self, solution: Floats, draft: Draft) -> None:
        model, battery = self._model, self._battery
        charge_kw, discharge_kw = solution[self._charge], solution[self._discharge]
        cooling_kw = np.zeros_like(charge_kw) if self._cooling is None else solution[self._cooling]
        controls = Controls(charge_kw - discharge_kw, cooling_kw)
        path = model.roll(controls)

        # The program can get rid of energy by charging and discharging at once. A battery cannot.
        both = np.minimum(charge_kw, discharge_kw) > 1e-6
        if both.any():
            lesser = np.where(controls.charge_kw > 0, self._discharge, self._charge)
            self._problem.program.set_bounds(lesser[both], 0, 0)
            draft.settled = False
        self._correct(controls, path)

        spreads = self._spreads(controls)
        for constraint in self._constraints:
            state = constraint.limit.state
            constraint.review(solution, controls, path[state], spreads[state], draft)

        draft.add(battery.series("kw"), -controls.charge_kw)
        draft.add("cooling_kw", cooling_kw)
        throughput = battery.charge_cost_per_kwh * charge_kw + battery.discharge_cost_per_kwh * discharge_kw
        draft.cost += self._problem.step_h * throughput.sum()
        for state, spread in spreads.items():
            quantiles = np.vstack((path[state], path[state] + spread.offsets(BAND_MARGINS)))
            name = battery.series("soc" if state == ENERGY else "cell_c")
            draft.series[name], low, high = model.scale.soc(quantiles) if state == ENERGY else quantiles
            draft.bands[name] = Band(low.round(6).tolist(), high.round(6).tolist())
        if battery.thermal:
            draft.add("ambient_c", model.ambient_c)
