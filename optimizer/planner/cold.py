"""No charging of cells that the plan's own path leaves too cold for it."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.assets.battery import COLD_RAMP_K
from optimizer.chance import kernel
from optimizer.chance.kernel import CELL, HEAT
from optimizer.chance.model import BatteryModel, Controls
from optimizer.planner.climate import Climate
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import Draft, Problem
from optimizer.planner.two_way import NEGLIGIBLE_KW

PAST_RAMP = 0.005  # of the rating; less is rounding
MOST_PREHEATINGS = 3
SPARE_K = 0.25  # above the ramp, for the little that the program has the temperature wrong
FAR_BELOW_K = 200.0


class ColdCharging:
    """The limit on charging is not concave in the temperature, so it is found in rounds.

    Where a round charges cold cells, the heater is asked to warm them first. Where there is none, or that was not
    enough, each step is capped at what its temperature allows. Warm cells add nothing to the program.
    """

    def __init__(
        self, problem: Problem, model: BatteryModel, climate: Climate, columns: tuple[Indices, Indices], price: float
    ) -> None:
        """`columns` are those of the charging power and the cells' temperature. `price` is for a kelvin too few."""
        self._problem, self._battery, self._model, self._climate = problem, problem.system.storage, model, climate
        (self._charge, self._cell_c), self._price = columns, price
        self._warm_c = model.freezing_c + COLD_RAMP_K
        self.caps_kw: Floats = np.full(problem.steps, np.inf)
        self._cap_rows: Indices | None = None
        self._preheating: Hinges | None = None
        self._preheated = np.full(problem.steps, False)
        self._preheatings_left = MOST_PREHEATINGS if climate.can_heat else 0

    def anticipate(self, path: Floats, charge_kw: Floats) -> None:
        """If a guessed `path` gets cold, cap the steps that stay so even with the heater flat out."""
        if self._gets_cold(path):
            self._cap(self._allowed_kw(Controls(charge_kw, self._climate.reach_kw(self._climate.usual_kw)[0])))

    def review(self, controls: Controls, path: Floats, draft: Draft) -> None:
        if not self._gets_cold(path):
            return
        allowed_kw = self._allowed_kw(controls)
        slack_kw = np.where(allowed_kw > 0, PAST_RAMP * self._battery.charge_max_kw, NEGLIGIBLE_KW)
        past = np.minimum(controls.charge_kw, self.caps_kw) > allowed_kw + slack_kw
        if not past.any():
            return
        draft.settled = False
        draft.shortfall += float((controls.charge_kw - allowed_kw).max()) / self._battery.charge_max_kw
        if self._preheatings_left and (past & ~self._preheated).any():
            self._preheat(past)
        else:
            self._cap(allowed_kw)

    def _gets_cold(self, path: Floats) -> bool:
        return bool(min(self._model.start[CELL], path[CELL].min()) < self._warm_c)

    def _allowed_kw(self, controls: Controls) -> Floats:
        """The limit in each step, if the controller has kept to it before: a refused charge makes no heat either."""
        battery, states, allowed_kw = self._battery, self._model.start, np.empty(self._problem.steps)
        for step, (charge_kw, cooling_kw, ambient_c) in enumerate(self._model.inputs(controls)):
            share = float(self._model.charge_shares(states[CELL]))
            for limit_kw in (share * battery.charge_max_kw if share < 1 else np.inf, 0.0):
                inputs = np.array([[min(charge_kw, limit_kw), cooling_kw, ambient_c]])
                allowed_kw[step], after = limit_kw, kernel.roll(self._model.pack, states, inputs)[:HEAT, 0].copy()
                if after[CELL] > self._model.freezing_c:  # or else they freeze within the step
                    break
            states = after
        return allowed_kw

    def _cap(self, allowed_kw: Floats) -> None:
        program, self.caps_kw = self._problem.program, np.minimum(self.caps_kw, allowed_kw)
        if self._cap_rows is None:
            self._cap_rows = program.rows(self._problem.steps)
            program.add(self._cap_rows, self._charge, 1)
        program.set_sides(self._cap_rows, -np.inf, self.caps_kw)

    def _preheat(self, steps: np.ndarray) -> None:
        """Have the cells above the ramp at the start and the end of these steps."""
        self._preheatings_left -= 1
        self._preheated |= steps
        ends = self._preheated | np.append(self._preheated[1:], False)
        self._preheating = self._preheating or Hinges(self._problem.program, self._cell_c, 1)
        self._preheating.set(self._warm_c + np.where(ends, SPARE_K, -FAR_BELOW_K)[None], np.array([-self._price]))
