"""The grid's prices, step by step."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.system import System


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
