"""What the energy that a run leaves in storage is worth, so that runs which end at different SOCs can be compared."""

from optimizer.assets import Storage
from service.backtest.period import Period


def credit_per_kwh(period: Period, storage: Storage) -> float:
    """What a stored kWh saves: the cheapest genset at full load or the grid's mean price, less the losses."""
    system = period.system
    prices = [genset.full_load_cost_per_kwh for genset in system.genset]
    prices += [float(period.series["import_price"].mean())] if system.grid else []
    return max(min(prices, default=0.0), 0.0) * storage.discharge_efficiency
