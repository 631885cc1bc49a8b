import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Renewable
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Part, Problem


class RenewablePart(Part):
    def __init__(self, problem: Problem, source: Renewable) -> None:
        self.source, self._available_kw = source, problem.outlook.mean[source.series("kw")]
        # Other things being equal, curtail late: the sun that was forecast for later may not come.
        price = TIE_BREAK * np.linspace(2, 1, problem.steps)
        if not problem.state.get(source.series("curtailable"), 1) and not problem.system.risk.recourse:
            price += 2 * MISSED_MARGIN * problem.steps  # with no lever, only a full battery holds it back
        self._curtailed = problem.power(source, -1, self._available_kw, steering=price * problem.price_per_kwh)
        self.offered_kw = np.minimum(self._available_kw, source.rated_kw)
        problem.program.set_bounds(self._curtailed, self._available_kw - self.offered_kw, self._available_kw)

    def spilt_kw(self, solution: Floats) -> Floats:
        """What is curtailed although the inverter could give it."""
        return self.offered_kw - self._available_kw + solution[self._curtailed]

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add(self.source.series("kw"), self._available_kw)
        draft.add("curtailed_kw", solution[self._curtailed])
