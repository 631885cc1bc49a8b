"""The margins that carry an outage from any start: Ouanes et al., (21), (23) and (24).

Cuts on the margins themselves need about two rounds for each step of a window. These are on each step's own hazard,
-log P(its margin holds). A window's hazard is their sum if the errors are independent, and the largest if they move
as one. So it is close to linear, and the curvature, which is in each step's normal law, is in the program at once.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

from optimizer.arrays import Floats
from optimizer.chance.windows import Chance, every_window
from optimizer.planner.problem import TIE_BREAK, Problem

# Where a step's hazard bends, in deviations beyond the level's quantile.
KNOTS = 3.0 * np.linspace(0, 1, 25) ** 1.5
# Cuts approach the level from below and would never arrive, so each round aims further past it, by this share of
# the hazard. With recourse a plan is soon replaced, and its last thousandth is not worth the rounds.
OVERSHOOT, OVERSHOOT_WITH_RECOURSE, GROWTH, MOST_OVERSHOOT = 5e-4, 2e-2, 1.7, 0.3
SAME_KW, CERTAIN_KW = 1e-7, 1e-5


class Windows:
    """`margins` has a column for each step: what the island could give beyond the forecast demand."""

    def __init__(self, problem: Problem) -> None:
        risk, covariance = problem.system.risk, problem.net_covariance
        self._program, self._level, self._joint = problem.program, risk.islanding, risk.method == "joint"
        self._length = problem.system.planning.outage_steps
        self._windows = every_window(covariance, self._length)
        self._known: list[tuple[Floats, Chance] | None] = [None] * len(self._windows)
        self._levels = np.full(len(self._windows), self._level)  # that each window's margins are to reach
        self._overshoot = OVERSHOOT_WITH_RECOURSE if risk.recourse else OVERSHOOT

        self.std_kw = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        least_kw = self.std_kw * ndtri(self._level) * risk.minds_errors
        # A margin that costs nothing is taken in full, which spares its windows their cuts.
        worth = 0.5 * TIE_BREAK * problem.price_per_kwh * problem.step_h * self._joint
        self.margins = problem.program.columns(problem.steps, least_kw, np.inf, -worth)
        # Before any plan is known: margins of about equally many deviations that reach the level.
        self.likely_kw = least_kw
        if self._joint:
            self._add_hazards()
            self.likely_kw = self._first_cuts()

    def _add_hazards(self) -> None:
        """Each step's hazard falls in straight pieces as its margin grows."""
        program, steps, random = self._program, len(self.std_kw), self.std_kw > CERTAIN_KW
        self._knots = ndtri(self._level) + KNOTS
        self._at_knots = -log_ndtr(self._knots)
        pieces = program.columns((len(KNOTS) - 1) * steps, 0, np.repeat(np.diff(KNOTS), steps)).reshape(-1, steps)
        within = program.rows(steps, self._knots[0] * self.std_kw, np.inf)
        program.add(within, self.margins, 1)
        program.add(within, pieces, -self.std_kw * random)
        self._hazards, falling = program.columns(steps), program.rows(steps, self._at_knots[0], np.inf)
        program.add(falling, self._hazards, 1)
        program.add(falling, pieces, -(np.diff(self._at_knots) / np.diff(KNOTS))[:, None])

    def _first_cuts(self) -> Floats:
        """At margins of equally many deviations. Returns those at which the cuts hold."""
        allowed = -np.log(self._level)
        guess, hazards = allowed / self._length**0.7, np.full(len(self.std_kw), allowed)
        margins_kw = ndtri(np.exp(-guess)) * self.std_kw
        for first, chance in enumerate(self._chances(margins_kw)):
            if chance.by_margin.any():
                within = hazards[first : first + self._length]
                np.minimum(within, guess * allowed * (1 - self._overshoot) / -np.log(chance.probability), out=within)
                self._add_cut(first, chance, margins_kw)
        return np.asarray(ndtri(np.exp(-hazards)) * self.std_kw)

    def _chances(self, margins_kw: Floats) -> list[Chance]:
        chances = []
        for first, (window, known) in enumerate(zip(self._windows, self._known, strict=True)):
            within = margins_kw[first : first + self._length]
            same = known is not None and np.abs(known[0] - within).max() < SAME_KW
            self._known[first] = found = known if known and same else (within, window.chance(within))
            chances.append(found[1])
        return chances

    def probabilities(self, margins_kw: Floats) -> Floats:
        """By window, that the margins hold throughout."""
        return np.array([chance.probability for chance in self._chances(margins_kw)])

    def allow_for(self, solution: Floats, probabilities: Floats, reachable: np.ndarray) -> None:
        """Where lines leave a window less likely than its margins say, aim at a hazard that much smaller."""
        if self._joint and (short := reachable & (probabilities > 0) & (probabilities < self._level)).any():
            shares = np.log(self._level) / np.log(probabilities[short])
            aimed = self.probabilities(solution[self.margins])[short] ** shares
            self._levels[short] = np.maximum(self._levels[short], aimed)

    def enough_kw(self, solution: Floats) -> list[Floats]:
        """Margins of which each reaches the level. The likely ones know nothing of lines."""
        return [solution[self.margins]] + [self.likely_kw] * bool((self._levels == self._level).all())

    def cut(self, solution: Floats) -> bool:
        """Add a cut for each window that misses the level, and say whether there was one."""
        if not self._joint:
            return False
        margins_kw = solution[self.margins]
        chances = enumerate(self._chances(margins_kw))
        short = [(at, one) for at, one in chances if one.probability < self._levels[at] and one.by_margin.any()]
        for first, chance in short:
            self._add_cut(first, chance, margins_kw)
        if short:
            self._overshoot = min(self._overshoot * GROWTH, MOST_OVERSHOOT)
        return bool(short)

    def _add_cut(self, first: int, chance: Chance, margins_kw: Floats) -> None:
        steps, probability = slice(first, first + self._length), chance.probability
        std_kw = self.std_kw[steps]
        deviations = np.minimum(margins_kw[steps] / np.maximum(std_kw, CERTAIN_KW), self._knots[-1])
        # That the other steps hold, given that this one is at its limit.
        others = np.minimum(chance.by_margin * std_kw * np.sqrt(2 * np.pi) * np.exp(deviations**2 / 2), 1.0)
        weights = others * np.exp(log_ndtr(deviations)) / probability * (std_kw > CERTAIN_KW)
        room = np.log(probability) - np.log(self._levels[first]) * (1 - self._overshoot)
        most = weights @ np.interp(deviations, self._knots, self._at_knots) + room
        row = self._program.rows(1, -np.inf, max(most, 2 * self._at_knots[-1] * weights.sum()))
        self._program.add(row, self._hazards[steps], weights)
