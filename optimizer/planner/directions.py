"""Which way each power flows, where prices would pay for both ways at once. That takes a mixed-integer program."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.planner.problem import Pair, Problem
from optimizer.planner.two_way import NEGLIGIBLE_KW
from optimizer.program import Arrays, Program

GAP = 0.002  # of the money that changes hands; a plan within it counts as the cheapest
# Unlike a limit on time, one on nodes gives the same plan on every machine. The relaxation is so tight that the
# solver's heuristics and its strong branching take longer than the search.
SEARCH: dict[str, float | str] = {
    "mip_max_nodes": 200,
    "mip_pscost_minreliable": 0,
    "presolve": "off",
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
}
MOST_SEARCHES = 4
DEADLINE_SHARE, LEAST_S = 0.5, 0.05


class Directions:
    """Solves the linear program with one flow of each pair closed, in the steps whose prices reward using both.

    An export price above the import price pays for selling what is bought. An import price below zero pays for burning
    energy in a storage's losses. Elsewhere no money is at stake, and `TwoWay.review` closes the lesser flow.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._searches = problem, 0
        self._pairs: list[tuple[Pair, np.ndarray]] = []
        if grid := problem.system.grid:
            bought, sold = problem.prices["import_price"], problem.prices["export_price"]
            pairs = ((flow, sold > bought if flow.asset is grid else bought < 0) for flow in problem.two_ways)
            self._pairs = [(flow, steps) for flow, steps in pairs if steps.any()]
        self._chosen_at: float | None = None  # the objective for which the directions were chosen
        self._closed, self._open_kw, self._gap = np.empty(0, np.int32), np.empty((2, 0)), 0.0
        self.proven = True  # that no other directions are cheaper

    def solve(self) -> Floats:
        program = self._problem.program
        solution = program.solve()
        if self._chosen_at is not None and abs(program.objective() - self._chosen_at) > self._gap:
            self._chosen_at, self.proven = None, self._searches < MOST_SEARCHES
            if self.proven:  # a round has changed the problem, so other directions may suit it better
                program.set_bounds(self._closed, *self._open_kw)
                solution = program.solve()
        if not any(flow.both_ways(solution)[steps].any() for flow, steps in self._pairs):
            return solution
        arrays = program.arrays()
        chosen = zip(self._pairs, self._search(arrays, solution), strict=True)
        self._closed = np.concatenate([np.where(gives, one.take[at], one.give[at]) for (one, at), gives in chosen])
        self._open_kw = arrays.bounds[:, self._closed]
        program.set_bounds(self._closed, 0, 0)
        solution, self._chosen_at = program.solve(), program.objective()
        return solution

    def _search(self, arrays: Arrays, relaxed: Floats) -> list[np.ndarray]:
        """For each pair, whether it gives in each of its steps. It starts from the net flows of `relaxed`."""
        problem, mixed, switches = self._problem, Program.of(arrays), []
        for flow, steps in self._pairs:
            switches.append(gives := mixed.columns(steps.sum(), 0, 1))
            give, take = flow.give[steps], flow.take[steps]
            _share(mixed, arrays, give, give, gives)
            _share(mixed, arrays, take, mixed.columns(len(take), 0, 0), gives)
            if (grid := problem.system.grid) and flow.asset is grid:
                _split(mixed, arrays, problem.feeders.balance_of(grid)[steps], (give, take), gives)
        start = np.concatenate([flow.net_kw(relaxed)[steps] > -NEGLIGIBLE_KW for flow, steps in self._pairs])
        self._gap = GAP * sum(flow.turnover(relaxed) for flow in problem.two_ways)
        self._searches += 1
        left_s = max(problem.left_s(DEADLINE_SHARE), LEAST_S)
        options = SEARCH | {"mip_abs_gap": self._gap}
        found = mixed.solve_mixed(np.concatenate(switches), start.astype(float), 0.0, left_s, options)
        self.proven = mixed.is_optimal()
        return np.split(found > 0.5, np.cumsum([len(gives) for gives in switches])[:-1])


def _share(program: Program, arrays: Arrays, wholes: Indices, parts: Indices, switches: Indices) -> None:
    """Make each of `parts` all of its whole where the switch is 1, and none of it where the switch is 0."""
    for bounds, sign in zip(arrays.bounds[:, wholes], (-1, 1), strict=True):
        inside = program.rows(len(wholes), -np.inf, 0)
        program.add(inside, parts, sign)
        program.add(inside, switches, -sign * bounds)
        rest, apart = program.rows(len(wholes), -np.inf, sign * bounds), wholes != parts
        program.add(rest[apart], wholes[apart], sign)
        program.add(rest[apart], parts[apart], -sign)
        program.add(rest, switches, sign * bounds)


def _split(program: Program, arrays: Arrays, balances: Indices, flow: tuple[Indices, Indices], gives: Indices) -> None:
    """Balance the bus for the giving share of each step on its own, which is the convex hull of the two directions.

    A switch between 0 and 1 then stands for a step that buys and sells by turns, so that the search has little to do.
    """
    entries, halves = arrays.matrix[balances].tocoo(), program.rows(len(balances))
    others = ~np.isin(entries.col, flow)
    steps, columns = entries.row[others], entries.col[others].astype(np.int32)
    parts = program.columns(len(columns), -np.inf)
    bounded = np.isfinite(arrays.bounds[:, columns]).all(axis=0)
    _share(program, arrays, columns[bounded], parts[bounded], gives[steps[bounded]])
    program.add(halves[steps], parts, entries.data[others])
    program.add(halves, flow[0], 1)
    program.add(halves, gives, -arrays.sides[0, balances])
