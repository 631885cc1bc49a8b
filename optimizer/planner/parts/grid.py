"""The grid: energy at its prices, and the charge on each billing period's peak."""

from datetime import timedelta
from itertools import pairwise

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.assets import Grid
from optimizer.commitment.task import Offer
from optimizer.planner.problem import Draft, Part, Problem
from optimizer.planner.two_way import TwoWay


class GridPart(Part):
    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self.grid = problem, grid
        steps_out = grid.steps_out(problem.state, problem.step_h, problem.system.risk.minds_outages)
        self.up = np.arange(problem.steps) >= steps_out
        if (foreseen := problem.outlook.known.get("grid_on")) is not None:
            self.up = foreseen > 0
        self.firm_kw: Floats = np.where(self.up, grid.import_max_kw, 0.0)
        self.limit_kw = self.firm_kw
        self._export_max_kw: Floats = np.where(self.up, grid.export_max_kw, 0.0)
        if held := problem.override(grid.series("kw")):
            self.firm_kw = np.minimum(self.firm_kw, held.cap())
            self._export_max_kw = np.minimum(self._export_max_kw, held.cap(-1))
        # Nothing is traded in an outage. But a plan with recourse is followed only while the grid is there, so it
        # weighs its steps at the full prices, and only its cost allows for outages.
        self._trading = 1 - problem.outage_odds
        self._weight = np.ones(problem.steps) if problem.system.risk.recourse else self._trading
        costs = self._weight * problem.prices["import_price"], -self._weight * problem.prices["export_price"]
        self.flow = TwoWay(problem, grid, (self.firm_kw, self._export_max_kw), costs)
        if held:
            self.flow.hold(held)
        problem.grid_terms = [(self.flow.give, 1), (self.flow.take, -1)]
        self._peaks = Peaks(problem, grid, self.flow) if grid.demand_charge_per_kw else None
        self.standing_offers: list[Offer] | None = None
        if not (self._peaks or grid.unplanned_import_surcharge or problem.system.line or problem.fears_outages):
            self.standing_offers = self._offers(self.firm_kw, self._export_max_kw, [])
        problem.supplies.append(self)

    def also_imports(self, columns: Indices) -> None:
        """Count `columns` with the planned import, against its limit and its peak."""
        program = self._problem.program
        rows = program.rows(self._problem.steps, -np.inf, self.firm_kw)
        program.add(rows, self.flow.give, 1)
        program.add(rows, columns, 1)
        if self._peaks:
            self._peaks.cover(self.flow.give, columns)

    def planned_kw(self, solution: Floats) -> Floats:
        return self.flow.net_kw(solution)

    def offers(self, solution: Floats) -> list[Offer]:
        if self.standing_offers:
            return self.standing_offers
        feeders, planned_kw = self._problem.feeders, self.planned_kw(solution)
        in_kw, out_kw = (
            np.clip(sign * planned_kw + feeders.room_kw(solution[feeders.flows], self.grid, sign), 0, most_kw)
            for sign, most_kw in ((1, self.firm_kw), (-1, self._export_max_kw))
        )
        surcharges: list[tuple[Floats, Floats | float]] = []
        if self.grid.unplanned_import_surcharge and self._problem.reacts:
            surcharges.append((np.maximum(planned_kw, 0), self.grid.unplanned_import_surcharge))
        if self._peaks:
            # A surprise sets the peak by itself. In a known future, the steps that press against it share the charge.
            whole = self.grid.demand_charge_per_kw / self._problem.step_h
            price = whole if self._problem.reacts else self._peaks.price_per_kwh(solution)
            surcharges.append((self._peaks.planned_kw(solution), price))
        return self._offers(in_kw, out_kw, surcharges)

    def _offers(self, in_kw: Floats, out_kw: Floats, surcharges: list[tuple[Floats, Floats | float]]) -> list[Offer]:
        """Each surcharge is on the import beyond some power."""
        prices, none = self._problem.prices, np.zeros(self._problem.steps)
        edges_kw = np.sort([none, *(np.minimum(from_kw, in_kw) for from_kw, _ in surcharges), in_kw], axis=0)
        offers = [Offer(-out_kw, none, prices["export_price"], "grid_kw")]
        for low_kw, high_kw in pairwise(edges_kw):
            extra = sum(np.where(low_kw >= from_kw, price, 0.0) for from_kw, price in surcharges)
            offers.append(Offer(none, high_kw - low_kw, prices["import_price"] + extra, "grid_kw"))
        return offers

    def final_offers(self, solution: Floats) -> list[Offer]:
        return self.offers(solution)

    def review(self, solution: Floats, draft: Draft) -> None:
        self.flow.review(solution, draft)
        power_kw = self.planned_kw(solution)
        bill = power_kw * np.where(
            power_kw > 0, self._problem.prices["import_price"], self._problem.prices["export_price"]
        )
        draft.cost += self._problem.step_h * float((self._trading - self._weight) @ bill)
        draft.add("grid_kw", power_kw)
        for name, prices in self._problem.prices.items():
            draft.add(name, prices)
        if self._peaks:
            self._peaks.review(solution, draft)


class Peaks:
    """A column for each billing period that the horizon touches. The peak so far is paid for, so it is free to use."""

    def __init__(self, problem: Problem, grid: Grid, flow: TwoWay) -> None:
        self._charge, self._step_h, self._import = grid.demand_charge_per_kw, problem.step_h, flow.give
        program, start, step = problem.program, problem.outlook.start, problem.system.planning.step
        zone = problem.system.site.zone
        # A step that a period ends in sets the peaks of both, as an hour does where the clock is half an hour off UTC.
        firsts, lasts = (
            np.array([grid.billing_period(start + index * step + into, zone) for index in range(problem.steps)])
            for into in (timedelta(), step - timedelta.resolution)
        )
        self._period, self._first_period = lasts - firsts[0], firsts - firsts[0]
        self._paid_kw = problem.state.get("grid_peak_kw", 0.0) * (np.arange(self._period[-1] + 1) == 0)
        self._peak = program.columns(len(self._paid_kw), self._paid_kw, np.inf, self._charge)
        self._program = program
        self.cover(self._import)

    def cover(self, *imports: Indices) -> None:
        """Keep the peak above their sum."""
        split = np.flatnonzero(self._first_period != self._period)
        steps, periods = (
            np.append(np.arange(len(self._period)), split),
            np.append(self._period, self._first_period[split]),
        )
        rows = self._program.rows(len(steps), 0, np.inf)
        self._program.add(rows, self._peak[periods], 1)
        for columns in imports:
            self._program.add(rows, columns[steps], -1)

    def planned_kw(self, solution: Floats) -> Floats:
        return np.asarray(solution[self._peak[[self._first_period, self._period]]].min(axis=0))

    def price_per_kwh(self, solution: Floats) -> Floats:
        """Of importing beyond the planned peak: the charge, shared among the steps that press against it."""
        pressing = solution[self._import] > self.planned_kw(solution) - 1e-6
        counts = np.maximum(np.bincount(self._period, pressing), 1)
        return np.asarray(self._charge / self._step_h / counts[self._period])

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add("grid_peak_kw", self.planned_kw(solution))
        draft.cost += self._charge * (solution[self._peak] - self._paid_kw).sum()
