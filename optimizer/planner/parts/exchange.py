"""A promised exchange. The plan follows its policy, and departs from that only for a limit or a reserve."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.commitment.task import Offer
from optimizer.exchange.ahead import BY_POLICY
from optimizer.exchange.promise import PROMISED, TUBE
from optimizer.planner.hinges import Hinges
from optimizer.planner.parts.genset import GensetPart
from optimizer.planner.parts.grid import GridPart
from optimizer.planner.parts.storage import StoragePart
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem

# Shares of what a missed limit costs. No price or demand charge pays for the first, and the sum is below one.
OFF_POLICY, OUT_OF_TUBE = 0.6, 0.3
STANDING_IN = 0.7  # gensets and other storages make up for the battery only where the tube would be left


def exchange_parts(
    problem: Problem, grids: list[GridPart], gensets: list[GensetPart], storages: list[StoragePart]
) -> list[Part]:
    """None until a promise has been made."""
    if PROMISED not in problem.outlook.known:
        return []
    flows = [columns for part in storages for columns in (part.reservoir.flow.give, part.reservoir.flow.take)]
    return [ExchangePart(problem, grids[0], [*(part.power for part in gensets), *flows])]


class ExchangePart(Part):
    """It takes the grid's place among the supplies, since commitment must not start a genset to save on the bill."""

    standing_offers: list[Offer] | None = None

    def __init__(self, problem: Problem, grid: GridPart, other_powers: list[Indices]) -> None:
        self._grid, self._known = grid, problem.outlook.known
        self.firm_kw, self.limit_kw = grid.firm_kw, grid.limit_kw
        self._price_per_kwh = MISSED_MARGIN * problem.penalty_per_kwh
        program, up, cost = problem.program, grid.up, self._price_per_kwh * problem.step_h
        problem.supplies[problem.supplies.index(grid)], problem.holds_powers = self, True
        if not (steps := int(up.sum())):
            return

        exchange, rows = program.columns(steps, -np.inf), program.rows(steps)
        for columns, sign in ((exchange, -1), (grid.flow.give[up], 1), (grid.flow.take[up], -1)):
            program.add(rows, columns, sign)
        policy_kw, promised_kw, tube_kw = (self._known[name][up] for name in (BY_POLICY, PROMISED, TUBE))
        knots = np.array([policy_kw, policy_kw, promised_kw - tube_kw, promised_kw + tube_kw])
        slopes = np.array([-OFF_POLICY, OFF_POLICY, -OUT_OF_TUBE, OUT_OF_TUBE])
        Hinges(program, exchange, len(slopes)).set(knots, cost * slopes)

        rows = program.rows(steps)
        program.add(rows, program.columns(steps, cost=STANDING_IN * cost), -1)
        for columns in other_powers:
            program.add(rows, columns[up], 1)

    def planned_kw(self, solution: Floats) -> Floats:
        return self._grid.planned_kw(solution)

    def offers(self, solution: Floats) -> list[Offer]:
        exports, *imports = self._grid.offers(solution)
        most_kw, none = np.sum([offer.most_kw for offer in imports], axis=0), np.zeros_like(self.firm_kw)
        top_kw = np.clip(self._known[PROMISED] + self._known[TUBE], 0, most_kw)
        beyond = Offer(none, most_kw - top_kw, none + OUT_OF_TUBE * self._price_per_kwh, "grid_kw")
        within = Offer(exports.least_kw, none, none, "grid_kw"), Offer(none, top_kw, none, "grid_kw")
        return [*within, beyond]

    def final_offers(self, solution: Floats) -> list[Offer]:
        return self.offers(solution)

    def review(self, solution: Floats, draft: Draft) -> None:
        for name in (PROMISED, TUBE):
            draft.add(name, self._known[name])
