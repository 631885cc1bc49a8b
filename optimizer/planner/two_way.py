"""A power that flows one way or the other."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Asset
from optimizer.planner.hinges import hold_at
from optimizer.planner.overrides import Override
from optimizer.planner.problem import TIE_BREAK, Draft, Problem

NEGLIGIBLE_KW = 1e-6


class TwoWay:
    """Columns for giving to the bus and for taking from it.

    A linear program can do both at once, to burn energy at a negative price or to sell what it buys. No device can.
    """

    def __init__(
        self,
        problem: Problem,
        asset: Asset | None,
        most_kw: tuple[Floats, Floats],
        cost_per_kwh: tuple[float | Floats, float | Floats] = (0.0, 0.0),
    ) -> None:
        """Each pair is for giving, and for taking. With no asset, the columns are on no bus."""
        self.asset = asset
        self._problem, self._most_kw, self._cost_per_kwh = problem, most_kw, cost_per_kwh
        tie = 3 * TIE_BREAK * problem.price_per_kwh
        self.take = problem.flow(most_kw[1], cost_per_kwh[1], tie)
        self.give = problem.flow(most_kw[0], cost_per_kwh[0], tie)
        if asset is not None:
            problem.program.add(problem.feeders.balance_of(asset), self.take, -1)
            problem.program.add(problem.feeders.balance_of(asset), self.give, 1)
        problem.on_new_schedule.append(self._reopen)
        problem.two_ways.append(self)

    def narrow(self, give_kw: Floats, take_kw: Floats) -> None:
        """Lower its limits for good."""
        self._most_kw = np.minimum(self._most_kw[0], give_kw), np.minimum(self._most_kw[1], take_kw)
        self._reopen()

    def hold(self, override: Override) -> None:
        """Keep to an override wherever that can be done. Its `cap` must be in the limits already."""
        hold_at(self._problem, (self.give if override.value > 0 else self.take)[override.steps], abs(override.value))

    def net_kw(self, solution: Floats) -> Floats:
        return solution[self.give] - solution[self.take]

    def both_ways(self, solution: Floats) -> np.ndarray:
        return np.asarray(np.minimum(solution[self.give], solution[self.take]) > NEGLIGIBLE_KW)

    def turnover(self, solution: Floats) -> float:
        """The money that changes hands for the net flow, whoever pays it."""
        net_kw = self.net_kw(solution)
        return self._problem.step_h * float(np.abs(net_kw * np.where(net_kw > 0, *self._cost_per_kwh)).sum())

    def review(self, solution: Floats, draft: Draft, suspect: np.ndarray | bool = False) -> None:
        """Charge for the flows. If any step has both, rule out the lesser there and at the `suspect` steps."""
        give_kw, take_kw = solution[self.give], solution[self.take]
        draft.cost += self._problem.step_h * (self._cost_per_kwh[0] * give_kw + self._cost_per_kwh[1] * take_kw).sum()
        if (both := self.both_ways(solution)).any():
            lesser = np.where(take_kw > give_kw, self.give, self.take)
            self._problem.program.set_bounds(lesser[both | suspect], 0, 0)
            draft.settled = False

    def _reopen(self) -> None:
        """Undo what was ruled out, which may not suit another schedule of the gensets."""
        self._problem.program.set_bounds(self.give, 0, self._most_kw[0])
        self._problem.program.set_bounds(self.take, 0, self._most_kw[1])
