"""The grid's prices, step by step, and the odds that it is not there to trade with."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.system import System

MOST_ODDS = 0.95  # at 1, a plan would not care what it pays


def grid_prices(system: System, start: datetime, steps: int, given: Mapping[str, Floats]) -> dict[str, Floats]:
    """The `given` prices where they are not NaN, and elsewhere the tariff's. An island has none."""
    if system.grid is None:
        return {}
    step, zone, prices = system.planning.step, system.site.zone, {}
    for name in PRICES:
        prices[name] = values = np.array(given.get(name, np.full(steps, np.nan)))
        for index in np.flatnonzero(np.isnan(values)).tolist():
            values[index] = system.grid.tariff(name, start + index * step, step, zone)
    return prices


def outage_odds(system: System) -> Floats:
    """That each step lies in an outage which starts within the horizon; Ouanes et al., (3). Method `none` has none."""
    grid, planning = system.grid, system.planning
    if grid is None or grid.outage is None or not planning.outage_steps or system.risk.method == "none":
        return np.zeros(planning.steps)
    starts = np.full(planning.horizon_steps, grid.outage.daily_probability * planning.step_h / 24)
    return np.asarray(np.minimum(np.convolve(starts, np.ones(planning.outage_steps)), MOST_ODDS))
