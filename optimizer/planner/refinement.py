"""More rounds of the planner, with IPOPT in the place of the linear solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from optimizer.arrays import Floats
from optimizer.nonlinear.bounds import lower_bound, restricted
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
        self._solved: list[tuple[Arrays, Floats, Floats | None]] = []  # by round: the program, its best, its safe plan

    def _left_s(self) -> float:
        return self._problem.left_s(DEADLINE_SHARE) if self._problem.deadline.refines else 0.0

    def _descend(self, arrays: Arrays, start: tuple[Floats, Course]) -> Floats:
        if (left_s := self._left_s()) < LEAST_S:
            raise TimeoutError
        from optimizer.nonlinear import ipopt

        price = self._problem.price_per_kwh * self._problem.step_h
        return self._place.around(arrays, ipopt.solve(arrays, self._place, self._model, start, price, left_s))

    def _solve(self) -> Floats:
        """IPOPT's optimum is a local one. Where the upper bound's plan beats it, it starts again from there."""
        arrays, place, model = self._problem.program.arrays(), self._place, self._model
        last, course = self._last()
        found = [self._descend(arrays, (np.pad(last, (0, len(arrays.cost) - len(last))), course))]
        safe = restricted(arrays, place, model) if self._left_s() > LEAST_S else None
        if safe is not None and arrays.cost @ safe < arrays.cost @ found[0]:
            found.append(safe)
            dc_kw = model.dc_kw(safe[place.give] - safe[place.take]) - safe[place.spared]
            with suppress(PlanningError, TimeoutError):
                found.append(self._descend(arrays, (safe, model.roll(float(model.scale.soc(place.start_kwh)), dc_kw))))
        solution = min(found, key=lambda solution: float(arrays.cost @ solution))
        self._solved.append((arrays, solution, safe))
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

    def _bounded(self, cost: float, arrays: Arrays, solution: Floats, safe: Floats | None) -> Refinement:
        """The objective also holds the end value and the solver's penalties, so the bounds are moved to the cost."""
        shift, lower = cost - arrays.cost @ solution, None
        if self._left_s() > LEAST_S:
            with suppress(PlanningError):
                lower = round(float(shift + lower_bound(arrays, self._place, self._model)), 6)
        upper = None if safe is None else round(float(shift + arrays.cost @ safe), 6)
        return Refinement(refined=True, lower_bound=lower, upper_bound=upper)
