"""The control loop. It reads and writes memory only, so nothing can make it wait."""

from collections.abc import Callable, Mapping

from optimizer.plan import Plan
from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock
from service.control.controller import ControlState, decide
from service.control.signals import Setpoint, Snapshot
from service.field.poller import PERIOD_S, SHORTEST_PERIOD_REAL_S
from service.field.readings import Readings
from service.operator import Operator
from service.store.journal import Journal

LOOKAHEAD_S = 300.0
SOC_ALARM_MARGIN = 0.01


class ControlLoop:
    def __init__(
        self,
        system: System,
        readings: Readings,
        plan_in_force: Callable[[], Plan | None],
        operator: Operator,
        journal: Journal,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        self._system, self._readings, self._plan_in_force = system, readings, plan_in_force
        self._operator, self._journal, self._alarms, self._clock = operator, journal, alarms, clock
        self._state = ControlState()
        self._started_s = self._cycled_s = clock.monotonic()
        self.period_s = clock.at_least(PERIOD_S, SHORTEST_PERIOD_REAL_S)
        self.setpoints: Mapping[str, Setpoint] = {}
        self.cycles = 0

    @property
    def alive(self) -> bool:
        return self._clock.monotonic() - self._cycled_s < self._clock.at_least(10 * self.period_s, real_s=5.0)

    def to_write(self) -> Mapping[str, Setpoint]:
        return self.setpoints if self._operator.mode == "auto" else {}

    async def run(self) -> None:
        async for _ in self._clock.ticks(self.period_s):
            self.cycle()

    def cycle(self) -> None:
        self._cycled_s = now_s = self._clock.monotonic()
        self.cycles += 1
        failure = self._journal.failure
        self._alarms.set("store", failure and f"The store cannot be written: {failure}")
        # Protection answers an unknown SOC by starting an engine, so give the devices time to be heard first.
        if not self._readings.all_heard and now_s - self._started_s < self._readings.max_age_s:
            return
        snapshot = Snapshot(
            time=self._clock.now(),
            monotonic_s=now_s,
            values=self._readings.good(),
            lookahead_s=self._clock.at_least(LOOKAHEAD_S, real_s=1.0),
            overrides={override.setpoint: override.value for override in self._operator.overrides()},
        )
        before = self._state.engines
        self.setpoints, self._state = decide(self._system, snapshot, self._plan_in_force(), self._state)
        if self._operator.mode == "auto":
            self._log_engines({name: engine.on for name, engine in before.items()})
        else:
            self._state = ControlState(rule=self._state.rule)  # nothing was written, so adopt the engines afresh
        self._watch(snapshot.values)

    def _log_engines(self, were_on: Mapping[str, bool]) -> None:
        for genset in self._system.genset:
            on = self.setpoints[genset.series("on")]
            if bool(on.value) != were_on.get(genset.name, False):
                self._journal.event("genset", f"{'Starting' if on.value else 'Stopping'} {genset.name}: {on.reason}")

    def _watch(self, values: Mapping[str, float]) -> None:
        battery = self._system.storage
        soc = values.get(battery.series("soc"))
        self._alarms.set("soc_unknown", "The battery's SOC is unknown" if soc is None else None)
        if soc is not None:
            low = soc < battery.soc_min - (0 if "soc_low" in self._alarms.active else SOC_ALARM_MARGIN)
            self._alarms.set("soc_low", f"The battery is below its band, at {soc:.0%}" if low else None)
        shed_kw = sum(values.get(load.series("shed_kw"), 0.0) for load in self._system.load)
        self._alarms.set("load_lost", f"{shed_kw:.1f} kW of load is not served" if shed_kw > 0 else None)
