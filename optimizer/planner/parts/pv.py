import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Pv
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Part, Problem


class PvPart(Part):
    def __init__(self, problem: Problem, pv: Pv) -> None:
        self._pv, self._available_kw = pv, problem.outlook.mean[pv.series("kw")]
        # Other things being equal, curtail late: the sun that was forecast for later may not come.
        price = TIE_BREAK * np.linspace(2, 1, problem.steps)
        if not problem.state.get(pv.series("curtailable"), 1) and not problem.system.risk.recourse:
            price += 2 * MISSED_MARGIN * problem.steps  # with no lever, only a full battery holds PV back
        self._curtailed = problem.power(-1, self._available_kw, price * problem.price_per_kwh)
        problem.program.set_bounds(self._curtailed, np.maximum(self._available_kw - pv.rated_kw, 0), self._available_kw)

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add(self._pv.series("kw"), self._available_kw)
        draft.add("curtailed_kw", solution[self._curtailed])
