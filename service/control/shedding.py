"""Load relays. When the sources cannot carry all loads, those that are cheapest to lose go first and return last."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from optimizer.assets import Load
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.protection import device_range
from service.control.signals import Setpoint

SHED_AFTER_S = 3.0  # meters are not read at the same instant, and an inverter rides through a motor's start
OFF_FOR_S = 300.0  # compressors must not restart against pressure
RESTORE_EVERY_S = 60.0
UNSERVED_KW = 0.1  # less is a meter's noise
RESTORE_MARGIN = 1.1
NEAR_LIMIT = 0.9  # of the battery's power: a genset takes time to start, so it does before the limit is reached
AT_LIMIT = 0.98  # an inverter at its limit lets the voltage sag, so the meters never show more than the limit
RESTORE_ABOVE_SOC_MIN = 0.05
BRIDGE_BELOW_SOC_MIN = 0.02  # what the battery may give while a genset is on its way
# What a load drew when it was shed says ever less, and must not keep it off for good.
DEMAND_HALF_LIFE_S = 3600.0


@dataclass(frozen=True)
class Gensets:
    """The ratings of those that run, and of those that can be expected to within minutes."""

    running_kw: float
    coming_kw: float


@dataclass(frozen=True)
class Shed:
    since_s: float
    drew_kw: float
    cause: Cause


@dataclass(frozen=True)
class Shedding:
    off: Mapping[str, Shed] = field(default_factory=dict)
    short_since_s: float | None = None
    switched_at_s: float = -math.inf
    # While the BMS is silent: what the battery gave when load was last lost, for want of its limit.
    battery_gave_kw: float = math.inf

    def setpoint(self, load: Load) -> Setpoint:
        shed = self.off.get(load.name)
        return Setpoint(0.0, shed.cause) if shed else Setpoint(1.0, Cause.FEEDER_CARRIED)


def adopt(loads: Sequence[Load], cycle: Cycle) -> Shedding:
    """A relay that is found open was opened for a reason, so it closes by the usual rule."""
    snapshot = cycle.snapshot
    found = Shed(snapshot.monotonic_s - OFF_FOR_S, 0.0, Cause.FOUND_SO)
    return Shedding({load.name: found for load in loads if snapshot.values.get(load.series("on")) == 0})


def advance(loads: Sequence[Load], cycle: Cycle, gensets: Gensets, was: Shedding, latency_s: float) -> Shedding:
    """`loads` are those with a relay. After switching one, it waits `latency_s` for the meters to show it."""
    now_s = cycle.snapshot.monotonic_s
    if now_s - was.switched_at_s < latency_s:
        return was
    by_priority = _by_priority(loads)
    unserved_kw = _unserved_kw(cycle)
    if not cycle.bms_silent:
        was = replace(was, battery_gave_kw=math.inf)
    elif unserved_kw and was.short_since_s is not None and cycle.net_kw is not None:
        was = replace(was, battery_gave_kw=max(cycle.net_kw - unserved_kw - gensets.running_kw, 0.0))
    lacking = _lacking(cycle, gensets, was)
    if unserved_kw > max(lacking.value, 0.0):
        lacking = Setpoint(unserved_kw, Cause.OVERLOAD)
    if lacking.value <= 0:
        return _restore(by_priority, cycle, gensets, replace(was, short_since_s=None))
    if was.short_since_s is None:
        return replace(was, short_since_s=now_s)
    if now_s - was.short_since_s < SHED_AFTER_S:
        return was
    off, left_kw = dict(was.off), lacking.value
    for load in reversed(by_priority):
        if left_kw > 0 and load.name not in off:
            drawn_kw = cycle.drawn_kw(load)
            off[load.name] = Shed(now_s, drawn_kw or 0.0, lacking.cause)
            left_kw = 0.0 if drawn_kw is None else left_kw - drawn_kw  # if unknown, see what this one brings
    return Shedding(off, None, now_s, was.battery_gave_kw) if len(off) > len(was.off) else was


def backing(loads: Sequence[Load], cycle: Cycle, shedding: Shedding) -> float:
    """The rating of gensets that must be running for nothing to be shed, and for the next load to return."""
    rating_kw = max((cycle.net_kw or 0.0) - NEAR_LIMIT * _battery_most(cycle, shedding).value, 0.0)
    load = next((load for load in _by_priority(loads) if load.name in shedding.off), None)
    return max(_genset_kw_to_restore(load, shedding, cycle), rating_kw) if load else rating_kw


def _by_priority(loads: Sequence[Load]) -> list[Load]:
    """Among equals, the first in the site file is kept longest."""
    return sorted(loads, key=lambda load: -load.lost_load_cost_per_kwh)


def _unserved_kw(cycle: Cycle) -> float:
    """What meters report as lost behind relays that are closed."""
    values = cycle.snapshot.values
    closed = (load for load in cycle.system.load if values.get(load.series("on")) != 0)
    unserved_kw = sum(values.get(load.series("shed_kw"), 0.0) for load in closed)
    return unserved_kw if unserved_kw > UNSERVED_KW else 0.0


def _battery_most(cycle: Cycle, shedding: Shedding) -> Setpoint:
    allowed = device_range(cycle.system.storage, cycle.snapshot.values)
    return allowed.at_most(shedding.battery_gave_kw, Cause.OVERLOAD).high


def _genset_kw_to_restore(load: Load, shedding: Shedding, cycle: Cycle) -> float:
    battery, values, shed = cycle.system.storage, cycle.snapshot.values, shedding.off[load.name]
    faded = 0.5 ** ((cycle.snapshot.monotonic_s - shed.since_s) / DEMAND_HALF_LIFE_S)
    wants_kw = values.get(load.series("shed_kw"), shed.drew_kw * faded)
    recovered = cycle.soc is None or cycle.soc >= battery.soc_min + RESTORE_ABOVE_SOC_MIN
    battery_kw = AT_LIMIT * _battery_most(cycle, shedding).value if recovered else 0.0
    return (cycle.net_kw or 0.0) + RESTORE_MARGIN * wants_kw - battery_kw


def _lacking(cycle: Cycle, gensets: Gensets, shedding: Shedding) -> Setpoint:
    """With the SOC unknown the battery is trusted: a lost cable is no reason to put a village in the dark."""
    battery = cycle.system.storage
    floor = battery.soc_min - (BRIDGE_BELOW_SOC_MIN if gensets.coming_kw else 0.0)
    empty = cycle.soc is not None and cycle.soc <= floor
    most = Setpoint(0.0, Cause.BATTERY_LOW) if empty else _battery_most(cycle, shedding)
    cause = Cause.BATTERY_EMPTY if empty else Cause.OVERLOAD
    if cycle.net_kw is None:
        return Setpoint(0.0 if most.value or gensets.running_kw else math.inf, cause)
    return Setpoint(cycle.net_kw - gensets.running_kw - AT_LIMIT * most.value, cause)


def _restore(by_priority: Sequence[Load], cycle: Cycle, gensets: Gensets, was: Shedding) -> Shedding:
    now_s = cycle.snapshot.monotonic_s
    load = next((load for load in by_priority if load.name in was.off), None)
    if load is None or now_s - was.switched_at_s < RESTORE_EVERY_S:
        return was
    shed = was.off[load.name]
    if now_s - shed.since_s < OFF_FOR_S or gensets.running_kw <= _genset_kw_to_restore(load, was, cycle):
        return was
    return replace(was, off={name: shed for name, shed in was.off.items() if name != load.name}, switched_at_s=now_s)
