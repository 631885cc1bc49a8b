"""The alarms and events that follow from a control cycle."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock, JumpDetector
from service.codes import AlarmKind, EventCode
from service.control.balance import Imbalance
from service.control.connection import Connection
from service.control.dispatcher import DispatchState
from service.control.protection import BELOW_BAND, COOLING_RAMP_K
from service.control.sequence import OUT_OF_SERVICE, Phase, Sequence
from service.control.supplies import trouble
from service.store import schema
from service.store.journal import Journal
from service.words.setpoints import REASONS, phase_reason

CLOCK_ALARM_S = 3600.0
OVERLOAD, OVERLOAD_S = 1.05, 30.0  # of a line's limit, and for how long: the controller needs a few cycles
TROUBLE = OUT_OF_SERVICE | {Phase.RUNNING_UNASKED}


class Watch:
    def __init__(self, system: System, journal: Journal, alarms: Alarms, clock: Clock) -> None:
        self._system, self._journal, self._alarms, self._clock = system, journal, alarms, clock
        self._jumps = JumpDetector(clock)
        self._clock_alarm_until_s = 0.0
        self._grid_on = True  # as last heard
        self._overloaded_since_s: dict[str, float] = {}

    def host(self) -> None:
        failure = self._journal.failure
        self._alarms.set(AlarmKind.STORE, bool(failure), error=failure)
        if jump := self._jumps.jump():
            self._alarms.clear(AlarmKind.CLOCK)  # so that each jump is an event
            self._doubt_clock("set_forward" if jump > timedelta() else "set_back", jump)
        elif self._clock.monotonic() >= self._clock_alarm_until_s:
            self._alarms.clear(AlarmKind.CLOCK)

    def clock_at_start(self, last_reading: datetime) -> None:
        """A PC whose clock battery is flat wakes up in the past."""
        if (behind := last_reading - self._clock.now()) > timedelta(minutes=1):
            self._doubt_clock("behind", behind, behind.total_seconds())

    def _doubt_clock(self, doubt: str, by: timedelta, for_s: float = 0.0) -> None:
        self._alarms.set(AlarmKind.CLOCK, True, doubt=doubt, seconds=abs(by.total_seconds()))
        self._clock_alarm_until_s = self._clock.monotonic() + max(for_s, CLOCK_ALARM_S)

    def battery(self, values: Mapping[str, float]) -> None:
        battery, alarms = self._system.storage, self._alarms
        soc, cell_c = values.get(battery.series("soc")), values.get(battery.series("cell_c"))
        alarms.set(AlarmKind.SOC_UNKNOWN, soc is None)
        if soc is not None:
            low = soc < battery.soc_min - (0 if alarms.is_raised(AlarmKind.SOC_LOW) else BELOW_BAND)
            alarms.set(AlarmKind.SOC_LOW, low, soc=soc)
        if (fault := values.get(battery.series("fault"))) is not None:  # silence does not clear it
            alarms.set(AlarmKind.BATTERY_FAULT, bool(fault))
        if cell_c is not None and battery.thermal:
            margin_k = 0 if alarms.is_raised(AlarmKind.CELL_TEMPERATURE) else COOLING_RAMP_K
            inside = battery.thermal.min_c - margin_k <= cell_c <= battery.thermal.max_c + margin_k
            alarms.set(AlarmKind.CELL_TEMPERATURE, not inside, cell_c=cell_c)

    def supplies(self, values: Mapping[str, float], connection: Connection) -> None:
        for asset in self._system.dispatchables:
            problem = "fault" if values.get(asset.series("fault")) else "soc_unknown"
            self._alarms.set(AlarmKind.STORAGE, bool(trouble(asset, values)), asset.name, problem=problem)
        if self._system.grid is None:
            return
        if (on := values.get("grid_on")) is not None and bool(on) != self._grid_on:
            self._grid_on = bool(on)
            self._journal.event(EventCode.GRID_BACK if on else EventCode.GRID_LOST)
        grid = "unknown" if not connection.lost else "out" if connection.back_since_s is None else "returning"
        self._alarms.set(AlarmKind.GRID, not connection.counted_on, grid=grid)

    def lines(self, flows_kw: Mapping[str, float | None], now_s: float, latency_s: float) -> None:
        for line in self._system.line:
            if (flow_kw := flows_kw[line.series]) is None:  # silence does not clear it
                continue
            if abs(flow_kw) <= OVERLOAD * line.max_kw:
                self._overloaded_since_s.pop(line.name, None)
                self._alarms.clear(AlarmKind.LINE, line.name)
            elif now_s - self._overloaded_since_s.setdefault(line.name, now_s) >= max(OVERLOAD_S, latency_s):
                self._alarms.set(AlarmKind.LINE, True, line.name, kw=abs(flow_kw), max_kw=line.max_kw)

    def limits(self, unheard: Collection[str]) -> None:
        self._alarms.set(AlarmKind.LIMITS_UNKNOWN, bool(unheard), series=sorted(unheard))

    def balance(self, found: Imbalance | None) -> None:
        if found is None:
            self._alarms.clear(AlarmKind.BALANCE)
        elif found.suspect:
            self._alarms.set(AlarmKind.BALANCE, True, finding="wrong_sign", series=found.suspect)
        else:
            finding = "surplus" if found.missing_kw > 0 else "deficit"
            self._alarms.set(AlarmKind.BALANCE, True, finding=finding, kw=abs(found.missing_kw))

    def loads(self, values: Mapping[str, float], state: DispatchState) -> None:
        off, lost_kw = state.shedding.off if state.shedding else {}, 0.0
        for load in self._system.load:
            shed = off.get(load.name)
            self._alarms.set(AlarmKind.SHED, shed is not None, load.name, reason=REASONS[shed.cause] if shed else None)
            lost_kw += values.get(load.series("shed_kw"), 0.0)
        self._alarms.set(AlarmKind.LOAD_LOST, lost_kw > 0, kw=lost_kw)

    def gensets(self, were: Mapping[str, Sequence], are: Mapping[str, Sequence]) -> None:
        for genset in self._system.genset:
            name = genset.name
            was, now = were.get(name), are.get(name)
            old, new = was and was.phase, now and now.phase
            if old == new:
                continue
            if Phase.LOCKED_OUT in (old, new):
                cause = phase_reason(genset, now) if now and new == Phase.LOCKED_OUT else ""
                self._journal.add(schema.lockouts, genset=name, cause=cause)
            self._alarms.clear(AlarmKind.GENSET, name)
            if now and now.phase in TROUBLE:
                self._alarms.set(
                    AlarmKind.GENSET, True, name, phase=now.phase.name.lower(), reason=phase_reason(genset, now)
                )
            elif now and (was or now.phase != Phase.STOPPED):
                phase = now.phase.name.lower()
                self._journal.event(
                    EventCode.GENSET_CHANGED, genset=name, phase=phase, reason=phase_reason(genset, now)
                )
