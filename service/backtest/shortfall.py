"""The optimistic shortfall of Rosewater et al.: the grid's bill as achieved, less the bill as planned."""

import copy
from dataclasses import replace
from datetime import datetime

from optimizer.assets import Grid
from optimizer.plan import Plan
from service.backtest.bill import bill
from service.backtest.engine import Trace
from service.control.demand import Demand


class Promises:
    """What plans that lie end to end said of the grid. Later plans have seen the mistake, and would hide it."""

    def __init__(self) -> None:
        self._plan: Plan | None = None
        self._steps: list[tuple[bool, float | None]] = []  # whether another plan takes over, and its power

    def note(self, plan: Plan | None, time: datetime) -> None:
        """Called for each interval, with the plan that is in force."""
        takes_over = self._plan is None or self._plan.row(time) is None
        if takes_over:
            self._plan = plan
        row = self._plan.row(time) if self._plan else None
        self._steps.append((takes_over, row.get("grid_kw") if row else None))

    def shortfall(self, trace: Trace, grid: Grid) -> float:
        """Each plan begins with the peak that had in fact been reached. With no plan, nothing falls short."""
        period, achieved_kw = trace.period, trace.series["grid_kw"]
        planned_kw, risen_kw = achieved_kw.copy(), 0.0
        achieved = planned = Demand(grid, period.system.site.zone, period.time(0))
        for index, (takes_over, power_kw) in enumerate(self._steps):
            if takes_over:
                planned = copy.deepcopy(achieved, {id(grid): grid})
            if power_kw is not None:
                planned_kw[index] = power_kw
            interval = period.time(index), period.time(index + 1)
            risen_kw += achieved.count(achieved_kw.item(index), *interval)
            risen_kw -= planned.count(planned_kw.item(index), *interval)
        parts, as_planned = bill(trace, grid), bill(replace(trace, series=trace.series | {"grid_kw": planned_kw}), grid)
        for_energy = sum(part.sum() for name, part in parts.items() if name != "demand_charge")
        return float(for_energy - as_planned["grid_energy"].sum() + grid.demand_charge_per_kw * risen_kw)
