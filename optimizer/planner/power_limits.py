"""The cells' power limits in the linear program. They follow the energy, and are not concave in it."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.nonlinear.bounds import safe_limit
from optimizer.nonlinear.envelopes import Lines
from optimizer.nonlinear.model import StepTable
from optimizer.planner.problem import MISSED_MARGIN, Problem
from optimizer.planner.reservoir import Reservoir

LINES = 3


class PowerLimits:
    """Every step begins under lines that lie above the limit. One that passes it gets lines that lie below.

    Those are soft, since they rule out the energies that allow no power at all, and the battery may be there. A step
    that still passes its limit gets a fixed cap. With caps alone, each round would drain the battery further, to a
    lower limit. Arrays have a row for taking and one for giving.
    """

    def __init__(self, problem: Problem, reservoir: Reservoir, table: StepTable) -> None:
        self._program, self._reservoir = problem.program, reservoir
        self._price = MISSED_MARGIN * problem.penalty_per_kwh * problem.step_h
        self.flows = np.array([reservoir.flow.take, reservoir.flow.give])
        above = table.energy_kwh > reservoir.floor_kwh - table.energy_kwh[1]
        energy_kwh, most_kw = table.energy_kwh[above], np.array([table.take_kw[above], table.give_kw[above]])
        self.highest_kw = most_kw.max(axis=1, keepdims=True)
        self._safe = [safe_limit(energy_kwh, row) for row in most_kw]
        self._guarded = np.tile(np.arange(problem.steps) == 0, (2, 1))  # the first step's energy is known

        self._caps = self._program.rows(self.flows.size, -np.inf, np.inf).reshape(self.flows.shape)
        self._program.add(self._caps, self.flows, 1)
        self.rows = self._caps.ravel()
        for side, row in enumerate(most_kw):
            self._add(side, np.arange(1, problem.steps), Lines.above(energy_kwh, row, LINES))
        self._first_kw = [np.interp(reservoir.start_kwh, energy_kwh, row) for row in most_kw]
        self._uncap()
        problem.on_new_schedule.append(self._uncap)

    def _add(self, side: int, steps: np.ndarray, lines: Lines) -> Indices:
        sides = np.repeat(lines.intercepts[:, None], len(steps), axis=1)
        rows = self._program.rows(sides.size, -np.inf, sides.ravel()).reshape(sides.shape)
        self._program.add(rows, self.flows[side, steps], 1)
        self._program.add(rows, self._reservoir.energy[steps - 1], -lines.slopes[:, None])
        self.rows = np.append(self.rows, rows)
        return rows

    def _uncap(self) -> None:
        self._caps_kw = np.full(self._caps.shape, np.inf)
        self._caps_kw[:, 0] = self._first_kw
        self._program.set_sides(self._caps, -np.inf, self._caps_kw)

    def tighten(self, flows_kw: Floats, most_kw: Floats) -> None:
        past = flows_kw > most_kw
        # The limit may be so low only because earlier steps have passed theirs.
        self._caps_kw = np.where(past & self._guarded, np.maximum(most_kw, flows_kw / 2), self._caps_kw)
        self._program.set_sides(self._caps, -np.inf, self._caps_kw)
        for side, lines in enumerate(self._safe):
            if len(steps := np.flatnonzero(past[side] & ~self._guarded[side])):
                beyond = self._program.columns(len(steps), steering=self._price)
                self._program.add(self._add(side, steps, lines), beyond, -1)
        self._guarded |= past
