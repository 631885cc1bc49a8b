"""The `perfect-foresight` strategy: the service's planner and controller, told the true future."""

from datetime import datetime, timedelta

import numpy as np

from optimizer.assets.genset import changeover_groups
from optimizer.exchange.ahead import with_promise
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import MAX_STEPS, System
from service.backtest.mpc import Planned
from service.backtest.period import Period
from simulator.plant import Plant

WINDOW = timedelta(days=10)
LINEAR_WINDOW_STEPS = 10_000  # a year of hours fits, and with it a storage that carries the summer into the winter
FOLLOWED_SHARE = 0.7  # the rest of a window is there so that its end does not bend the part that is followed


class Foresight(Planned):
    """Windows of ten days, or far longer ones where the plan is a plain linear program."""

    def __init__(self, period: Period) -> None:
        system = period.system
        risk = system.risk.model_copy(update={"method": "none"})
        # It knows when the grid fails, and needs no reserve for an outage that may not come.
        super().__init__(system.with_outage(None).model_copy(update={"risk": risk}))
        self._period, self._due = period, period.time(0)
        self._linear = _is_linear(system)
        self._window = LINEAR_WINDOW_STEPS if self._linear else min(WINDOW // system.planning.step, MAX_STEPS)

    def replan(self, plant: Plant, time: datetime) -> None:
        if time < self._due:
            return
        planning, window = self.system.planning, self._window
        first = (time - self._period.time(0)) // planning.step
        known = {name: values[first : first + window] for name, values in self._period.series.items()}
        mean = {name: known.pop(name) for name in self.system.uncertain_series}
        steps = min(window, len(self._period) - first)
        self._due = time + (round(FOLLOWED_SHARE * window) if steps == window else steps) * planning.step
        covariance = {} if self._linear else {name: np.zeros((steps, steps)) for name in mean}
        planning = planning.model_copy(update={"horizon_hours": steps * planning.step_h})
        system = self.system.model_copy(update={"planning": planning})
        state = self.follower.start_state(plant, time)
        outlook = Outlook(time, mean, covariance, known=known)
        self.plan = make_plan(system, with_promise(system, outlook, state, self.promise), state)
        self.plans += 1


def _is_linear(system: System) -> bool:
    battery = system.storage
    committed = any(genset.needs_commitment for genset in system.genset) or changeover_groups(system.genset)
    return not (battery.cells or battery.thermal or committed)
