"""Keeping the linear program to the course that the policy takes if the forecast comes true."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.planner.problem import Problem


class Course:
    """What the gensets and the grid give together.

    The program knows of no surprises. Left alone, it would store less than the policy, or buy what may not be needed.
    So to leave the course has a price, which outweighs any trade and yields to every limit.
    """

    def __init__(self, problem: Problem, gensets: list[Indices]) -> None:
        self._problem, program = problem, problem.program
        self._rows = program.rows(problem.steps, -np.inf, np.inf)
        more, less = (program.columns(problem.steps, steering=problem.price_per_kwh * problem.step_h) for _ in range(2))
        for columns, sign in ((more, -1), (less, 1), *((power, 1) for power in gensets), *problem.grid_terms):
            program.add(self._rows, columns, sign)

    def follow(self, given_kw: Floats) -> None:
        """A plan whose powers are to be held takes from the policy only what that stores against surprises."""
        self._problem.program.set_sides(self._rows, given_kw, np.inf if self._problem.holds_powers else given_kw)
