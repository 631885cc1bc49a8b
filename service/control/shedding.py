"""Load shedding and restoration.

In an overload, the feeders that are cheapest to lose are opened. They return one by one, dearest first, as far as
`headroom` says that they can be carried.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from optimizer.assets import Load
from service.control.black_start import in_the_dark
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.engines import Sequences, is_any_coming
from service.control.equipment import Equipment
from service.control.feeders import Feeders
from service.control.headroom import AT_LIMIT, Headroom
from service.control.lines import OVERLOAD, OVERLOAD_S
from service.control.signals import Setpoint

BLACK_START_S = 150.0  # by default all feeders have had their turn within this time, however many there are


def genset_kw_needed(loads: Sequence[Load], cycle: Cycle, headroom: Headroom, feeders: Feeders) -> float:
    """The capacity that must be running for the next feeder to return, if the gensets in service have it."""
    now_s = cycle.snapshot.monotonic_s
    if not (rested := feeders.rested(now_s + cycle.system.protection.feeder_rest_s, now_s)):
        return 0.0
    most_kw = cycle.system.gensets_max_kw(cycle.gensets)
    candidates = headroom.candidates(feeders.by_priority(loads), rested, feeders.closed(loads), AT_LIMIT * most_kw)
    if (candidate := next(candidates, None)) is None:
        return 0.0
    return min(max(candidate.genset_kw / AT_LIMIT, 0.0), most_kw)


def switch_feeders(
    loads: Sequence[Load], cycle: Cycle, headroom: Headroom, was: Feeders, equipment: Equipment, sequences: Sequences
) -> Feeders:
    """`loads` are those with a relay. After opening one, it waits until the meters can show that."""
    now_s, blackout = cycle.snapshot.monotonic_s, cycle.snapshot.estimate.blackout
    feeders, genset_coming = was.overridden(loads, cycle), is_any_coming(cycle, sequences)
    if blackout:
        return in_the_dark(loads, cycle, feeders, blackout, sequences)
    if feeders.blackout:  # a pilot has returned with the bus
        feeders = replace(feeders, blackout=None, closed_s=now_s if feeders.closed(loads) else feeders.closed_s)
    if cycle.snapshot.estimate.looks_dead or now_s - feeders.opened_s < equipment.latency_s:
        return feeders
    overloads = _overloads(cycle, headroom, feeders.closed(loads))
    since_s = {cause: feeders.overloaded_since_s.get(cause, now_s) for cause in overloads}
    if since_s != feeders.overloaded_since_s:
        feeders = replace(feeders, overloaded_since_s=since_s)
    for cause, (overload, culprits) in overloads.items():
        delay_s = OVERLOAD_S if cause == Cause.LINE_LIMIT else cycle.system.protection.shed_delay_s
        if now_s - since_s[cause] >= equipment.over_two_samples(delay_s):
            protection = cycle.system.protection
            waits_for_genset = genset_coming and overload.cause == Cause.BATTERY_EMPTY
            rest_s = min(protection.feeder_rest_s, protection.restore_interval_s if waits_for_genset else math.inf)
            return _shed(culprits, cycle, overload, feeders, rest_s)
    return feeders if overloads else _restore(loads, cycle, headroom, feeders, equipment.latency_s, genset_coming)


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
