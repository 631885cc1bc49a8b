"""Convex piecewise-linear costs."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.planner.problem import MISSED_MARGIN, Problem
from optimizer.program import Program


class Hinges:
    """A sum of `count` hinge costs on each of some columns.

    The column equals its first knot plus bounded pieces, which fill in order as their prices rise.
    That takes one row however many hinges there are.
    """

    def __init__(self, program: Program, columns: Indices, count: int) -> None:
        self._program = program
        self._pieces = program.columns(len(columns) * (count + 1)).reshape(count + 1, -1)
        self._rows = program.rows(len(columns))
        program.add(self._rows, columns, 1)
        program.add(self._rows, self._pieces, -1)

    def set(self, knots: Floats, slopes: Floats) -> None:
        """A row of knots and a slope per hinge. A negative slope charges below the knot, a positive above."""
        order = np.argsort(knots, axis=0, kind="stable")
        knots = np.sort(knots, axis=0)
        cost, lower, upper = np.zeros((3, *self._pieces.shape))
        cost[0], cost[1:] = np.minimum(slopes, 0).sum(), np.abs(slopes)[order]
        lower[0], upper[1:-1], upper[-1] = -np.inf, knots[1:] - knots[:-1], np.inf
        self._program.set_cost(self._pieces, steering=cost.cumsum(axis=0))
        self._program.set_bounds(self._pieces, lower, upper)
        self._program.set_sides(self._rows, knots[0], knots[0])
        self._program.basis.expect(self._rows, self._pieces[(slopes < 0).sum()])  # the piece that costs nothing


def hold_at(problem: Problem, columns: Indices, power_kw: float) -> None:
    """Keep these columns of power at one value. That is worth any margin, but no load."""
    price = 2 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh * problem.step_h
    Hinges(problem.program, columns, 2).set(np.full((2, len(columns)), power_kw), np.array([-price, price]))
