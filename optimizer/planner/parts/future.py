"""What the plan's own path cannot see: the days past the horizon, and weather other than the mean."""

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.combinations import SHARED_H, scenario_obstacles
from optimizer.forecast.quantiles import quantile_paths
from optimizer.planner.problem import Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir
from optimizer.values.ending import Ending, Paths
from optimizer.values.plant import Blocks, Bus, add_plant, band_kwh

SCENARIO_SHARES = np.array([0.04, 0.16, 0.35, 0.3, 0.15])  # of the forecast's outcomes, from the neediest
MEAN_WEIGHT = 0.2  # of the plan's own path among the scenarios
BLOCK_H = 6.0


def future_parts(problem: Problem, reservoirs: list[Reservoir]) -> list[Part]:
    return [FuturePart(problem, reservoirs)] if problem.outlook.values or _has_scenarios(problem) else []


def _has_scenarios(problem: Problem) -> bool:
    """Only a sample of errors shows how far they are from Gaussian. The scenarios know of no grid that is out."""
    system, outlook = problem.system, problem.outlook
    wanted = bool(system.wind) or outlook.values is not None
    can_branch = bool(outlook.errors) and not (system.grid and not problem.state.get("grid_on", 1))
    return wanted and can_branch and not scenario_obstacles(system)


class FuturePart(Part):
    """It makes the plan a scenario tree in one linear program (Aaslid, Paper IV, sections II-D and II-E).

    After the first hour, scenarios from the forecast's quantiles branch off from the plan's own path. They have the
    plant of optimizer/values/plant.py. Each path ends on the cuts of the weather that it ends in.
    """

    def __init__(self, problem: Problem, reservoirs: list[Reservoir]) -> None:
        """It comes after the other parts have added their costs, and before commitment asks for an end value."""
        self._problem, self._reservoirs = problem, reservoirs
        system, outlook = problem.system, problem.outlook
        self._ending = Ending(system, outlook.values, outlook.start, [one.end_value for one in reservoirs])
        known = {load.series("kw"): outlook.mean[load.series("kw")] for load in system.load} | problem.prices
        load_kw = np.sum([known[load.series("kw")] for load in system.load], axis=0, keepdims=True)

        dc_pv_kw = problem.dc_pv_kw[None]
        mean = self._ending.extend(Paths(load_kw, load_kw - problem.ac_net_kw + dc_pv_kw, dc_pv_kw, known))
        self._planes = mean.planes[0]
        if outlook.values:
            problem.program.set_cost(np.array([one.energy[-1] for one in reservoirs]), 0)
            self._branch(problem.steps, mean, np.ones(1))
            self._set_end_values(np.array([one.start_kwh for one in reservoirs]))
        if _has_scenarios(problem):
            shared = max(int(SHARED_H / problem.step_h), 1)
            paths = Paths(*quantile_paths(system, outlook, SCENARIO_SHARES), known)
            # The plan's own path keeps the weight 1, so that its limits' penalties keep their meaning.
            self._branch(shared, self._ending.extend(paths), SCENARIO_SHARES * (1 / MEAN_WEIGHT - 1))
            problem.weigh_first(shared, 1 / MEAN_WEIGHT)

    def _branch(self, step: int, paths: Paths, weights: Floats) -> None:
        """Add paths that go on from the plan's state after so many steps."""
        problem = self._problem
        hours, averaging = self._ending.blocks(step * problem.step_h, BLOCK_H)
        series = {name: values @ averaging for name, values in paths.series.items()}
        demand_kw = (paths.load_kw - paths.renewable_kw + paths.dc_pv_kw) @ averaging
        dc_pv_kw = paths.dc_pv_kw @ averaging if problem.system.dc_pv else None
        bus = Bus(problem.program, Blocks(hours, weights, series), demand_kw, dc_pv_kw)
        storages = [one.as_limited() for one in self._reservoirs]
        wear = {one.storage.name: one.wearing[step - 1] for one in self._reservoirs if one.wearing}
        ends = add_plant(bus, problem.system, problem.gensets, storages, self._starts(step), wear)
        self._add_cuts(ends, paths.planes, weights)

    def _starts(self, step: int) -> Indices:
        """The plan's energies within the bands: cut off at the top, and lifted by as much as a storage began below."""
        program, reservoirs = self._problem.program, self._reservoirs
        bottoms, tops = np.array([band_kwh(one.storage) for one in reservoirs]).T
        lifts = np.maximum(bottoms - [one.floor_kwh for one in reservoirs], 0)
        highest = np.array([max(one.storage.full_kwh, one.start_kwh) for one in reservoirs])
        starts, rows = program.columns(len(lifts), 0, tops), program.rows(len(lifts), tops - highest, lifts)
        program.add(rows, starts, 1)
        program.add(rows, np.array([one.energy[step - 1] for one in reservoirs]), -1)
        return starts

    def _add_cuts(self, ends: Indices, planes: list[Floats], weights: Floats) -> None:
        program, price = self._problem.program, self._problem.price_per_kwh
        futures = program.columns(len(weights), -np.inf, np.inf, price * weights)
        path = np.repeat(np.arange(len(planes)), [len(some) for some in planes])
        every = np.vstack(planes) / price
        rows = program.rows(len(path), every[:, 0], np.inf)
        program.add(rows, futures[path], 1)
        program.add(rows[:, None], ends[path], -every[:, 1:])

    def _set_end_values(self, energies_kwh: Floats) -> None:
        """Commitment takes one price for what is left: the cuts' slope where the plan is expected to end."""
        tangent = self._planes[np.argmax(self._planes[:, 0] + self._planes[:, 1:] @ energies_kwh)]
        for reservoir, slope in zip(self._reservoirs, tangent[1:].tolist(), strict=True):
            reservoir.end_value = -slope

    def review(self, solution: Floats, draft: Draft) -> None:
        self._set_end_values(np.array([solution[one.energy[-1]] for one in self._reservoirs]))
