"""The battery in the linear program, and its correction by the nonlinear model."""

from collections.abc import Callable

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.assets import Battery, Thermal
from optimizer.chance.kernel import CELL, ENCLOSURE, ENERGY, HEAT
from optimizer.chance.model import BatteryModel, Controls
from optimizer.chance.recourse import ReactingBattery
from optimizer.nonlinear.envelopes import Lines
from optimizer.plan import Band
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir
from optimizer.planner.risk.fixed import FixedControls
from optimizer.planner.risk.reacting import Reacting
from optimizer.planner.risk.stance import Stance, Storage


class BatteryPart(Part):
    """The program holds the linear terms. Ohmic loss and heat come from rolling the last round's plan."""

    def __init__(
        self, problem: Problem, battery: Battery, reacting: Callable[..., ReactingBattery] = ReactingBattery
    ) -> None:
        self._problem, self._battery = problem, battery
        self.model = model = BatteryModel(problem.system, problem.outlook, problem.state)
        # Load is shed rather than take the battery below its band. The stance keeps it under the top.
        band_kwh = float(model.scale.energy_kwh(battery.soc_min)), battery.full_kwh
        self.reservoir = reservoir = Reservoir(problem, battery, float(model.start[ENERGY]), band_kwh)
        self._states, self._rows = {ENERGY: reservoir.energy}, {ENERGY: reservoir.rows}

        prices = {ENERGY: problem.penalty_per_kwh}
        self.cooling: Indices | None = None
        # What the gensets must give beyond the load: the cooling, and later the losses that the program leaves out.
        self.drain_kw = np.zeros(problem.steps)
        if thermal := battery.thermal:
            self._add_thermal(thermal)
            capacity_kj_per_k = thermal.cell_heat_capacity_kj_per_k + thermal.enclosure_heat_capacity_kj_per_k
            prices[CELL] = problem.penalty_per_kwh * capacity_kj_per_k / 3600 / thermal.cooling_cop

        self.cell_c = self._states.get(CELL)
        # What commitment is to count on: the most that it can take (a row), and give.
        self.limits_kw = np.array([reservoir.charge_max_kw, reservoir.discharge_max_kw])
        # What an outage may count on at each energy, where that is less than the rating.
        self.sure_kw: Lines | None = None
        limits_kw = np.array([-reservoir.discharge_max_kw, reservoir.charge_max_kw])
        recalled = "controls" in problem.hints.series
        charge_kw, cooling_kw = problem.hints.series.get("controls", (-problem.net_kw, self.drain_kw))
        guess = Controls(np.clip(charge_kw, *limits_kw), cooling_kw)
        path = model.roll(guess)
        storage = Storage(model, self._states, reservoir.flow.take, limits_kw, prices, guess, path, reacting)
        self.stance: Stance = (Reacting if problem.system.risk.recourse else FixedControls)(problem, storage)
        self._correct(path, self._loss_kw(guess.charge_kw, path) if recalled and battery.cells else 0.0)

    def _recur(self, state: int, weights: dict[int, float]) -> None:
        """state[t] - sum of weight * other[t - 1], on the left of the state's rows."""
        program, rows = self._problem.program, self._rows[state]
        program.add(rows, self._states[state], 1)
        program.basis.expect(rows, self._states[state])
        for other, weight in weights.items():
            program.add(rows[1:], self._states[other][:-1], -weight)

    def _add_thermal(self, thermal: Thermal) -> None:
        problem, program, pack = self._problem, self._problem.program, self.model.pack
        leak_kw = (
            (self.model.ambient_c - (thermal.min_c + thermal.max_c) / 2) * thermal.enclosure_conductance_w_per_k / 1000
        )
        self.drain_kw = np.clip(leak_kw / thermal.cooling_cop, 0, thermal.cooling_max_kw)
        if problem.controls_cooling:
            self.cooling = problem.power(
                self._battery, -1, thermal.cooling_max_kw, steering=3 * TIE_BREAK * problem.price_per_kwh
            )
        else:  # its own thermostat offsets the leak, whatever the plan would like
            self.cooling = problem.power(
                self._battery, -1, self.drain_kw, steering=-2 * MISSED_MARGIN * problem.steps * problem.price_per_kwh
            )
        for state in (CELL, ENCLOSURE):
            self._states[state] = program.columns(problem.steps, -np.inf)
            self._rows[state] = program.rows(problem.steps)
        for node, state in enumerate((CELL, ENCLOSURE)):
            self._recur(state, {CELL: float(pack.from_cell[node]), ENCLOSURE: float(pack.from_enclosure[node])})
            program.add(self._rows[state], self.cooling, -pack.from_cooling[node])

    def _roll(self, solution: Floats, controls: Controls) -> tuple[Controls, Floats]:
        """The controls as the stance is to judge them, and their path."""
        return controls, self.model.roll(controls)

    def _unplanned_loss_kw(self, solution: Floats, path: Floats) -> Floats:
        return self._loss_kw(-self.reservoir.flow.net_kw(solution), path)

    def _loss_kw(self, power_kw: Floats, path: Floats) -> Floats:
        """What `path` loses beyond the efficiencies in the program's rows."""
        battery = self._battery
        dc_kw = power_kw * np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        return np.asarray(dc_kw - np.diff(path[ENERGY], prepend=self.model.start[ENERGY]) / self._problem.step_h)

    def _correct(self, path: Floats, ohmic_kw: Floats | float) -> None:
        """Set the right-hand sides, so that the program reproduces the losses and the heat of `path`."""
        model, program, pack = self.model, self._problem.program, self.model.pack
        side = np.zeros(model.steps) - self._problem.step_h * ohmic_kw
        side[0] += model.start[ENERGY]
        program.set_sides(self._rows[ENERGY], side, side)
        if self._battery.thermal:
            for node, state in enumerate((CELL, ENCLOSURE)):
                side = pack.from_heat[node] * path[HEAT] + pack.from_ambient[node] * model.ambient_c
                side[0] += pack.from_cell[node] * model.start[CELL]
                side[0] += pack.from_enclosure[node] * model.start[ENCLOSURE]
                program.set_sides(self._rows[state], side, side)

    def review(self, solution: Floats, draft: Draft) -> None:
        model, battery = self.model, self._battery
        charge_kw = -self.reservoir.flow.net_kw(solution)
        cooling_kw = np.zeros_like(charge_kw) if self.cooling is None else solution[self.cooling]
        controls, path = self._roll(solution, Controls(charge_kw, cooling_kw))
        # Above the band, a program that charges and discharges at once would try again at every other step.
        self.reservoir.flow.review(solution, draft, path[ENERGY] > model.limits[0].upper + model.tolerance[ENERGY])
        ohmic_kw = self._unplanned_loss_kw(solution, path) * (battery.cells is not None)
        self._correct(path, ohmic_kw)
        self.drain_kw = cooling_kw + ohmic_kw

        draft.hints.series["controls"] = np.array([charge_kw, cooling_kw])
        draft.add(battery.series("kw"), -charge_kw)
        draft.add("cooling_kw", cooling_kw)
        for state, band in self.stance.review(solution, controls, path, draft).items():
            rows = np.vstack((path[state], band))
            name = battery.series("soc" if state == ENERGY else "cell_c")
            draft.series[name], low, high = model.scale.soc(rows) if state == ENERGY else rows
            draft.bands[name] = Band(low.round(6).tolist(), high.round(6).tolist())
        if battery.thermal:
            draft.add("ambient_c", model.ambient_c)
