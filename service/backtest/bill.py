"""The grid's bill for a trace."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Grid
from service.backtest.engine import Trace
from service.control.demand import Demand


def bill(trace: Trace, grid: Grid) -> dict[str, Floats]:
    """What each interval adds to each of its parts. Even a part of a billing period pays the whole demand charge."""
    period, series = trace.period, trace.series
    grid_kwh = series["grid_kw"] * period.system.planning.step_h
    parts = {"grid_energy": grid_kwh * np.where(grid_kwh > 0, series["import_price"], series["export_price"])}
    if (planned_kw := series.get("grid_planned_kw")) is not None:
        unplanned_kw = np.maximum(series["grid_kw"] - np.maximum(planned_kw, 0.0), 0.0)
        parts["surcharge"] = grid.unplanned_import_surcharge * unplanned_kw * period.system.planning.step_h
    if grid.demand_charge_per_kw:
        demand = Demand(grid, period.system.site.zone, period.time(0))
        powers = enumerate(series["grid_kw"].tolist())
        risen_kw = [demand.count(grid_kw, period.time(index), period.time(index + 1)) for index, grid_kw in powers]
        parts["demand_charge"] = grid.demand_charge_per_kw * np.array(risen_kw)
    return parts
