"""A battery that is planned on its charge model: first by the linear program, and then by its refinement."""

from dataclasses import replace
from functools import partial

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Battery
from optimizer.chance.kernel import ENERGY
from optimizer.chance.model import Controls
from optimizer.nonlinear.envelopes import Lines
from optimizer.nonlinear.linear import Place
from optimizer.nonlinear.model import Course, charge_model
from optimizer.nonlinear.reacting import ReactingCells
from optimizer.planner.parts.battery import BatteryPart
from optimizer.planner.power_limits import LINES, PowerLimits
from optimizer.planner.problem import Draft, Problem, Rounds
from optimizer.planner.refinement import Refiner

PAST_LIMIT = 5e-4  # of the rating; less is rounding
MATCHINGS = 12


class ChargePart(BatteryPart):
    """Every round is judged by the charge model, so that the linear plan too keeps the cells' limits."""

    def __init__(self, problem: Problem, battery: Battery) -> None:
        self._cells = cells = charge_model(battery, problem.step_h)
        self._start_soc = problem.state.get(battery.series("soc"), battery.initial_soc)
        super().__init__(problem, battery, partial(ReactingCells, cells.table))
        reservoir, table = self.reservoir, cells.table
        self._limits = PowerLimits(problem, reservoir, table)
        self.limits_kw = np.minimum(self.limits_kw, self._limits.highest_kw)

        above = table.energy_kwh > reservoir.floor_kwh - table.energy_kwh[1]
        if table.give_kw[above].min() < battery.discharge_max_kw:
            sure = Lines.below(table.energy_kwh[above], np.minimum.accumulate(table.give_kw[above][::-1])[::-1], LINES)
            # Resting is always allowed.
            self.sure_kw = Lines(sure.slopes, np.maximum(sure.intercepts, -sure.slopes * reservoir.floor_kwh))

        self._refining = False
        self._last: tuple[Floats, Course]

    def _roll(self, solution: Floats, controls: Controls) -> tuple[Controls, Floats]:
        """The kernel knows neither the surface nor the inverter's curve. So it is given the powers at which it
        follows the charge model's path, and adds the forecast errors to those."""
        cells, battery = self._cells, self._battery
        spared_kw = np.minimum(solution[self._spared], cells.standby_kw)
        course = cells.roll(self._start_soc, cells.dc_kw(-controls.charge_kw) - spared_kw)
        self._last, energy_kwh = (solution, course), cells.scale.energy_kwh(course.soc[1])
        for _ in range(MATCHINGS):
            path, charge_kw = self.model.roll(controls), controls.charge_kw
            gain = np.where(charge_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
            lacking_kw = np.diff(energy_kwh - path[ENERGY], prepend=0) / self._problem.step_h
            controls = replace(controls, charge_kw=charge_kw + lacking_kw / gain)
        path[ENERGY] = energy_kwh
        return controls, path

    def _unplanned_loss_kw(self, solution: Floats, path: Floats) -> Floats:
        spared_kw = np.minimum(solution[self._spared], self._cells.standby_kw)
        return super()._unplanned_loss_kw(solution, path) + spared_kw

    def review(self, solution: Floats, draft: Draft) -> None:
        super().review(solution, draft)
        (_, course), battery = self._last, self._battery
        draft.add(battery.series("cell_v"), course.voltage_v[1])
        draft.add(battery.series("cell_a"), course.current_a[1])
        if self.reservoir.inverter and battery.inverter:
            self.reservoir.inverter.follow_curve(self._cells.dc_kw, solution, draft)

        most_kw = self._cells.limits_kw(self._cells.scale.energy_kwh(course.soc[0]))
        flows_kw = solution[self._limits.flows]
        # Commitment learns of a limit where the plan presses against it.
        self.limits_kw = np.where(flows_kw >= 0.99 * most_kw, np.minimum(self.limits_kw, most_kw), self.limits_kw)
        past = (flows_kw - most_kw) / max(battery.charge_max_kw, battery.discharge_max_kw)
        if past.max() > PAST_LIMIT and not self._refining:
            self._limits.tighten(flows_kw, most_kw)
            draft.settled = False
            draft.shortfall += past.max()

    def refine(self, draft: Draft, rounds: Rounds) -> Draft:
        self._refining = True
        reservoir, (take, give) = self.reservoir, self._limits.flows
        place = Place(
            reservoir.start_kwh, take, give, self._spared, reservoir.energy, reservoir.rows, self._limits.rows
        )
        return Refiner(self._problem, place, self._cells, lambda: self._last).improve(draft, rounds)
