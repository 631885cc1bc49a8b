"""One stage of a stochastic program: a linear program that stays in HiGHS, and is re-solved from its last basis."""

from typing import NamedTuple

import highspy
import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.program import Program


class Solution(NamedTuple):
    plane: Floats  # tangent to the cost, the future's included, as a function of the incoming state
    state: Floats  # the outgoing one


class Stage(Program):
    """Build it like any program, then `close` it. It must be feasible for every incoming state and noise."""

    def close(self, incoming: Indices, noise: Indices, outgoing: Indices) -> None:
        """Each solve fixes the columns `incoming` and `noise`. The cost of the future is a function of `outgoing`."""
        self._incoming, self._outgoing = incoming.tolist(), outgoing.tolist()
        self._fixed = np.concatenate((incoming, noise))
        self._in_cuts = np.concatenate((self.columns(1, -np.inf, cost=1), outgoing))
        self._pass_changes()
        self._first_cut = self._highs.getNumRow()

    def add_cut(self, plane: Floats) -> None:
        self._highs.addRow(plane[0], np.inf, len(plane), self._in_cuts, np.concatenate(([1.0], -plane[1:])))

    def keep_cuts(self, kept: np.ndarray) -> None:
        """`kept` has a truth value for each cut, in the order in which they were added."""
        dropped = (self._first_cut + np.flatnonzero(~kept)).astype(np.int32)
        self._highs.deleteRows(len(dropped), dropped)

    def solve_from(self, state: Floats, noise: Floats) -> Solution:
        highs, fixed = self._highs, np.concatenate((state, noise))
        highs.changeColsBounds(len(fixed), self._fixed, fixed, fixed)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.solve()  # from a cold start, if need be
        solution = highs.getSolution()
        values, duals = solution.col_value, solution.col_dual
        plane = np.array([highs.getObjectiveValue(), *(duals[column] for column in self._incoming)])
        plane[0] -= plane[1:] @ state
        return Solution(plane, np.array([values[column] for column in self._outgoing]))
