"""Hydrogen and further batteries: storages that follow a power setpoint, and so meet no forecast errors."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Storage
from optimizer.commitment.task import Offer
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir


class StoragePart(Part):
    def __init__(self, problem: Problem, storage: Storage) -> None:
        self._problem, full_kwh = problem, storage.full_kwh
        start_kwh = full_kwh * problem.state.get(storage.series("soc"), storage.initial_soc)
        band_kwh = full_kwh * storage.soc_min, full_kwh * storage.soc_max
        self.reservoir = reservoir = Reservoir(problem, storage, start_kwh, band_kwh)

        self._last = problem.system.planning.horizon_steps - 1
        self._final_soc = storage.final_soc_min or 0.0, 1.0 if storage.final_soc_max is None else storage.final_soc_max
        if self._final_soc != (0.0, 1.0):
            price = MISSED_MARGIN * problem.penalty_per_kwh
            final = Hinges(problem.program, reservoir.energy[[self._last]], 2)
            final.set(full_kwh * np.array(self._final_soc)[:, None], price * np.array([-1, 1]))

        # What it holds now would keep this up over the whole horizon.
        lasting_kw = (start_kwh - reservoir.floor_kwh) * storage.discharge_efficiency / (problem.steps * problem.step_h)
        self.firm_kw = np.minimum(reservoir.discharge_max_kw, lasting_kw)
        self.limit_kw = reservoir.discharge_max_kw if lasting_kw > 0 else np.zeros(problem.steps)
        problem.supplies.append(self)

    def planned_kw(self, solution: Floats) -> Floats:
        return self.reservoir.power_kw(solution)

    def offers(self, solution: Floats) -> list[Offer]:
        planned_kw = self.planned_kw(solution)
        return [Offer(planned_kw, planned_kw, np.zeros_like(planned_kw))]

    def review(self, solution: Floats, draft: Draft) -> None:
        storage = self.reservoir.storage
        self.reservoir.review(solution, draft)
        soc = solution[self.reservoir.energy] / storage.full_kwh
        draft.add(storage.series("soc"), soc)

    def conclude(self, draft: Draft) -> None:
        soc = draft.series[self.reservoir.storage.series("soc")][self._last]
        if (
            self._final_soc != (0.0, 1.0)
            and (lacking := max(self._final_soc[0] - soc, soc - self._final_soc[1])) > 1e-5
        ):
            draft.missed["final_soc"], draft.probability["final_soc"] = self._problem.system.risk.final_soc, 0.0
            draft.shortfall += lacking
