"""A storage that starts outside its SOC band, as after a full charge or a blackout."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import MISSED_MARGIN, Draft, Problem
from optimizer.planner.two_way import NEGLIGIBLE_KW

ROUNDING = 1e-5  # of the capacity


class OutsideBand:
    """The controller charges no storage above its band, and discharges none below it.

    So one that starts outside may stay there, but moves only towards its band, and does not leave it again.
    That is not convex. The step of the return is taken from a solution that breaks the rule.
    """

    def __init__(
        self, problem: Problem, energy: Indices, outward: Indices, start_kwh: float, edge_kwh: float, full_kwh: float
    ) -> None:
        """`energy` and `outward` are columns. The second is the flow that leads away from the band's `edge_kwh`."""
        self._problem, self._energy, self._outward = problem, energy, outward
        self._start_kwh, self._edge_kwh, self._full_kwh = start_kwh, edge_kwh, full_kwh
        self._side = 1 if start_kwh > edge_kwh else -1
        self._returned: Hinges | None = None
        problem.on_new_schedule.append(self._release)

    def review(self, solution: Floats, draft: Draft) -> None:
        beyond_kwh = self._side * (np.append(self._start_kwh, solution[self._energy]) - self._edge_kwh)
        refused = (beyond_kwh[1:] > ROUNDING * self._full_kwh) & (solution[self._outward] > NEGLIGIBLE_KW)
        if refused.any():
            outside = beyond_kwh[0] + np.minimum(np.diff(beyond_kwh), 0).cumsum() > 0
            self._returned = self._returned or Hinges(self._problem.program, self._energy, 1)
            self._problem.program.set_bounds(self._outward[outside], 0, 0)
            self._hold_inside(~outside)
            draft.settled = False

    def _release(self) -> None:
        """Another schedule of the gensets may bring it back at another time."""
        self._hold_inside(np.full(self._problem.steps, False))

    def _hold_inside(self, steps: np.ndarray) -> None:
        """It is dearer than shedding, but soft, since a later round may find that the return cannot be so soon."""
        if self._returned:
            problem = self._problem
            price = 8 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh * (1 + len(problem.system.load))
            knots = np.where(steps, self._edge_kwh, self._start_kwh)
            self._returned.set(knots[None], np.array([self._side * price]))
