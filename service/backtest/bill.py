"""The grid's bill for a trace."""

from datetime import timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Grid
from optimizer.history import EPOCH
from service.backtest.engine import Trace


def bill(trace: Trace, grid: Grid) -> dict[str, Floats]:
    """What each interval adds to each of its parts. Even a part of a billing period pays the whole demand charge."""
    period, series = trace.period, trace.series
    grid_kwh = series["grid_kw"] * period.system.planning.step_h
    parts = {"grid_energy": grid_kwh * np.where(grid_kwh > 0, series["import_price"], series["export_price"])}
    if grid.demand_charge_per_kw:
        zone = period.system.site.zone
        billing = [grid.billing_period(period.time(index), zone) for index in range(len(period))]
        demands = np.split(demand_kw(trace, grid), np.flatnonzero(np.diff(billing)) + 1)
        rises_kw = [np.diff(np.maximum.accumulate(demand), prepend=0) for demand in demands]
        parts["demand_charge"] = grid.demand_charge_per_kw * np.concatenate(rises_kw)
    return parts


def demand_kw(trace: Trace, grid: Grid) -> Floats:
    """At each interval, the mean import over the meter's window. An interval longer than that stands for itself."""
    step, length = trace.period.system.planning.step, timedelta(minutes=grid.demand_minutes)
    first = (trace.period.time(0) - EPOCH) % length
    window = np.floor((first / step + np.arange(len(trace.period)) + 0.5) * min(step / length, 1)).astype(int)
    imported_kw = np.bincount(window, np.maximum(trace.series["grid_kw"], 0))
    return np.asarray(imported_kw[window] / np.bincount(window)[window])
