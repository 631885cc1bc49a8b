"""What a further kWh would cost at each bus, and be worth in each storage; Aaslid, Paper III."""

from optimizer.arrays import Floats
from optimizer.planner.problem import Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir


class PricesPart(Part):
    def __init__(self, problem: Problem, reservoirs: list[Reservoir]) -> None:
        self._problem, self._reservoirs = problem, reservoirs

    def review(self, solution: Floats, draft: Draft) -> None:
        problem = self._problem
        marginals = problem.program.marginals()
        for bus, rows in problem.feeders.balances.items():
            draft.add(f"{bus}_price", marginals[rows] / problem.weights / problem.step_h)
        for reservoir in self._reservoirs:
            draft.add(reservoir.storage.series("value"), -marginals[reservoir.rows] / problem.weights)
