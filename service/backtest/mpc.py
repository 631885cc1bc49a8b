"""The `mpc` strategy: the service's forecaster, planner and controller, one interval at a time."""

from collections.abc import Mapping
from datetime import datetime

from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from optimizer.plan import Plan
from optimizer.planner.solve import make_plan
from optimizer.system import System
from service.control.controller import ControlState, decide, plan_state
from service.control.signals import Snapshot
from simulator.plant import Plant


class Follower:
    """The controller, reacting to one whole interval as it would on site."""

    def __init__(self, system: System) -> None:
        self._system, self.state = system, ControlState()

    def start_state(self, plant: Plant, time: datetime) -> dict[str, float]:
        """What a plan that begins at `time` starts from."""
        return plant.states() | plan_state(self._system, self.state, time.timestamp())

    def setpoints(
        self, plant: Plant, time: datetime, conditions: Mapping[str, float], plan: Plan | None
    ) -> dict[str, float]:
        step_s = self._system.planning.step.total_seconds()
        snapshot = Snapshot(
            time, time.timestamp(), {**conditions, **plant.states(), **plant.bms_limits(step_s)}, step_s
        )
        setpoints, self.state = decide(self._system, snapshot, plan, self.state)
        return {name: setpoint.value for name, setpoint in setpoints.items()}


class Mpc:
    def __init__(self, system: System, past: History) -> None:
        self._system, self._follower = system, Follower(system)
        self._forecaster = Forecaster(system)
        self._forecaster.learn(past)
        self.plan: Plan | None = None

    def setpoints(self, plant: Plant, time: datetime, conditions: Mapping[str, float]) -> dict[str, float]:
        """The plan is made before the interval is seen, and the forecaster learns of it only afterwards."""
        state = self._follower.start_state(plant, time)
        self.plan = make_plan(self._system, self._forecaster.outlook(time, {}), state)
        row = {name: conditions[name] for name in self._system.uncertain_series}
        self._forecaster.learn(
            History(time, self._system.planning.step, {name: [value] for name, value in row.items()})
        )
        return self._follower.setpoints(plant, time, conditions, self.plan)
