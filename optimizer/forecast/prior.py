"""What is assumed about a series before there is history. docs/forecasting.md states the figures."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.arma import Arma
from optimizer.system import System


@dataclass(frozen=True)
class Prior:
    """Errors that grow with the lead time to a deviation of `share` of the forecast plus `fixed`."""

    share: float
    fixed: float
    memory_h: float

    def scale(self, mean: Floats) -> Floats:
        return self.share * np.abs(mean) + self.fixed

    def process(self, step_h: float) -> Arma:
        """First order, with unit variance."""
        memory = math.exp(-step_h / self.memory_h)
        return Arma((memory,), (), 1 - memory**2)

    def covariance(self, mean: Floats, step_h: float) -> Floats:
        scale = self.scale(mean)
        return np.outer(scale, scale) * self.process(step_h).covariance(len(mean))


@dataclass(frozen=True)
class Kind:
    prior: Prior
    stream: int
    rated_kw: float | None = None  # of a solar series
    weekly: bool = False
    signed: bool = False
    most_kw: float = math.inf  # of one that is not solar


LOAD = Prior(share=0.15, fixed=0.0, memory_h=2.0)
PV = Prior(share=0.3, fixed=0.0, memory_h=3.0)
WIND = Prior(share=0.8, fixed=0.0, memory_h=8.0)
AMBIENT = Prior(share=0.0, fixed=1.5, memory_h=6.0)


def priors(system: System) -> dict[str, Prior]:
    """The prior of each series that the site needs a forecast of."""
    known = {load.series("kw"): LOAD for load in system.load} | {pv.series("kw"): PV for pv in system.pv}
    known |= {wind.series("kw"): WIND for wind in system.wind}
    return {name: known.get(name, AMBIENT) for name in system.uncertain_series}
