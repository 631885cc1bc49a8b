"""The feeders' relays: load shedding, black start, and the operator's overrides.

In an overload the feeders that are cheapest to lose are opened. In a blackout all are, so that the bus can come up.
Either way they return one by one, dearest first, as far as `headroom` says that they can be carried.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from optimizer.assets import Load
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.engines import Sequences, is_any_coming, is_any_warm
from service.control.equipment import Equipment
from service.control.estimate import Blackout, BlackoutCause
from service.control.headroom import AT_LIMIT, LOST_KW, Headroom
from service.control.lines import OVERLOAD, OVERLOAD_S
from service.control.signals import Setpoint

BLACK_START_S = 150.0  # by default all feeders have had their turn within this time, however many there are
# A feeder that brings the bus down so soon after its return rests twice as long each time, up to the longest.
ON_TRIAL_S, LONGEST_REST_S = 120.0, 3600.0
COLD_LOAD_S = 300.0
# Where only power shows the bus's return, and no battery will show it by charging, a pilot feeder is closed to show it.
PILOT_SOON_S = 30.0  # when the inverter may restart by itself
PILOT_LATEST_S = 160.0  # by then even a slow genset would be charging
PILOT_FAILED_S, NEXT_PILOT_S = 120.0, 300.0  # another is tried: with a warm genset, and without


@dataclass(frozen=True)
class OpenFeeder:
    why: Setpoint
    since_s: float
    until_s: float = -math.inf  # it rests until then


@dataclass(frozen=True)
class Feeders:
    open: Mapping[str, OpenFeeder] = field(default_factory=dict)
    opened_s: float = -math.inf
    closed_s: float = -math.inf
    last_closed: str | None = None
    failed_returns: Mapping[str, int] = field(default_factory=dict)
    overloaded_since_s: Mapping[Cause, float] = field(default_factory=dict)
    overrides: Mapping[str, bool] = field(default_factory=dict)  # whether each is to be on, as in the last cycle
    blackout: Blackout | None = None  # the last for which they were opened

    @classmethod
    def as_found(cls, loads: Sequence[Load], cycle: Cycle) -> "Feeders":
        """A relay that is found open was opened for a reason, so it closes by the usual rule."""
        found = OpenFeeder(Setpoint(0.0, Cause.FOUND_SO), cycle.snapshot.monotonic_s)
        return cls({load.name: found for load in loads if cycle.snapshot.values.get(load.series("on")) == 0})

    def setpoint(self, load: Load) -> Setpoint:
        if load.name in self.open:
            return self.open[load.name].why
        return Setpoint(1.0, Cause.OVERRIDE if self.overrides.get(load.name) else Cause.FEEDER_CARRIED)

    @property
    def shed(self) -> list[str]:
        """Those that are open against the operator's wish."""
        return [name for name in self.open if self.overrides.get(name, True)]

    def has_cold_load(self, now_s: float) -> bool:
        return now_s - self.closed_s < COLD_LOAD_S

    def by_priority(self, loads: Sequence[Load]) -> list[Load]:
        """Those that the operator has switched on, and then the dearest. Among equals, the first in the site file."""
        return sorted(loads, key=lambda load: (not self.overrides.get(load.name), -load.lost_load_cost_per_kwh))

    def rested(self, by_s: float, now_s: float) -> dict[str, float]:
        """Those that may return by then, each with the time for which it has been open."""
        return {name: now_s - self.open[name].since_s for name in self.shed if self.open[name].until_s <= by_s}

    def closed(self, loads: Sequence[Load]) -> list[Load]:
        return [load for load in self.by_priority(loads) if load.name not in self.open]

    def opening(self, load: Load, why: Setpoint, now_s: float, rest_s: float) -> "Feeders":
        failed = dict(self.failed_returns)
        if not self.is_on_trial(load, now_s):
            failed.pop(load.name, None)
        elif rest_s and why.cause == Cause.BLACK_START:
            failed[load.name] = failed.get(load.name, 0) + 1
            rest_s = max(min(rest_s * 2 ** min(failed[load.name] - 1, 16), LONGEST_REST_S), rest_s)
        opened = {**self.open, load.name: OpenFeeder(why.at(0.0), now_s, now_s + rest_s)}
        return replace(self, open=opened, opened_s=now_s, failed_returns=failed, overloaded_since_s={})

    def closing(self, load: Load, now_s: float) -> "Feeders":
        still_open = {name: feeder for name, feeder in self.open.items() if name != load.name}
        return replace(self, open=still_open, closed_s=now_s, last_closed=load.name)

    def is_on_trial(self, load: Load, now_s: float) -> bool:
        return load.name == self.last_closed and now_s - self.closed_s < ON_TRIAL_S


def genset_kw_needed(loads: Sequence[Load], cycle: Cycle, headroom: Headroom, feeders: Feeders) -> float:
    """The capacity that must be running for the next feeder to return, if the gensets in service have it."""
    now_s, most_kw = cycle.snapshot.monotonic_s, cycle.system.gensets_max_kw(cycle.gensets)
    rested = feeders.rested(now_s + cycle.system.protection.feeder_rest_s, now_s)
    candidates = headroom.candidates(feeders.by_priority(loads), rested, feeders.closed(loads), AT_LIMIT * most_kw)
    return next((min(candidate.genset_kw / AT_LIMIT, most_kw) for candidate in candidates), 0.0) if rested else 0.0


def advance(
    loads: Sequence[Load], cycle: Cycle, headroom: Headroom, was: Feeders, equipment: Equipment, sequences: Sequences
) -> Feeders:
    """`loads` are those with a relay. After opening one, it waits until the meters can show that."""
    now_s, blackout = cycle.snapshot.monotonic_s, cycle.snapshot.estimate.blackout
    feeders, genset_coming = _follow_overrides(loads, cycle, was), is_any_coming(cycle, sequences)
    if blackout and feeders.blackout != blackout:
        return _open_all(loads, cycle, feeders, blackout)
    if blackout:
        blind = blackout.by_power_alone and len(loads) == len(cycle.system.load)
        return _try_pilot(loads, cycle, feeders, blackout, sequences) if blind else feeders
    if feeders.blackout:  # a pilot has returned with the bus
        feeders = replace(feeders, blackout=None, closed_s=now_s if feeders.closed(loads) else feeders.closed_s)
    if cycle.snapshot.estimate.looks_dead or now_s - feeders.opened_s < equipment.latency_s:
        return feeders
    overloads = _overloads(cycle, headroom, feeders.closed(loads))
    since_s = {cause: feeders.overloaded_since_s.get(cause, now_s) for cause in overloads}
    feeders = replace(feeders, overloaded_since_s=since_s)
    for cause, (overload, culprits) in overloads.items():
        delay_s = OVERLOAD_S if cause == Cause.LINE_LIMIT else cycle.system.protection.shed_delay_s
        if now_s - since_s[cause] >= equipment.over_two_samples(delay_s):
            protection = cycle.system.protection
            waits_for_genset = genset_coming and overload.cause == Cause.BATTERY_EMPTY
            rest_s = min(protection.feeder_rest_s, protection.restore_interval_s if waits_for_genset else math.inf)
            return _shed(culprits, cycle, overload, feeders, rest_s)
    return feeders if overloads else _restore(loads, cycle, headroom, feeders, equipment.latency_s, genset_coming)


def _follow_overrides(loads: Sequence[Load], cycle: Cycle, was: Feeders) -> Feeders:
    """A new override to close, or the end of one to open, ends a feeder's rest."""
    wishes, now_s = cycle.snapshot.overrides, cycle.snapshot.monotonic_s
    overrides = {load.name: wishes[load.series("on")] >= 0.5 for load in loads if load.series("on") in wishes}
    opened = dict(was.open)
    for name in overrides.keys() | was.overrides.keys():
        if overrides.get(name) == was.overrides.get(name):
            continue
        if overrides.get(name) is False:
            opened[name] = OpenFeeder(Setpoint(0.0, Cause.OVERRIDE), now_s)
        elif name in opened and opened[name].why.cause == Cause.OVERRIDE:
            opened[name] = replace(opened[name], why=Setpoint(0.0, Cause.FEEDER_WAITING))
        elif name in opened and overrides.get(name):
            opened[name] = replace(opened[name], until_s=now_s)
    return replace(was, open=opened, overrides=overrides)


def _overloads(cycle: Cycle, headroom: Headroom, closed: list[Load]) -> dict[Cause, tuple[Setpoint, list[Load]]]:
    """Of the sources and of a line, each with the feeders whose opening would help, dearest first."""
    found = {}
    if closed and (overload := headroom.overload()).value > 0:
        found[Cause.OVERLOAD] = overload, closed
    values = cycle.snapshot.values
    if any(abs(values.get(line.series, 0.0)) > OVERLOAD * line.max_kw for line in cycle.system.line):
        behind = {load: overload for load in closed if (overload := cycle.line_overload(load)).value > 0}
        if behind:
            found[Cause.LINE_LIMIT] = max(behind.values(), key=lambda overload: overload.value), list(behind)
    return found


def _shed(closed: Sequence[Load], cycle: Cycle, overload: Setpoint, feeders: Feeders, rest_s: float) -> Feeders:
    """The cheapest go first, but one is spared if those that must go anyway make up for it."""
    left_kw, chosen = overload.value, {}
    for load in reversed(closed):
        if left_kw > 0:
            drawn_kw = cycle.drawn_kw(load)
            chosen[load] = left_kw if drawn_kw is None else drawn_kw  # if unknown, see what this one brings
            left_kw = 0.0 if drawn_kw is None else left_kw - drawn_kw
    for load in reversed(chosen):
        if 0 < chosen[load] < -left_kw:
            left_kw += chosen[load]
        else:
            feeders = feeders.opening(load, overload, cycle.snapshot.monotonic_s, rest_s)
    return feeders


def _restore(
    loads: Sequence[Load], cycle: Cycle, headroom: Headroom, feeders: Feeders, latency_s: float, genset_coming: bool
) -> Feeders:
    now_s, protection = cycle.snapshot.monotonic_s, cycle.system.protection
    rested = feeders.rested(now_s + protection.restore_interval_s, now_s)  # a dearer one is worth a short wait
    if not rested:
        return feeders
    for candidate in headroom.candidates(feeders.by_priority(loads), rested, feeders.closed(loads), headroom.genset_kw):
        load, interval_s = candidate.load, protection.restore_interval_s
        if feeders.open[load.name].why.cause in (Cause.BLACK_START, Cause.BATTERY_EMPTY, Cause.FOUND_SO):
            interval_s = protection.black_start_interval_s
            if "black_start_interval_s" not in protection.model_fields_set:
                interval_s = min(interval_s, BLACK_START_S / len(loads))
        if now_s - feeders.closed_s < max(0.0 if feeders.overrides.get(load.name) else interval_s, latency_s):
            break
        if feeders.open[load.name].until_s > now_s:
            break
        if candidate.displaces:
            why = Setpoint(0.0, Cause.FEEDER_PRIORITY, load.name)
            return feeders.opening(candidate.displaces, why, now_s, protection.feeder_rest_s)
        if candidate.ready and not (genset_coming and candidate.genset_kw > headroom.genset_kw):
            return feeders.closing(load, now_s)
    return feeders


def _open_all(loads: Sequence[Load], cycle: Cycle, feeders: Feeders, blackout: Blackout) -> Feeders:
    """One that has just returned has probably brought the bus down, and rests, unless a flat battery fed it."""
    now_s, rest_s = cycle.snapshot.monotonic_s, cycle.system.protection.feeder_rest_s
    overloaded = blackout.on_genset or blackout.cause != BlackoutCause.CUT_OFF
    for load in feeders.closed(loads):
        to_blame = overloaded and feeders.is_on_trial(load, now_s)
        feeders = feeders.opening(load, Setpoint(0.0, Cause.BLACK_START), now_s, rest_s if to_blame else 0.0)
    return replace(feeders, blackout=blackout)


def _try_pilot(
    loads: Sequence[Load], cycle: Cycle, feeders: Feeders, blackout: Blackout, sequences: Sequences
) -> Feeders:
    """A pilot that shows no power beside a warm genset may be tripping it, unseen. It rests, and the next is tried."""
    now_s, system, closed = cycle.snapshot.monotonic_s, cycle.system, feeders.closed(loads)
    if closed:
        failed = now_s - feeders.closed_s >= PILOT_FAILED_S and is_any_warm(sequences, now_s - PILOT_FAILED_S)
        if len(loads) > 1 and (failed or now_s - feeders.closed_s >= NEXT_PILOT_S):
            feeders = replace(feeders, closed_s=now_s)  # it is on trial until now
            rest_s = system.protection.feeder_rest_s if failed else 0.0
            return feeders.opening(closed[0], Setpoint(0.0, Cause.BLACK_START), now_s, rest_s)
        return feeders
    needs_genset = is_any_coming(cycle, sequences) and blackout.cause != BlackoutCause.OVERLOAD
    # With DC solar, the battery may be charging whether or not the bus is live.
    will_show = cycle.charge_limit().value > LOST_KW and sum(map(cycle.renewables.offered_kw, system.pv)) < LOST_KW
    wait_s = PILOT_LATEST_S if needs_genset and (will_show or not is_any_warm(sequences, now_s)) else PILOT_SOON_S
    if now_s - blackout.since_s < wait_s:
        return feeders
    most_kw, demands = system.gensets_max_kw() or system.storage.discharge_max_kw, cycle.snapshot.estimate.loads

    def doubts(load: Load) -> tuple[float, bool, bool]:
        just_tried = load.name == feeders.last_closed and feeders.closed_s > blackout.since_s
        return max(feeders.open[load.name].until_s, now_s), (demands[load.name].demand_kw or 0.0) > most_kw, just_tried

    pilot = min((load for load in feeders.by_priority(loads) if load.name in feeders.shed), key=doubts, default=None)
    return feeders.closing(pilot, now_s) if pilot else feeders
