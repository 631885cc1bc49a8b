from optimizer.arrays import Floats
from optimizer.assets import Load
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem


class LoadPart(Part):
    """Shedding is the last resort: it is never worth a margin, which only guards against shedding later."""

    def __init__(self, problem: Problem, load: Load) -> None:
        self._load, self._step_h = load, problem.step_h
        self._demand_kw = problem.outlook.mean[load.series("kw")]
        all_margins = 4 * MISSED_MARGIN * problem.steps * problem.penalty_per_kwh
        rank = sorted({other.lost_load_cost_per_kwh for other in problem.system.load})
        self._shed = problem.power(1, self._demand_kw, all_margins * (1 + rank.index(load.lost_load_cost_per_kwh)))

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add(self._load.series("kw"), self._demand_kw)
        draft.add("shed_kw", solution[self._shed])
        shed_kwh, demand_kwh = self._step_h * solution[self._shed].sum(), self._step_h * self._demand_kw.sum()
        draft.cost += self._load.lost_load_cost_per_kwh * shed_kwh
        draft.cost -= self._load.sale_price_per_kwh * (demand_kwh - shed_kwh)
