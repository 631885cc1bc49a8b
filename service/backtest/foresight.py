"""The `perfect-foresight` strategy: the service's planner and controller, told the true future."""

from datetime import datetime, timedelta

import numpy as np

from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import MAX_STEPS
from service.backtest.mpc import Planned
from service.backtest.period import Period, with_horizon
from simulator.plant import Plant

WINDOW = timedelta(days=10)
FOLLOWED_SHARE = 0.7  # the rest of a window is there so that its end does not bend the part that is followed


class Foresight(Planned):
    def __init__(self, period: Period) -> None:
        system = period.system
        super().__init__(system.model_copy(update={"risk": system.risk.model_copy(update={"method": "none"})}))
        self._period, self._due = period, period.time(0)

    def replan(self, plant: Plant, time: datetime) -> None:
        if time < self._due:
            return
        planning = self.system.planning
        first, window = (time - self._period.time(0)) // planning.step, min(WINDOW // planning.step, MAX_STEPS)
        mean = {name: values[first : first + window] for name, values in self._period.series.items()}
        steps = min(window, len(self._period) - first)
        self._due = time + (round(FOLLOWED_SHARE * window) if steps == window else steps) * planning.step
        outlook = Outlook(time, mean, {name: np.zeros((steps, steps)) for name in mean})
        system = with_horizon(self.system, steps, planning.step_minutes)
        self.plan = make_plan(system, outlook, self.follower.start_state(plant, time))
        self.plans += 1
