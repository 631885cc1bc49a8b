"""The battery in the linear program, and its correction by the nonlinear model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Battery
from optimizer.chance.kernel import CELL, ENERGY, HEAT
from optimizer.chance.model import BatteryModel, Controls
from optimizer.chance.recourse import ReactingBattery
from optimizer.nonlinear.envelopes import Lines
from optimizer.plan import Band
from optimizer.planner.climate import Climate, Temperatures
from optimizer.planner.cold import ColdCharging
from optimizer.planner.heat import find_heat_caps, review_heat
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem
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
        # Load is shed rather than take the battery out of its band, which the controller would refuse.
        band_kwh = float(model.scale.energy_kwh(battery.soc_min)), float(model.scale.energy_kwh(battery.soc_max))
        self.reservoir = reservoir = Reservoir(problem, battery, float(model.start[ENERGY]), band_kwh)
        self._states = {ENERGY: reservoir.energy}

        prices = {ENERGY: problem.penalty_per_kwh}
        self.climate = Climate(problem, battery.thermal, model.ambient_c) if battery.thermal else None
        usual_kw = self.climate.usual_kw if self.climate else np.zeros(problem.steps)
        # What the gensets must give beyond the load: cooling or heating, and later the losses that the program lacks.
        self.drain_kw = self.climate.drawn_kw(usual_kw) if self.climate else usual_kw

        # What commitment is to count on: the most that it can take (a row), and give.
        self.limits_kw = np.array([reservoir.charge_max_kw, reservoir.discharge_max_kw])
        # What an outage may count on at each energy, where that is less than the rating.
        self.sure_kw: Lines | None = None
        limits_kw = np.array([-reservoir.discharge_max_kw, reservoir.charge_max_kw])
        recalled = "controls" in problem.hints.series
        charge_kw, cooling_kw = problem.hints.series.get("controls", (-problem.net_kw, usual_kw))
        guess = Controls(np.clip(charge_kw, *limits_kw), cooling_kw, problem.dc_pv_kw)
        path = model.roll(guess)

        self._cold: ColdCharging | None = None
        self._temperatures: Temperatures | None = None
        self._caps = caps = find_heat_caps(problem, model, reservoir, self.climate, guess) if self.climate else None
        if caps:
            reservoir.flow.narrow(caps.power_kw[1], caps.power_kw[0])
            self.limits_kw = np.minimum(self.limits_kw, caps.power_kw)
            limits_kw = np.array([-self.limits_kw[1], self.limits_kw[0]])
            guess = replace(guess, charge_kw=np.clip(charge_kw, *limits_kw))
            path = model.roll(guess)
        if self.climate and (thermal := battery.thermal):
            sources = [(columns, np.multiply(share, model.pack.from_cooling)) for columns, share in self.climate.terms]
            self._temperatures = Temperatures(problem.program, model, sources)
            self._states |= self._temperatures.columns
            capacity_kj_per_k = thermal.cell_heat_capacity_kj_per_k + thermal.enclosure_heat_capacity_kj_per_k
            prices[CELL] = problem.penalty_per_kwh * capacity_kj_per_k / 3600 / self.climate.worst_cop
            columns = reservoir.flow.take, self._states[CELL]
            self._cold = ColdCharging(problem, model, self.climate, columns, MISSED_MARGIN * prices[CELL])
            self._cold.anticipate(path, np.clip(-problem.net_kw, *limits_kw))
            limits_kw[1] = self.limits_kw[0] = np.minimum(limits_kw[1], self._cold.caps_kw)
        self.cell_c = self._states.get(CELL)

        cap_c = caps.cell_c if caps else None
        self.storage = Storage(
            model, self._states, reservoir.flow.take, limits_kw, prices, guess, path, reacting, self.climate, cap_c
        )
        self.stance: Stance = (Reacting if problem.system.risk.recourse else FixedControls)(problem, self.storage)
        if battery.cells:
            # The losses are the last round's. An empty battery that cannot charge is let off them, as a last resort.
            price = 4 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh * (1 + len(problem.system.load))
            self._spared = problem.program.columns(problem.steps, steering=price * problem.step_h)
            problem.program.add(reservoir.rows, self._spared, -problem.step_h)
        self._correct(path, self._loss_kw(guess.charge_kw, path) if recalled and battery.cells else 0.0)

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
        model, program = self.model, self._problem.program
        side = np.zeros(model.steps) - self._problem.step_h * ohmic_kw
        side[0] += model.start[ENERGY]
        program.set_sides(self.reservoir.rows, side, side)
        if self._temperatures:
            self._temperatures.set_heat(path[HEAT])

    def climate_kw(self, solution: Floats) -> Floats | float:
        """What the cooling and the heater take from the bus."""
        return self.climate.drawn_kw(self.climate.planned_kw(solution)) if self.climate else 0.0

    def review(self, solution: Floats, draft: Draft) -> None:
        model, battery = self.model, self._battery
        charge_kw = -self.reservoir.flow.net_kw(solution)
        cooling_kw = self.climate.planned_kw(solution) if self.climate else np.zeros_like(charge_kw)
        dc_pv_kw = self.reservoir.inverter.pv_kw(solution) if self.reservoir.inverter else 0.0
        controls, path = self._roll(solution, Controls(charge_kw, cooling_kw, dc_pv_kw))
        # Above the band, a program that charges and discharges at once would try again at every other step.
        self.reservoir.review(solution, draft, path[ENERGY] > model.limits[0].upper + model.tolerance[ENERGY])
        ohmic_kw = self._unplanned_loss_kw(solution, path) * (battery.cells is not None)
        self._correct(path, ohmic_kw)
        self.drain_kw = self.climate_kw(solution) + ohmic_kw
        if self.climate and self._cold:
            self.climate.review(solution, draft)
            self._cold.review(Controls(charge_kw, cooling_kw), path, draft)
            self.limits_kw[0] = np.minimum(self.limits_kw[0], self._cold.caps_kw)

        draft.hints.series["controls"] = np.array([charge_kw, cooling_kw])
        for state, band in self.stance.review(solution, controls, path, draft).items():
            rows = np.vstack((path[state], band))
            name = battery.series("soc" if state == ENERGY else "cell_c")
            draft.series[name], low, high = model.scale.soc(rows) if state == ENERGY else rows
            draft.bands[name] = Band(low.round(6).tolist(), high.round(6).tolist())
            if state == CELL and battery.thermal:
                draft.add("ambient_c", model.ambient_c)
                review_heat(self._problem, battery.thermal, rows, draft)
        if (caps := self._caps) and self._problem.system.risk.recourse:
            draft.add(battery.series("charge_cap_kw"), caps.power_kw[0])
            draft.add(battery.series("discharge_cap_kw"), np.minimum(caps.power_kw[1], battery.discharge_max_kw))
            if caps.cell_c is not None:
                draft.add(battery.series("cell_cap_c"), np.full(model.steps, caps.cell_c))
