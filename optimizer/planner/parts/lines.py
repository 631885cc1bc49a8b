"""What the lines mean to commitment and to the risk model, which both see a single bus."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Asset
from optimizer.commitment.task import Offer
from optimizer.planner.parts.genset import GensetPart
from optimizer.planner.parts.load import LoadPart
from optimizer.planner.parts.renewable import RenewablePart
from optimizer.planner.problem import Draft, Part, Problem
from optimizer.planner.two_way import NEGLIGIBLE_KW


class LinesPart(Part):
    """To them it is a supply that takes the power which the lines cannot carry. It comes after all other supplies."""

    standing_offers: list[Offer] | None = None

    def __init__(
        self, problem: Problem, loads: list[LoadPart], renewables: list[RenewablePart], gensets: list[GensetPart]
    ) -> None:
        self._problem, self._loads, self._renewables, self._gensets = problem, loads, renewables, gensets
        self._feeders = feeders = problem.feeders
        sources: list[tuple[Asset, Floats]] = [(part.source, part.offered_kw) for part in renewables]
        sources += zip(problem.system.supplies, (supply.firm_kw for supply in problem.supplies), strict=False)
        sources += [(genset, np.full(problem.steps, genset.rated_kw)) for genset in problem.firm_gensets]

        flows_kw = feeders.flows_kw((part.load, -part.demand_kw) for part in loads)
        self.firm_kw: Floats = np.zeros(problem.steps)
        self.limit_kw: Floats = np.zeros(problem.steps)
        for asset, most_kw in sources:
            carried_kw = np.minimum(most_kw, feeders.room_kw(flows_kw, asset, 1))
            flows_kw += feeders.flows_kw([(asset, carried_kw)])
            self.firm_kw -= most_kw - carried_kw
        problem.supplies.append(self)

    def planned_kw(self, solution: Floats) -> Floats:
        """Load that is shed behind a full line, less sun and wind that are curtailed behind one."""

        def is_cut_off(asset: Asset, sign: int) -> np.ndarray:
            return self._feeders.room_kw(solution[self._feeders.flows], asset, sign) < NEGLIGIBLE_KW

        planned_kw = np.zeros(self._problem.steps)
        for load in self._loads:
            planned_kw += solution[load.shed] * is_cut_off(load.load, -1)
        for part in self._renewables:
            planned_kw -= part.spilt_kw(solution) * is_cut_off(part.source, 1)
        return planned_kw

    def offers(self, solution: Floats) -> list[Offer]:
        """It also has each genset run where a line would be overloaded without it, sparing the dearest first."""
        flows_kw, system = solution[self._feeders.flows], self._problem.system
        # A policy knows of one bus. That will do only while no line is full.
        limits_kw = np.array([line.max_kw for line in system.line])
        self._problem.holds_powers |= bool((np.abs(flows_kw).max(axis=1) > limits_kw - NEGLIGIBLE_KW).any())
        for part in sorted(self._gensets, key=lambda part: -part.genset.full_load_cost_per_kwh):
            power_kw = solution[part.power]
            needed = power_kw > self._feeders.room_kw(flows_kw, part.genset, -1) + NEGLIGIBLE_KW
            part.must_run(needed)
            flows_kw = flows_kw - self._feeders.flows_kw([(part.genset, power_kw * ~needed)])
        planned_kw = self.planned_kw(solution)
        return [Offer(planned_kw, planned_kw, np.zeros_like(planned_kw))]

    def final_offers(self, solution: Floats) -> list[Offer]:
        return []

    def review(self, solution: Floats, draft: Draft) -> None:
        for line, flow in zip(self._problem.system.line, self._feeders.flows, strict=True):
            draft.add(line.series, solution[flow])
