"""How late a loop's cycles begin, as a histogram."""

import math

BOUNDS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, math.inf)


class Lateness:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(BOUNDS_S, 0)  # each under the first bound that it does not exceed
        self.total_s = 0.0

    def add(self, late_s: float) -> None:
        self.counts[next(bound for bound in BOUNDS_S if late_s <= bound)] += 1
        self.total_s += late_s
