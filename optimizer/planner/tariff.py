"""The grid's prices, step by step."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.forecast.outlook import Outlook
from optimizer.system import System


def grid_prices(system: System, outlook: Outlook) -> dict[str, Floats]:
    """The outlook's prices where it has them, and elsewhere the tariff's. An island has none."""
    grid, planning, prices = system.grid, system.planning, {}
    if grid is None:
        return {}
    step, zone = planning.step, system.site.zone
    for name in PRICES:
        prices[name] = values = np.array(outlook.known.get(name, np.full(planning.steps, np.nan)))
        for index in np.flatnonzero(np.isnan(values)).tolist():
            values[index] = grid.tariff(name, outlook.start + index * step, step, zone)
    return prices
