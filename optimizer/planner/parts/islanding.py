"""Reserves that carry an outage of the grid from any start; Ouanes, González Grandón, Heitsch and Henrion."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optimizer.arrays import Floats, Indices
from optimizer.planner.parts.battery import BatteryPart
from optimizer.planner.parts.genset import GensetPart
from optimizer.planner.parts.reserves import GensetReserve, Reserve, StorageReserve
from optimizer.planner.problem import MISSED_MARGIN, Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir
from optimizer.planner.risk.windows import Windows
from optimizer.planner.zones import Zone, Zones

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
        self._windows, self._zones = Windows(problem), Zones(problem)
        if not self._guards:
            return

        # The top of the band is a soft limit elsewhere. No reserve is a reason to overcharge.
        reservoir, top_kwh = battery.reservoir, battery.model.limits[0].upper
        program.set_bounds(reservoir.energy, reservoir.floor_kwh, np.maximum(top_kwh, reservoir.start_kwh))
        self._lacking, self._at_once = zip(*map(self._require, self._zones.all), strict=True)
        problem.on_new_schedule.append(self._follow_schedule)
        self._advise_commitment()

    def _require(self, zone: Zone) -> tuple[Indices, Indices]:
        """It must have the power in the end, and at once. Returns the columns of what lacks, and the latter's rows."""
        problem, program, climate = self._problem, self._problem.program, self._battery.climate
        std_kw = zone.spread * self._windows.std_kw
        widths_kw = np.vstack((np.outer(LACKING_WIDTHS, std_kw), np.full(problem.steps, np.inf)))
        prices = np.repeat(LACKING_PRICES, problem.steps) * problem.penalty_per_kwh * problem.step_h
        lacking = program.columns(prices.size, 0, widths_kw.ravel(), steering=prices).reshape(widths_kw.shape)
        rows = program.rows(problem.steps, zone.net_kw - zone.inflow_kw, np.inf)
        at_once = program.rows(problem.steps, -np.inf, np.inf)
        for columns, sign in (term for reserve in self._reserves if zone.has(reserve.asset) for term in reserve.terms):
            program.add(rows, columns, sign)
        for each in (rows, at_once):
            program.add(each, self._windows.margins, -zone.spread)
            program.add(each, lacking, 1)
            if climate and problem.system.storage.bus in zone.buses:
                for columns, _ in climate.terms:
                    program.add(each, columns, -1)
        return lacking, at_once

    def _wanted_kw(self, zone: Zone, drain_kw: Floats | float = 0.0, margin_kw: Floats | float = 0.0) -> Floats:
        """Of the zone's own gensets and storages. The battery has the `drain_kw`, and the whole site the margin."""
        drain_kw = drain_kw * (self._problem.system.storage.bus in zone.buses)
        return np.asarray(zone.net_kw + drain_kw + zone.spread * margin_kw - zone.inflow_kw)

    def _gensets_in(self, zone: Zone) -> list[GensetReserve]:
        return [genset for genset in self._gensets if zone.has(genset.asset)]

    def _at_once_kw(self, zone: Zone) -> Floats:
        """What it can give before a genset has started. No outage begins after the horizon."""
        gensets = self._gensets_in(zone)
        ready_kw = sum(genset.rated_kw * genset.ready for genset in gensets) + self._storages_kw(zone)
        return np.where(self._begins() & ~np.all([genset.ready for genset in gensets], axis=0), ready_kw, np.inf)

    def _storages_kw(self, zone: Zone) -> Floats:
        return np.asarray(np.sum([storage.most_kw * zone.has(storage.asset) for storage in self._storages], axis=0))

    def _begins(self) -> np.ndarray:
        return np.arange(self._problem.steps) < self._problem.system.planning.horizon_steps

    def _follow_schedule(self) -> None:
        for genset in self._gensets:
            genset.follow_schedule()
        for zone, rows in zip(self._zones.all, self._at_once, strict=True):
            self._problem.program.set_sides(rows, self._wanted_kw(zone) - self._at_once_kw(zone), np.inf)

    def _advise_commitment(self) -> None:
        """Gensets are committed before the reserves are known. So say about what the battery must hold, and make
        them run where the storages could not carry the load while they start."""
        problem, drain_kw, margin_kw = self._problem, self._battery.drain_kw, self._windows.likely_kw
        further_kw = []
        for storage in self._storages[1:]:
            held_kwh = (storage.reservoir.start_kwh - storage.reservoir.floor_kwh) / storage.drawn_per_kwh
            lasting_kw = held_kwh / (problem.system.planning.outage_steps * problem.step_h)
            further_kw.append(np.minimum(storage.reservoir.discharge_max_kw, lasting_kw))
        problem.standby_kwh = self._least_kwh(drain_kw, margin_kw, further_kw)

        ready = {genset: np.full(problem.steps, not genset.start_h) for genset in self._gensets}
        for zone in reversed(self._zones.all):  # a genset that runs for its own zone serves the whole site too
            gensets = sorted(self._gensets_in(zone), key=lambda genset: genset.part.genset.idle_cost_per_hour)
            wanted_kw = self._wanted_kw(zone, drain_kw, margin_kw) - self._storages_kw(zone)
            for genset in gensets:
                lacks = wanted_kw > sum(other.rated_kw * ready[other] for other in gensets)
                ready[genset] |= lacks & self._begins() & ~genset.part.quiet
        for genset in self._gensets:
            if genset.start_h and genset.rated_kw:
                genset.part.must_run(ready[genset])

    def _least_kwh(self, drain_kw: Floats | float, margin_kw: Floats, further_kw: list[Floats]) -> Floats:
        """The battery's least energy after each step, to keep the margin with the gensets if the grid then fails.

        The other storages give `further_kw`.
        """
        problem, battery = self._problem, self._storages[0]
        given_kw, starting_kwh = np.zeros((2, problem.steps))
        for zone in (zone for zone in self._zones.all if zone.has(battery.asset)):
            gensets, further = self._gensets_in(zone), zip(self._storages[1:], further_kw, strict=True)
            wanted_kw = self._wanted_kw(zone, drain_kw, margin_kw)
            wanted_kw -= sum(power_kw for storage, power_kw in further if zone.has(storage.asset))
            given_kw = np.maximum(given_kw, np.minimum(wanted_kw - sum(g.rated_kw for g in gensets), battery.most_kw))
            bridged_kwh = sum(g.start_h * np.clip(wanted_kw, 0, g.rated_kw) for g in gensets)
            starting_kwh = np.maximum(starting_kwh, bridged_kwh * self._begins())
        outages_kwh = problem.step_h * self._by_window(given_kw).sum(axis=1)
        drawn_kwh = battery.drawn_per_kwh * (starting_kwh + np.pad(outages_kwh, (0, problem.steps - len(outages_kwh))))
        return np.asarray(battery.reservoir.floor_kwh + np.append(drawn_kwh[1:], 0.0))

    def _by_window(self, values: Floats) -> Floats:
        return sliding_window_view(values, self._problem.system.planning.outage_steps)

    def _probabilities(self, solution: Floats, climate_kw: Floats | float) -> Floats:
        """By window, that all load is served throughout."""
        spare_kw = np.empty((len(self._zones.all), self._problem.steps))
        for row, zone in zip(spare_kw, self._zones.all, strict=True):
            given_kw = sum(reserve.islanded_kw(solution) for reserve in self._reserves if zone.has(reserve.asset))
            row[:] = np.minimum(given_kw, self._at_once_kw(zone)) - self._wanted_kw(zone, climate_kw)
        return self._windows.probabilities(spare_kw[0]) * self._zones.kept(spare_kw)

    def review(self, solution: Floats, draft: Draft) -> None:
        problem, battery = self._problem, self._battery
        for reserve in self._reserves:
            reserve.review(solution, draft)
        climate_kw = battery.climate_kw(solution)
        probabilities = self._probabilities(solution, climate_kw)
        probability = float(probabilities.min())
        draft.probability["islanding"] = round(probability, 4)
        if not self._guards:
            return

        level, lacking_kw = problem.system.risk.islanding, solution[np.vstack(self._lacking)].sum(axis=0)
        if len(self._zones.all) > 1:
            self._windows.allow_for(solution, probabilities, self._by_window(lacking_kw).max(axis=1) <= NEGLIGIBLE_KW)
        draft.settled &= not self._windows.cut(solution)
        if probability < level if problem.system.risk.method == "joint" else lacking_kw.max() > NEGLIGIBLE_KW:
            draft.missed["islanding"] = level
            draft.shortfall += max(level - probability, 0.0)
        further_kw = [storage.islanded_kw(solution) for storage in self._storages[1:]]
        margins_kw = self._windows.enough_kw(solution)
        least_kwh = np.min([self._least_kwh(climate_kw, margin_kw, further_kw) for margin_kw in margins_kw], axis=0)
        least_kwh = np.minimum(least_kwh, solution[battery.reservoir.energy])
        draft.add(problem.system.storage.series("outage_soc"), battery.model.scale.soc(least_kwh))
