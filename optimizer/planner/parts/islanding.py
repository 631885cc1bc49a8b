"""Reserves that carry an outage of the grid from any start; Ouanes, González Grandón, Heitsch and Henrion."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optimizer.arrays import Floats
from optimizer.planner.parts.battery import BatteryPart
from optimizer.planner.parts.genset import GensetPart
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem
from optimizer.planner.reserves import GensetReserve, Reserve, StorageReserve
from optimizer.planner.reservoir import Reservoir
from optimizer.planner.risk.windows import Windows

# A margin that is out of reach is made up in pieces, whose widths are in deviations. The rising prices spread what
# lacks over an outage's steps.
LACKING_WIDTHS, LACKING_PRICES = (0.25, 0.5, 1.0), MISSED_MARGIN * np.array([0.75, 0.8, 0.87, 0.95])
NEGLIGIBLE_KW = 1e-5


class IslandingPart(Part):
    """The margins always reach the level, if need be with power that lacks. The plan is judged without that."""

    def __init__(
        self, problem: Problem, gensets: list[GensetPart], battery: BatteryPart, further: list[Reservoir]
    ) -> None:
        self._problem, self._battery, program = problem, battery, problem.program
        self._guards = problem.system.risk.method != "none"
        self._gensets = [GensetReserve(problem, part) for part in gensets]
        full_kw = problem.system.storage.discharge_max_kw / problem.system.storage.discharge_efficiency
        self._storages = [StorageReserve(problem, battery.reservoir, battery.model.loss_per_kw * full_kw / 4)]
        self._storages += [StorageReserve(problem, reservoir) for reservoir in further]
        starting = [genset for genset in self._gensets if genset.start_h]
        self._storages[0].bridge(starting)
        if battery.sure_kw and self._guards:
            self._storages[0].keep_under(battery.sure_kw, starting)
        self._reserves: list[Reserve] = [*self._gensets, *self._storages]
        self._windows = Windows(problem)
        if not self._guards:
            return

        # The top of the band is a soft limit elsewhere. No reserve is a reason to overcharge.
        reservoir, top_kwh = battery.reservoir, battery.model.limits[0].upper
        program.set_bounds(reservoir.energy, reservoir.floor_kwh, np.maximum(top_kwh, reservoir.start_kwh))
        widths_kw = np.vstack((np.outer(LACKING_WIDTHS, self._windows.std_kw), np.full(problem.steps, np.inf)))
        prices = np.repeat(LACKING_PRICES, problem.steps) * problem.penalty_per_kwh * problem.step_h
        self._lacking = program.columns(prices.size, 0, widths_kw.ravel(), steering=prices).reshape(widths_kw.shape)
        # The island must have the power in the end, and at once.
        rows = program.rows(problem.steps, problem.net_kw, np.inf)
        self._at_once = program.rows(problem.steps, -np.inf, np.inf)
        for columns, sign in (term for reserve in self._reserves for term in reserve.terms):
            program.add(rows, columns, sign)
        for each in (rows, self._at_once):
            program.add(each, self._windows.margins, -1)
            program.add(each, self._lacking, 1)
            if battery.cooling is not None:
                program.add(each, battery.cooling, -1)
        problem.on_new_schedule.append(self._follow_schedule)
        self._advise_commitment()

    def _at_once_kw(self) -> Floats:
        """What the island can give before a genset has started. No outage begins after the horizon."""
        ready_kw = sum(genset.rated_kw * genset.ready for genset in self._gensets) + self._storages_kw()
        return np.where(self._begins() & ~np.all([g.ready for g in self._gensets], axis=0), ready_kw, np.inf)

    def _storages_kw(self) -> Floats:
        return np.asarray(np.sum([storage.most_kw for storage in self._storages], axis=0))

    def _begins(self) -> np.ndarray:
        return np.arange(self._problem.steps) < self._problem.system.planning.horizon_steps

    def _follow_schedule(self) -> None:
        for genset in self._gensets:
            genset.follow_schedule()
        self._problem.program.set_sides(self._at_once, self._problem.net_kw - self._at_once_kw(), np.inf)

    def _advise_commitment(self) -> None:
        """Gensets are committed before the reserves are known. So say about what the battery must hold, and make
        them run where the storages could not carry the load while they start."""
        problem = self._problem
        wanted_kw = problem.net_kw + self._battery.drain_kw + self._windows.likely_kw
        further_kw = np.zeros(problem.steps)
        for storage in self._storages[1:]:
            held_kwh = (storage.reservoir.start_kwh - storage.reservoir.floor_kwh) / storage.drawn_per_kwh
            lasting_kw = held_kwh / (problem.system.planning.outage_steps * problem.step_h)
            further_kw += np.minimum(storage.reservoir.discharge_max_kw, lasting_kw)
        problem.standby_kwh = self._least_kwh(wanted_kw - further_kw)

        lacking_kw = wanted_kw - self._storages_kw() - sum(g.rated_kw for g in self._gensets if not g.start_h)
        for genset in sorted(self._gensets, key=lambda genset: genset.part.genset.idle_cost_per_hour):
            if genset.start_h:
                runs = (lacking_kw > 0) & self._begins() & ~genset.part.quiet
                genset.part.must_run(runs)
                lacking_kw -= genset.rated_kw * runs

    def _least_kwh(self, wanted_kw: Floats) -> Floats:
        """The battery's least energy after each step, to give `wanted_kw` with the gensets if the grid then fails."""
        problem, battery = self._problem, self._storages[0]
        given_kw = np.clip(wanted_kw - sum(g.rated_kw for g in self._gensets), 0, battery.most_kw)
        starting_kwh = sum(g.start_h * np.clip(wanted_kw, 0, g.rated_kw) for g in self._gensets) * self._begins()
        outages_kwh = problem.step_h * sliding_window_view(given_kw, problem.system.planning.outage_steps).sum(axis=1)
        drawn_kwh = battery.drawn_per_kwh * (starting_kwh + np.pad(outages_kwh, (0, problem.steps - len(outages_kwh))))
        return np.asarray(battery.reservoir.floor_kwh + np.append(drawn_kwh[1:], 0.0))

    def review(self, solution: Floats, draft: Draft) -> None:
        problem, battery = self._problem, self._battery
        for reserve in self._reserves:
            reserve.review(solution, draft)
        demand_kw = problem.net_kw + (0.0 if battery.cooling is None else solution[battery.cooling])
        given_kw = np.sum([reserve.islanded_kw(solution) for reserve in self._reserves], axis=0)
        draft.settled &= not self._windows.cut(solution)
        probability = self._windows.worst(np.minimum(given_kw, self._at_once_kw()) - demand_kw)
        draft.probability["islanding"] = round(probability, 4)
        if not self._guards:
            return

        level, lacking_kw = problem.system.risk.islanding, solution[self._lacking].sum(axis=0)
        if probability < level if problem.system.risk.method == "joint" else lacking_kw.max() > NEGLIGIBLE_KW:
            draft.missed["islanding"] = level
            draft.shortfall += max(level - probability, 0.0)
        further_kw = sum(storage.islanded_kw(solution) for storage in self._storages[1:])
        margins_kw = solution[self._windows.margins], self._windows.likely_kw  # either reaches the level
        least_kwh = np.min([self._least_kwh(demand_kw + margin_kw - further_kw) for margin_kw in margins_kw], axis=0)
        least_kwh = np.minimum(least_kwh, solution[battery.reservoir.energy])
        draft.add(problem.system.storage.series("outage_soc"), battery.model.scale.soc(least_kwh))
