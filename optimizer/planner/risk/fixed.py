"""Controls that are fixed in advance, so that the battery takes every error; Henrion et al. (2024)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from optimizer.arrays import Floats
from optimizer.chance.kernel import CELL, ENERGY
from optimizer.chance.model import Controls, Spread
from optimizer.commitment.task import Corridor
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import Draft, Problem
from optimizer.planner.risk.cuts import ChanceConstraint, Holding, Steered, Trial
from optimizer.planner.risk.stance import BAND_LEVELS, Storage

# Errors move the SOC least, and lose least, while the battery charges throughout. So where PV is curtailed
# anyway, a small price on charging faster than one, two and three deviations of the error spreads it out.
EVEN_CHARGING = np.array([0.002, 0.001, 0.0003])
# A margin of energy costs fuel, so cuts find it within a few rounds. Its holding price, as a share of the price of
# energy per hour, only breaks ties.
ENERGY_HOLDING = Holding(price=0.002, margins=(0.3, 1.0), grows_after_cuts=15)
# Cooling is nearly free, so cuts alone would take hundreds of rounds. The price is a multiple of the heat leak's.
CELL_HOLDING = Holding(price=8.0, margins=(0.4, 0.9, 1.6), grows_after_cuts=1)
CAUTION = 0.25  # deviations more for each schedule that proved too tight


def _excused_kwh(problem: Problem, storage: Storage) -> Floats:
    """A battery that starts above its band is left there until the load has drained it."""
    battery, model = problem.system.storage, storage.model
    drained_kwh = np.clip(problem.net_kw, 0, -storage.limits_kw[0]).cumsum() * problem.step_h
    left_kwh = model.start[ENERGY] - drained_kwh / battery.discharge_efficiency
    return np.where(left_kwh > model.limits[0].upper + model.tolerance[ENERGY], battery.full_kwh, 0.0)


class FixedControls:
    def __init__(self, problem: Problem, storage: Storage) -> None:
        self._problem, self._model, model = problem, storage.model, storage.model
        price, thermal = problem.price_per_kwh, problem.system.storage.thermal
        excused = _excused_kwh(problem, storage)
        steered = {
            ENERGY: Steered(storage.states[ENERGY], storage.prices[ENERGY], price, ENERGY_HOLDING, 0.006, excused)
        }
        if thermal and storage.climate:
            leak_price = price * thermal.enclosure_conductance_w_per_k / 1000 / storage.climate.worst_cop
            steered[CELL] = Steered(storage.states[CELL], storage.prices[CELL], leak_price, CELL_HOLDING, 0.05)
        self._states = list(steered)
        self._spreads = self._spread(storage.guess)
        self._constraints = [
            ChanceConstraint(problem, model, limit, steered[limit.state], self._spreads[limit.state])
            for limit in model.limits
        ]
        evenly = Hinges(problem.program, storage.charge, len(EVEN_CHARGING))
        evenly.set(np.outer([1, 2, 3], model.bus_std), EVEN_CHARGING * problem.step_h * price)
        if pressed := [constraint for constraint in self._constraints if constraint.was_pressed]:
            for constraint, trial in self._try(pressed, storage.guess, storage.guessed_path):
                constraint.anticipate(trial)

    def _spread(self, controls: Controls) -> dict[int, Spread]:
        return {state: self._model.spread(state, controls) for state in self._states}

    def _try(
        self, constraints: list[ChanceConstraint], controls: Controls, path: Floats
    ) -> Iterator[tuple[ChanceConstraint, Trial]]:
        asked = [constraint.question(self._spreads[constraint.limit.state]) for constraint in constraints]
        estimates = self._model.estimates(asked, controls, by_controls=False)
        for constraint, estimate in zip(constraints, estimates, strict=True):
            state = constraint.limit.state
            yield constraint, Trial(controls, path[state], self._spreads[state], estimate)

    def corridor(self, caution: int) -> Corridor:
        limits = [limit for limit in self._model.limits if limit.state == ENERGY]
        spread, lowers, uppers = self._spreads[ENERGY], [], []
        for limit in limits:
            margin = ndtri(limit.level) + CAUTION * (caution + 1)
            below, above = spread.offsets(np.array([-margin, margin])) * self._problem.system.risk.minds_errors
            lowers.append(limit.lower - below)
            uppers.append(limit.upper - above)
        wanted, top = np.max(lowers, axis=0), np.min(uppers, axis=0)
        middle = (wanted + top) / 2  # where the band is too narrow for both margins
        return Corridor(np.maximum(top, middle), limits[0].lower, np.minimum(wanted, middle))

    def regimes(self) -> None:
        return None

    def review(self, solution: Floats, controls: Controls, path: Floats, draft: Draft) -> dict[int, Floats]:
        self._spreads = self._spread(controls)
        for constraint, trial in self._try(self._constraints, controls, path):
            constraint.review(solution, trial, draft)
        return {state: path[state] + spread.offsets(ndtri(BAND_LEVELS)) for state, spread in self._spreads.items()}
