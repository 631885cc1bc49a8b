"""Inverse-time overload protection: the further a source is overloaded, the sooner it trips."""

import math
from dataclasses import dataclass


@dataclass
class OverloadRelay:
    """Trips after `constant_s / (loading² - 1)` seconds, where a loading of 1 is what the source can give for good."""

    constant_s: float
    used: float = 0.0  # it trips at 1

    def trips_in_s(self, loading: float) -> float:
        return max(1 - self.used, 0.0) * self.constant_s / (loading**2 - 1) if loading > 1 else math.inf

    def carry(self, loading: float, seconds: float) -> bool:
        """Whether it has tripped after so long. A trip resets it."""
        if seconds >= self.trips_in_s(loading):
            self.used = 0.0
            return True
        self.used = max(self.used + (loading**2 - 1) * seconds / self.constant_s, 0.0)
        return False
