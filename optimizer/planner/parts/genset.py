from optimizer.arrays import Floats
from optimizer.assets import Genset
from optimizer.planner.problem import Draft, Part, Problem


class GensetPart(Part):
    """Any mean power up to the rating, at the cost of running at full load for that share of the step."""

    def __init__(self, problem: Problem, genset: Genset) -> None:
        self._genset, self._step_h = genset, problem.step_h
        self._power = problem.power(1, genset.rated_kw, genset.full_load_cost_per_kwh)

    def review(self, solution: Floats, draft: Draft) -> None:
        power_kw = solution[self._power]
        draft.add(self._genset.series("kw"), power_kw)
        draft.add(self._genset.series("on"), (power_kw > 1e-6).astype(float))
        draft.cost += self._genset.full_load_cost_per_kwh * self._step_h * power_kw.sum()
