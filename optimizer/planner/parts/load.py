import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Load
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Part, Problem


class LoadPart(Part):
    """Shedding is the last resort: it is never worth a margin, which only guards against shedding later."""

    def __init__(self, problem: Problem, load: Load) -> None:
        self.load, self._step_h = load, problem.step_h
        self.demand_kw = problem.outlook.mean[load.series("kw")]
        all_margins = 4 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh
        rank = sorted({other.lost_load_cost_per_kwh for other in problem.system.load})
        price = all_margins * (1 + rank.index(load.lost_load_cost_per_kwh))
        cost = load.lost_load_cost_per_kwh + load.sale_price_per_kwh
        # Other things being equal, shed late: the controller serves all for as long as it can.
        late = TIE_BREAK * problem.price_per_kwh * np.linspace(1, 0, problem.steps)
        self.shed = problem.power(load, 1, self.demand_kw, cost, steering=price - cost + late)

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add(self.load.series("kw"), self.demand_kw)
        draft.add("shed_kw", solution[self.shed])
        shed_kwh, demand_kwh = self._step_h * solution[self.shed].sum(), self._step_h * self.demand_kw.sum()
        draft.cost += self.load.lost_load_cost_per_kwh * shed_kwh
        draft.cost -= self.load.sale_price_per_kwh * (demand_kwh - shed_kwh)
