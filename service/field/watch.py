"""The alarms and events that follow from a control cycle."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock, JumpDetector
from service.control.balance import Imbalance
from service.control.connection import Connection
from service.control.dispatcher import DispatchState
from service.control.protection import BELOW_BAND, COOLING_RAMP_K
from service.control.sequence import OUT_OF_SERVICE, Phase, Sequence
from service.control.supplies import trouble
from service.store import schema
from service.store.journal import Journal

CLOCK_ALARM_S = 3600.0
GRID_LOST, GRID_BACK = "The grid is lost", "The grid is back"  # the only events of the kind "grid"
STARTED = "Started"  # how the first event of each run begins. Outages are read back from these three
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
        self._alarms.set("store", failure and f"The store cannot be written: {failure}")
        if jump := self._jumps.jump():
            self._alarms.set("clock", None)  # so that each jump is an event
            self._doubt_clock(f"The clock was set {'forward' if jump > timedelta() else 'back'} by {_span(jump)}")
        elif self._clock.monotonic() >= self._clock_alarm_until_s:
            self._alarms.set("clock", None)

    def clock_at_start(self, last_reading: datetime) -> None:
        """A PC whose clock battery is flat wakes up in the past."""
        if (behind := last_reading - self._clock.now()) > timedelta(minutes=1):
            self._doubt_clock(f"The clock is {_span(behind)} behind the last stored reading", behind.total_seconds())

    def _doubt_clock(self, message: str, for_s: float = 0.0) -> None:
        self._alarms.set("clock", f"{message}. Check it: forecasts depend on the time of day")
        self._clock_alarm_until_s = self._clock.monotonic() + max(for_s, CLOCK_ALARM_S)

    def battery(self, values: Mapping[str, float]) -> None:
        battery, active = self._system.storage, self._alarms.active
        soc, cell_c = values.get(battery.series("soc")), values.get(battery.series("cell_c"))
        self._alarms.set("soc_unknown", "The battery's SOC is unknown" if soc is None else None)
        if soc is not None:
            low = soc < battery.soc_min - (0 if "soc_low" in active else BELOW_BAND)
            self._alarms.set("soc_low", f"The battery is below its band, at {soc:.0%}" if low else None)
        if (fault := values.get(battery.series("fault"))) is not None:  # silence does not clear it
            self._alarms.set("battery_fault", "The BMS reports a fault. See its display or log" if fault else None)
        if cell_c is not None and battery.thermal:
            margin_k = 0 if "cell_temperature" in active else COOLING_RAMP_K
            inside = battery.thermal.min_c - margin_k <= cell_c <= battery.thermal.max_c + margin_k
            self._alarms.set(
                "cell_temperature", None if inside else f"The cells are outside their band: {cell_c:.1f} C"
            )

    def supplies(self, values: Mapping[str, float], connection: Connection) -> None:
        for asset in self._system.dispatchables:
            problem = trouble(asset, values)
            self._alarms.set(f"storage:{asset.name}", problem and f"{asset.name} is not used: {problem}")
        if self._system.grid is None:
            return
        if (on := values.get("grid_on")) is not None and bool(on) != self._grid_on:
            self._grid_on = bool(on)
            self._journal.event("grid", GRID_BACK if on else GRID_LOST, "info" if on else "warning")
        self._alarms.set("grid", None if connection.counted_on else f"The site runs as an {connection.why_not}")

    def lines(self, flows_kw: Mapping[str, float | None], now_s: float, latency_s: float) -> None:
        for line in self._system.line:
            if (flow_kw := flows_kw[line.series]) is None:  # silence does not clear it
                continue
            if abs(flow_kw) <= OVERLOAD * line.max_kw:
                self._overloaded_since_s.pop(line.name, None)
                self._alarms.set(f"line:{line.name}", None)
            elif now_s - self._overloaded_since_s.setdefault(line.name, now_s) >= max(OVERLOAD_S, latency_s):
                message = f"{line.name} carries {abs(flow_kw):.1f} kW, above its limit of {line.max_kw:g} kW"
                self._alarms.set(f"line:{line.name}", message)

    def limits(self, unheard: Collection[str]) -> None:
        message = (
            f"The BMS's limits are unknown: {', '.join(sorted(unheard))}. "
            "If the device has no such readings, list them under ignore"
        )
        self._alarms.set("limits_unknown", message if unheard else None)

    def balance(self, found: Imbalance | None) -> None:
        message = None
        if found and found.suspect:
            message = (
                f"The power balance does not close: {found.suspect} probably has the wrong sign, and is not used. "
                "Turn its current transformer, or negate its scale in the profile"
            )
        elif found:
            message = (
                f"The power balance does not close: the sources give {abs(found.missing_kw):.1f} kW "
                f"{'more' if found.missing_kw > 0 else 'less'} than the loads take. "
                "Look for a wrong scale, or a feeder without a meter"
            )
        self._alarms.set("balance", message)

    def loads(self, values: Mapping[str, float], state: DispatchState) -> None:
        off, lost_kw = state.shedding.off if state.shedding else {}, 0.0
        for load in self._system.load:
            shed = off.get(load.name)
            self._alarms.set(f"shed:{load.name}", f"{load.name} is switched off: {shed.reason}" if shed else None)
            lost_kw += values.get(load.series("shed_kw"), 0.0)
        self._alarms.set("load_lost", f"{lost_kw:.1f} kW of load is not served" if lost_kw > 0 else None)

    def gensets(self, were: Mapping[str, Sequence], are: Mapping[str, Sequence]) -> None:
        for name in {**were, **are}:
            was, now = were.get(name), are.get(name)
            old, new = was and was.phase, now and now.phase
            if old == new:
                continue
            if Phase.LOCKED_OUT in (old, new):
                cause = now.reason if now and new == Phase.LOCKED_OUT else ""
                self._journal.add(schema.lockouts, genset=name, cause=cause)
            self._alarms.set(f"genset:{name}", None)
            if now and now.phase in TROUBLE:
                self._alarms.set(f"genset:{name}", f"{name} is {now.phase}: {now.reason}")
            elif now and (was or now.phase != Phase.STOPPED):
                self._journal.event("genset", f"{name} is {now.phase}: {now.reason}")


def _span(length: timedelta) -> timedelta:
    return timedelta(seconds=round(abs(length.total_seconds())))
