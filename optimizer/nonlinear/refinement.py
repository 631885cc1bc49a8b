"""More rounds of the planner, with IPOPT in the place of the linear solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from optimizer.arrays import Floats
from optimizer.nonlinear.bounds import lower_bound, upper_bound
from optimizer.nonlinear.linear import Place
from optimizer.nonlinear.model import ChargeModel, Course
from optimizer.plan import Refinement
from optimizer.planner.problem import Draft, Problem, Rounds
from optimizer.program import Arrays, PlanningError

MOST_ROUNDS = 12
# It stops at this share of the deadline. The rest is for the forecast, a last review, and a machine that is busy.
DEADLINE_SHARE = 0.7
LEAST_S = 0.05  # no solve is begun with less


class Refiner:
    def __init__(self, problem: Problem, place: Place, model: ChargeModel, last: Callable[[], tuple[Floats, Course]]):
        """`last` gives the solution that was reviewed last, with its course."""
        self._problem, self._place, self._model, self._last = problem, place, model, last
        self._solved: list[tuple[Arrays, float]] = []  # each round's program and objective

    def _left_s(self) -> float:
        return DEADLINE_SHARE * self._problem.system.planning.deadline_s - self._problem.elapsed_s()

    def _solve(self) -> Floats:
        if (left_s := self._left_s()) < LEAST_S:
            raise TimeoutError
        from optimizer.nonlinear import ipopt

        arrays, price = self._problem.program.arrays(), self._problem.price_per_kwh * self._problem.step_h
        point = ipopt.solve(arrays, self._place, self._model, self._last(), price, left_s)
        solution = self._place.around(arrays, point)
        self._solved.append((arrays, float(arrays.cost @ solution)))
        return solution

    def improve(self, linear: Draft, rounds: Rounds) -> Draft:
        """The refined draft; or else the linear one, with the reason."""

        def stands(reason: str) -> Draft:
            return replace(linear, refinement=Refinement(refined=False, reason=reason))

        try:
            drafts = list(islice(rounds(self._solve), MOST_ROUNDS))
        except TimeoutError:
            return stands("there was no time for it within planning.deadline_s")
        except PlanningError as error:
            return stands(str(error))
        except Exception as error:  # whatever is wrong with CasADi, the site still has a plan
            return stands(f"CasADi failed: {type(error).__name__}: {str(error).strip()[:200]}")

        index = min(range(len(drafts)), key=lambda index: drafts[index].rank)
        if linear.settled and (lost := drafts[index].missed.keys() - linear.missed.keys()):
            return stands(f"it missed a level that the linear plan reaches: {', '.join(sorted(lost))}")
        return replace(drafts[index], refinement=self._bounded(drafts[index].cost, *self._solved[index]))

    def _bounded(self, cost: float, arrays: Arrays, objective: float) -> Refinement:
        """The objective also holds the end value and the solver's penalties, so the bounds are moved to the cost."""
        bounds: list[float | None] = [None, None]
        for side, find in enumerate((lower_bound, upper_bound)):
            with suppress(PlanningError):
                if self._left_s() > LEAST_S and (bound := find(arrays, self._place, self._model)) is not None:
                    bounds[side] = round(float(cost) + bound - objective, 6)
        return Refinement(refined=True, lower_bound=bounds[0], upper_bound=bounds[1])
