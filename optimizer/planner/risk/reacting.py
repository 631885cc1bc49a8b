"""Risk with recourse: the plan keeps a reserve curve, and is judged with the reactions that the site has."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from optimizer.arrays import Floats
from optimizer.assets import Genset
from optimizer.chance.kernel import CELL, ENERGY
from optimizer.chance.model import Controls, Limit
from optimizer.chance.recourse import NEAR_ENOUGH, SCENARIOS, Dispatch, Outcomes
from optimizer.commitment.task import Corridor
from optimizer.plan import COOLING_GUARD_K
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import MISSED_MARGIN, Draft, Problem
from optimizer.planner.risk.ceiling import find_ceiling
from optimizer.planner.risk.scenarios import Scenarios, throughout
from optimizer.planner.risk.stance import BAND_LEVELS, Storage

# Later plans see part of each surprise coming, so commitment prices only this share of it.
UNFORESEEN = 0.7
CAUTION = 0.005  # of the capacity, for each schedule that proved too tight
# While a temperature level is missed, the plan keeps further from the limit by so many deviations a round.
PRECOOLING, MOST_PRECOOLING = 0.75, 3.0
NEGLIGIBLE = 0.05  # deviations, by which the program may have the temperature wrong


class Reacting:
    def __init__(self, problem: Problem, storage: Storage) -> None:
        self._problem, self._storage, self._model = problem, storage, storage.model
        system, self._limits = problem.system, {limit.name: limit for limit in storage.model.limits}
        self._method = system.risk.method if system.risk.minds_errors else "none"
        self._scenarios = Scenarios(problem, storage)
        self._battery = self._scenarios.battery
        self._wanted = np.max([limit.lower for limit in self._model.limits if limit.state == ENERGY], axis=0)
        self._top = np.min([self._upper(limit) for limit in self._model.limits if limit.state == ENERGY], axis=0)
        if charge := problem.full_charge:
            energy_kwh = self._model.scale.energy_kwh
            self._battery = self._battery.under(energy_kwh(charge.ceiling_soc))
            self._wanted = np.maximum(self._wanted, energy_kwh(charge.least_soc))
            self._top = np.minimum(self._top, energy_kwh(charge.highest_soc))
        self._reserve = self._find_reserve(storage.guess.cooling_kw)

        prices = {state: MISSED_MARGIN * price * np.array([-1, 1]) for state, price in storage.prices.items()}
        self._prices, self._precooling = prices, problem.hints.figures.get("precooling", 0.0)
        self._warmth_shortfall = np.inf  # before the last precooling, which goes on unless it does harm
        self._defects = {
            state: self._model.tolerance[state] * (0.5 if self._method == "none" else 5) for state in prices
        }
        self._hinges = {state: Hinges(problem.program, storage.states[state], 2) for state in prices}
        self._hinges[ENERGY].set(np.array([np.maximum(self._reserve, self._wanted), self._top]), prices[ENERGY])
        if system.storage.thermal:
            self._cell_std = self._model.spread(CELL, storage.guess).std
            self._defects[CELL] += NEGLIGIBLE * self._cell_std.max() * (self._method != "none")
            self._keep_off_temperature_limits()

    def _upper(self, limit: Limit) -> Floats:
        """A start above `soc_max` is no breach. The reservoir sees to it that the battery is not charged there."""
        return np.maximum(limit.upper, self._model.start[ENERGY]) if limit.name == "soc" else limit.upper

    def _find_reserve(self, cooling_kw: Floats) -> Floats:
        reserve, net_kw = self._limits["soc"].lower, self._scenarios.net_kw(cooling_kw)
        for limit in self._model.limits:
            if limit.state == ENERGY and self._method != "none" and np.isfinite(limit.lower).any():
                stepwise = self._method == "individual" and limit.name == "soc"
                score = None if stepwise else partial(self._energy_probability, limit)
                reserve = np.maximum(reserve, self._battery.reserve_kwh(net_kw, limit, score))
        return reserve

    def _energy_probability(self, limit: Limit, outcomes: Outcomes) -> float:
        return throughout(self._scenarios.within(limit, outcomes, outcomes.energy_kwh))

    def _keep_off_temperature_limits(self) -> None:
        band, margin = self._limits["temperature"], self._precooling * self._cell_std
        guard = min(COOLING_GUARD_K, (band.upper[0] - band.lower[0]) / 2) * (self._method != "none")
        upper = band.upper - guard
        if final := self._limits.get("final_temperature"):
            upper = np.minimum(upper, final.upper)
        self._hinges[CELL].set(np.array([band.lower + guard + margin, upper - margin]), self._prices[CELL])

    def corridor(self, caution: int) -> Corridor:
        problem, band = self._problem, self._limits["soc"]
        # Each step's share of the variance of the summed error, so that errors which persist count in full.
        summed = problem.net_covariance.cumsum(axis=0).cumsum(axis=1).diagonal()
        noise = (
            UNFORESEEN * problem.step_h * np.sqrt(np.maximum(np.diff(summed, prepend=0), 0)) * (self._method != "none")
        )
        margin = CAUTION * caution * problem.system.storage.full_kwh
        reserve, wanted = (np.minimum(lower + margin, band.upper) for lower in (self._reserve, self._wanted))
        top = np.maximum(self._top, wanted) if problem.full_charge else band.upper
        return Corridor(
            top, reserve, np.where(self._wanted > band.lower, wanted, -np.inf) if not caution else wanted, noise
        )

    def review(self, solution: Floats, controls: Controls, path: Floats, draft: Draft) -> dict[int, Floats]:
        problem, battery = self._problem, self._problem.system.storage
        for state, defect in self._defects.items():
            draft.settled &= bool(np.abs(path[state] - solution[self._storage.states[state]]).max() <= defect)
        supplied_kw = sum((supply.planned_kw(solution) for supply in problem.supplies), np.zeros(problem.steps))
        planned_kw = sum((self._offered_kw(genset, draft) for genset in problem.gensets), supplied_kw)
        draft.add("unplanned_start_kw", np.zeros(problem.steps))
        draft.add(battery.series("reserve_soc"), self._model.scale.soc(self._reserve))

        backup_kw = np.minimum(draft.series["unplanned_start_kw"], problem.gensets_kw)
        dispatch = Dispatch(planned_kw, supplied_kw + backup_kw, self._reserve)
        reacting, net_kw = self._battery, self._scenarios.net_kw(controls.cooling_kw)
        outcomes = reacting.outcomes(net_kw, dispatch)
        if problem.full_charge:
            draft.add(battery.series("full_charge"), problem.full_charge.finishing)
            draft.add(battery.series("ceiling_soc"), problem.full_charge.ceiling_soc)
        elif battery.name in problem.wear:
            least_kwh, soc_max = np.maximum(path[ENERGY], self._reserve), np.full(problem.steps, battery.soc_max)
            if (ceiling := find_ceiling(problem, draft, reacting, net_kw, least_kwh)) is not None:
                lower = reacting.under(ceiling)
                if self._keeps_levels(capped := lower.outcomes(net_kw, dispatch), outcomes):
                    reacting, outcomes = lower, capped
                    soc_max = self._model.scale.soc(np.minimum(ceiling, self._limits["soc"].upper))
            draft.add(battery.series("ceiling_soc"), soc_max)
        courses = self._scenarios.follow(reacting, dispatch, controls.cooling_kw, outcomes)
        for limit in self._model.limits:
            self._judge(limit, self._scenarios.chances(limit, courses), path[limit.state], draft)
        self._tighten(draft)
        ranks = [int(level * SCENARIOS / 4) for level in BAND_LEVELS]
        return {state: np.sort(values[:, ::4])[:, ranks].T.astype(float) for state, values in courses.states.items()}

    def _offered_kw(self, genset: Genset, draft: Draft) -> Floats:
        """One that runs flat out gives whatever a scenario takes, up to its rating."""
        if genset in self._problem.flat_out:
            return genset.rated_kw * draft.series[genset.series("on")]
        return draft.series[genset.series("kw")]

    def _keeps_levels(self, outcomes: Outcomes, before: Outcomes) -> bool:
        return self._method == "none" or all(
            self._energy_probability(limit, outcomes) >= min(limit.level, self._energy_probability(limit, before))
            for limit in self._model.limits
            if limit.state == ENERGY
        )

    def _judge(self, limit: Limit, chances: np.ndarray, path: Floats, draft: Draft) -> None:
        probability = throughout(chances)
        draft.probability[limit.name] = round(probability, 4)
        if self._method == "none":
            shortfall = float(
                np.maximum(limit.lower - path, path - self._upper(limit)).max() > self._model.tolerance[limit.state]
            )
        else:
            shortfall = limit.level - (probability if self._method == "joint" else float(chances.mean(axis=1).min()))
        if shortfall > 0:
            draft.missed[limit.name] = limit.level
            draft.shortfall += shortfall

    def _tighten(self, draft: Draft) -> None:
        limits = [limit for limit in self._model.limits if limit.state == CELL]
        if not limits or self._method == "none" or not draft.settled:
            return
        # The next plan tries with less where this one's risks are small enough to bear it.
        spare = all(ndtri(draft.probability[limit.name]) - ndtri(limit.level) > PRECOOLING / 2 for limit in limits)
        missed = any(limit.name in draft.missed for limit in limits)
        draft.hints.figures["precooling"] = max(self._precooling - PRECOOLING * (spare or missed), 0.0)
        shortfall = sum(max(limit.level - draft.probability[limit.name], 0.0) for limit in limits)
        if missed and self._precooling < MOST_PRECOOLING and shortfall < self._warmth_shortfall + NEAR_ENOUGH:
            self._warmth_shortfall = shortfall
            self._precooling += PRECOOLING
            self._keep_off_temperature_limits()
            draft.retry = True
