"""Hydrogen and further batteries: storages that follow a power setpoint, and so meet no forecast errors."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Storage
from optimizer.commitment.task import Offer
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir


class StoragePart(Part):
    standing_offers: list[Offer] | None = None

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
        self._value_per_kwh = np.zeros(problem.steps)  # in the round without a schedule
        problem.supplies.append(self)

    def planned_kw(self, solution: Floats) -> Floats:
        return self.reservoir.power_kw(solution)

    def offers(self, solution: Floats) -> list[Offer]:
        problem, planned_kw = self._problem, self.planned_kw(solution)
        if not problem.reacts:
            return [Offer(planned_kw, planned_kw, 0.0, self.reservoir.storage.series("kw"))]
        self._value_per_kwh = -problem.program.marginals()[self.reservoir.rows] / problem.weights
        return self.final_offers(solution)

    def final_offers(self, solution: Floats) -> list[Offer]:
        """The planned power, and steps down and up from it at what its energy is worth, as far as its band allows."""
        reservoir, storage, hours = self.reservoir, self.reservoir.storage, self._problem.step_h
        planned_kw, energy_kwh, name = self.planned_kw(solution), solution[reservoir.energy], storage.series("kw")
        room_kw = np.maximum(storage.full_kwh * storage.soc_max - energy_kwh, 0) / storage.charge_efficiency / hours
        spare_kw = np.maximum(energy_kwh - reservoir.floor_kwh, 0) * storage.discharge_efficiency / hours
        low_kw = np.clip(-reservoir.charge_max_kw, planned_kw - room_kw, planned_kw)
        high_kw = np.clip(reservoir.discharge_max_kw, planned_kw, planned_kw + spare_kw)
        rest_kw, none = np.clip(0, low_kw, high_kw), np.zeros_like(planned_kw)
        takes = self._value_per_kwh * storage.charge_efficiency - storage.charge_cost_per_kwh
        gives = self._value_per_kwh / storage.discharge_efficiency + storage.discharge_cost_per_kwh
        below_kw, above_kw = np.minimum(rest_kw, planned_kw), np.maximum(rest_kw, planned_kw)
        return [
            Offer(planned_kw, planned_kw, 0.0, name),
            Offer(low_kw - below_kw, none, takes, name),
            Offer(below_kw - planned_kw, above_kw - planned_kw, np.where(planned_kw > 0, gives, takes), name),
            Offer(none, high_kw - above_kw, gives, name),
        ]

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
