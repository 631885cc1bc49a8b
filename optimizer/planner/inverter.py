"""The first battery's inverter in the linear program, where it also carries DC-coupled PV; see optimizer/dc_bus.py."""

from collections.abc import Callable

import numpy as np

from optimizer.arrays import Floats
from optimizer.dc_bus import add_dc_power, to_dc_kw
from optimizer.planner.problem import MISSED_MARGIN, Draft, Problem
from optimizer.planner.two_way import TwoWay

SETTLED = 1e-4  # of the rating, by which the program may have the inverter's loss wrong


class SharedInverter:
    """`flow` is its power on the AC bus. It joins the battery's equivalent power, `cells`, to the DC bus."""

    def __init__(self, problem: Problem, cells: TwoWay) -> None:
        self._problem, self._cells, self._battery = problem, cells, problem.system.storage
        program, battery, rows = problem.program, self._battery, problem.feeders.dc_balance
        self.give_max_kw = np.full(problem.steps, battery.discharge_max_kw)
        self.flow = TwoWay(problem, battery, (self.give_max_kw, np.full(problem.steps, battery.ac_charge_max_kw)))
        add_dc_power(program, rows, battery, cells.give, cells.take, 1)
        add_dc_power(program, rows, battery, self.flow.give, self.flow.take, -1)
        program.basis.expect(rows, np.where(problem.net_kw > 0, cells.give, cells.take))

        # What a loss curve takes from the DC bus beyond the efficiencies. It is the last round's, and so is soft.
        self._curve_kw = np.zeros(problem.steps)
        if battery.inverter:
            price = 8 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh * (1 + len(problem.system.load))
            for sign in (1, -1):
                program.add(rows, program.columns(problem.steps, steering=price * problem.step_h), sign)

    def pv_kw(self, solution: Floats) -> Floats:
        """What the DC-coupled PV gives, after curtailment."""
        inverter_kw, cells_kw = (to_dc_kw(self._battery, flow.net_kw(solution)) for flow in (self.flow, self._cells))
        return np.asarray(np.maximum(inverter_kw - cells_kw + self._curve_kw, 0.0))

    def follow_curve(self, dc_kw: Callable[[Floats], Floats], solution: Floats, draft: Draft) -> None:
        """Have the next round reckon with the true conversion, at this round's powers."""
        problem, battery = self._problem, self._battery
        powers_kw = self.flow.net_kw(solution), self._cells.net_kw(solution)
        inverter_kw, cells_kw = (dc_kw(power_kw) - to_dc_kw(battery, power_kw) for power_kw in powers_kw)
        before_kw, self._curve_kw = self._curve_kw, inverter_kw - cells_kw
        draft.settled &= bool(np.abs(self._curve_kw - before_kw).max() <= SETTLED * battery.discharge_max_kw)
        side_kw = self._curve_kw - problem.feeders.dc_available_kw
        problem.program.set_sides(problem.feeders.dc_balance, side_kw, side_kw)
