"""One chance constraint in the linear program: a back-off at each step, and cuts for all steps together."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from optimizer.arrays import Floats, Indices
from optimizer.chance.model import BatteryModel, Controls, Estimate, Limit, Spread
from optimizer.chance.rays import Rays
from optimizer.planner.hinges import Hinges
from optimizer.planner.problem import MISSED_MARGIN, Draft, Problem

# Margins are in standard deviations.
# Where cuts set the level, the back-offs are this much looser, since they rest on a linearisation.
LOOSER = 0.1
# Each cut aims this much further past the level. They approach it from below and would never arrive.
OVERSHOOT = 0.002
PRESSED = 0.2  # a plan within this margin of its level is likely to need cuts next time too
GROWTH, MOST_GROWTH = 2.5, 100.0  # of the holding price, with each cut
DEADLINE_SHARE = 0.5  # past it, a plan that misses a level is better than none

NEAR_ENOUGH = 0.003  # to the highest probability that the cuts allow, where the level is out of reach
HOPELESS = 1e-3  # below this probability, too few rays lie within the limits to point anywhere
CERTAIN = 0.9999  # and above this, too few outside them


@dataclass(frozen=True)
class Holding:
    """A small price on lying within further `margins` of the back-off, shaped like the normal tail.

    Cuts alone let the solver jump between vertices that cost the same, each pressed against a limit at other steps.
    This keeps it off the limits where that is cheap.
    """

    price: float
    margins: tuple[float, ...]
    grows_after_cuts: int


@dataclass(frozen=True)
class Steered:
    """A state's columns in the program, and about what it costs to steer it."""

    columns: Indices
    moving_price: float  # per unit
    hourly_price: float  # per unit and hour; the unit of `holding.price`
    holding: Holding
    anticipation: float  # how far past the level a cut at the last plan aims
    excused: Floats | float = 0.0  # by step, how far past the top of its band it may lie at no price


class Trial(NamedTuple):
    """Some controls, and what the nonlinear model makes of them for one limit."""

    controls: Controls
    path: Floats
    spread: Spread
    estimate: Estimate


class ChanceConstraint:
    def __init__(self, problem: Problem, model: BatteryModel, limit: Limit, state: Steered, guess: Spread) -> None:
        self.limit, self._model, self._state, self._problem = limit, model, state, problem
        self._tolerance = model.tolerance[limit.state]
        self._rays, self._cast_for = model.rays(limit, guess), guess
        self._cuts = 0
        self.was_pressed = limit.name in problem.hints.figures
        self._growth = problem.hints.figures.get(limit.name, 1.0)

        method, is_band = problem.system.risk.method, len(limit.steps) > 1
        self._deterministic = not problem.system.risk.minds_errors
        self._uses_cuts = method == "joint" or (method == "individual" and not is_band)
        self._quantile = float(ndtri(limit.level))
        self._margins = np.array([self._quantile - LOOSER * self._uses_cuts])
        if self._uses_cuts and is_band:
            self._margins = self._margins + np.array([0.0, *state.holding.margins])

        sides = (-1, limit.lower), (1, limit.upper + (state.excused if is_band else 0.0))
        self._sides = [(sign, bound) for sign, bound in sides if np.isfinite(bound).any()]
        self._hinges = Hinges(problem.program, state.columns[limit.steps], len(self._sides) * len(self._margins))
        self._back_off(guess)
        # How far the cuts fall short of the level.
        price = MISSED_MARGIN * state.moving_price * (guess.std.max() + self._tolerance)
        self._gap = problem.program.columns(1, steering=price)

    def _back_off(self, spread: Spread) -> None:
        self._spread, self._priced_growth = spread, self._growth
        steps, state = self.limit.steps, self._state
        tail = -np.diff(np.exp((self._quantile**2 - self._margins**2) / 2))
        holding = self._growth * state.holding.price * state.hourly_price * self._problem.step_h
        prices = np.append(MISSED_MARGIN * state.moving_price, holding * tail)
        knots = np.vstack([bound - self._offsets(spread, sign * self._margins) for sign, bound in self._sides])
        self._hinges.set(knots[:, steps], np.concatenate([sign * prices for sign, _ in self._sides]))

    def _offsets(self, spread: Spread, margins: Floats) -> Floats:
        return spread.offsets(margins) * (not self._deterministic)

    def _lacking(self, path: Floats, spread: Spread) -> Floats:
        """How far each step is from its own back-off, beyond rounding and a hundredth of a deviation."""
        low, high = path + self._offsets(spread, (self._margins[0] - 0.01) * np.array([-1, 1]))
        beyond: Floats = np.maximum(self.limit.lower - low, high - self.limit.upper)
        return np.maximum(beyond - self._tolerance, 0.0)

    def question(self, spread: Spread) -> tuple[Limit, Rays]:
        """What to ask the kernel about a plan with this spread."""
        if spread is not self._cast_for and not self._rays.suit(spread.within(self.limit)):
            self._rays, self._cast_for = self._model.rays(self.limit, spread), spread
        return self.limit, self._rays

    def anticipate(self, trial: Trial) -> None:
        """Cut at the last plan, moved on. A tangent is valid wherever it is taken, and this one saves rounds."""
        if HOPELESS < trial.estimate.probability < CERTAIN:
            self._add_cut(trial.estimate, trial.path, self._state.anticipation)

    def review(self, solution: Floats, trial: Trial, draft: Draft) -> None:
        """Judge a plan, and tighten the program if it falls short."""
        limit, planned, (controls, path, spread, estimate) = self.limit, solution[self._state.columns], trial
        draft.probability[limit.name] = round(estimate.probability, 4)

        defect = np.abs(path - planned).max()
        lacking = self._lacking(path, spread)
        if self._uses_cuts:
            draft.settled &= bool(defect <= self._tolerance / 2 + 0.05 * spread.std.max())
            shortfall = limit.level - estimate.probability
            if shortfall > 0:
                if lacking[0] and not lacking.all():
                    estimate = self._model.estimate(
                        self._once_recovered(lacking), self._rays, controls, by_controls=False
                    )
                draft.settled &= not self._cut(estimate, path, solution[self._gap[0]])
            if self._cuts and ndtri(estimate.probability) < self._quantile + PRESSED:
                draft.hints.figures[limit.name] = self._growth
        else:
            shortfall = float(np.max(lacking / (spread.std + self._tolerance)))
            out_of_reach = self._lacking(planned, self._spread).any()
            draft.settled &= bool(defect <= self._tolerance / 2 and (out_of_reach or shortfall == 0))
        if shortfall > 0:
            draft.missed[limit.name] = limit.level
            draft.shortfall += shortfall
        moved = np.abs(spread.drift - self._spread.drift) + self._quantile * np.abs(spread.std - self._spread.std)
        if (
            not self._uses_cuts
            or self._growth != self._priced_growth
            or (moved > LOOSER / 2 * spread.std)[limit.steps].any()
        ):
            self._back_off(spread)

    def _once_recovered(self, lacking: Floats) -> Limit:
        """A plan that starts past a limit cannot hold it throughout, but can from where it has recovered."""
        later = np.arange(len(lacking)) >= np.argmin(lacking)
        lower, upper = np.where(later, self.limit.lower, -np.inf), np.where(later, self.limit.upper, np.inf)
        return replace(self.limit, lower=lower, upper=upper)

    def _cut(self, estimate: Estimate, path: Floats, gap: float) -> bool:
        """Add a cut if one can help, and there is time."""
        if self._problem.left_s(DEADLINE_SHARE) <= 0:
            return False
        out_of_reach = gap > OVERSHOOT * (1 + self._cuts)
        aim = ndtr(self._quantile - gap) - NEAR_ENOUGH if out_of_reach else self.limit.level
        if not HOPELESS < estimate.probability < aim or not self._add_cut(estimate, path, OVERSHOOT * (2 + self._cuts)):
            return False
        if self._cuts >= self._state.holding.grows_after_cuts and len(self._margins) > 1:
            self._growth = min(self._growth * GROWTH, MOST_GROWTH)
        return True

    def _add_cut(self, estimate: Estimate, path: Floats, overshoot: float) -> bool:
        """It is on the probability's normal quantile, which is nearly linear."""
        quantile = float(ndtri(estimate.probability))
        slope = -(estimate.by_lower + estimate.by_upper) * np.sqrt(2 * np.pi) * np.exp(quantile**2 / 2)
        if not slope.any():
            return False
        program = self._problem.program
        row = program.rows(1, self._quantile + overshoot - quantile + slope @ path, np.inf)
        program.add(row, self._state.columns, slope)
        program.add(row, self._gap, 1)
        self._cuts += 1
        return True
