"""Ageing laws. Each gives the share of a life that a cycle or an hour would use, were it the only stress."""

import math
from abc import ABC, abstractmethod

from optimizer.assets import Ageing
from optimizer.assets.cells import within

HOURS_A_YEAR = 8760
REFERENCE_C, REFERENCE_SOC = 25.0, 0.5


class Law(ABC):
    # The battery is spent when calendar ** powers[0] + cycling ** powers[1] reaches 1.
    powers = (1.0, 1.0)

    @abstractmethod
    def cycle(self, depth: float, mean_soc: float) -> float:
        """For one whole cycle, down and up again."""

    @abstractmethod
    def hour(self, soc: float, cell_c: float) -> float: ...

    def life_used(self, calendar: float, cycling: float) -> tuple[float, float]:
        """What each stress takes of the life, if the two go on in this proportion. It is linear in the period."""
        low, high = max(calendar, cycling), 4 * (calendar + cycling)
        if not high:
            return 0.0, 0.0
        for _ in range(60):
            used = (low + high) / 2
            parts = (calendar / used) ** self.powers[0], (cycling / used) ** self.powers[1]
            low, high = (used, high) if sum(parts) > 1 else (low, used)
        return used * parts[0], used * parts[1]

    def weights(self, calendar: float, cycling: float) -> tuple[float, float]:
        """The life that a little more of either stress takes. Both must be positive."""
        parts = [power * part for power, part in zip(self.powers, self.life_used(calendar, cycling), strict=True)]
        scale = sum(self.life_used(calendar, cycling)) / sum(parts)
        return scale * parts[0] / calendar, scale * parts[1] / cycling


class Datasheet(Law):
    """Aaslid's thesis, Paper V, eq. 23 and 24, and a rate that doubles with every `doubling_k` of warmth."""

    def __init__(self, ageing: Ageing) -> None:
        self._ageing = ageing
        self._at_reference = 1 / (self._stress(REFERENCE_SOC) * ageing.calendar_life_years * HOURS_A_YEAR)

    def _stress(self, soc: float) -> float:
        if self._ageing.stress:
            return within(self._ageing.stress_soc, self._ageing.stress, soc)
        # Flat from 0.2 down to 0.1. An empty battery then ages as fast as a full one.
        like_soc = min(max(soc, 0.2), 1.0)
        rising, full = math.exp(0.769 * like_soc), math.exp(0.769)
        return rising + (full - rising) * min(max(1 - soc / 0.1, 0.0), 1.0)

    def cycle(self, depth: float, mean_soc: float) -> float:
        return math.pow(depth / self._ageing.cycle_depth, self._ageing.depth_exponent) / self._ageing.cycle_life

    def hour(self, soc: float, cell_c: float) -> float:
        return self._at_reference * self._stress(soc) * math.pow(2, (cell_c - REFERENCE_C) / self._ageing.doubling_k)


class Schmalstieg(Law):
    """The Sanyo UR18650E loses a t^0.75 + b sqrt(Q) of its capacity; Schmalstieg et al. (2014).

    Where a and b vary, each loss goes on from where it stands, so a^(4/3) t and b^2 Q add up.
    """

    powers = (0.75, 0.5)
    SPENT = 0.2  # of the capacity
    CAPACITY_AH = 2.05
    # At each tenth of the SOC; Ecker et al. (2014).
    VOLTS = (3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162)

    def _volts(self, soc: float) -> float:
        return within(range(len(self.VOLTS)), self.VOLTS, 10 * soc)

    def cycle(self, depth: float, mean_soc: float) -> float:
        b = 7.348e-3 * (self._volts(mean_soc) - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * depth
        return 2 * depth * self.CAPACITY_AH * (b / self.SPENT) ** 2

    def hour(self, soc: float, cell_c: float) -> float:
        a = (7.543 * self._volts(soc) - 23.75) * 1e6 * math.exp(-6976 / (cell_c + 273.15))
        return math.pow(a / self.SPENT, 4 / 3) / 24


def law_of(ageing: Ageing) -> Law:
    return Schmalstieg() if ageing.law == "schmalstieg" else Datasheet(ageing)
