"""The feeders while the bus is dead. All are opened, so that it can come up; `shedding` then restores them."""

from collections.abc import Sequence
from dataclasses import replace

from optimizer.assets import Load
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.engines import Sequences, is_any_coming, is_any_warm
from service.control.estimate import Blackout, BlackoutCause
from service.control.feeders import Feeders
from service.control.headroom import LOST_KW
from service.control.signals import Setpoint

# Where only power shows the bus's return, and no battery will show it by charging, a pilot feeder is closed to show it.
PILOT_SOON_S = 30.0  # when the inverter may restart by itself
PILOT_LATEST_S = 160.0  # by then even a slow genset would be charging
PILOT_FAILED_S, NEXT_PILOT_S = 120.0, 300.0  # another is tried: with a warm genset, and without


def in_the_dark(
    loads: Sequence[Load], cycle: Cycle, feeders: Feeders, blackout: Blackout, sequences: Sequences
) -> Feeders:
    """`loads` are those with a relay. One without would show the bus's return by itself."""
    if feeders.blackout != blackout:
        return _open_all(loads, cycle, feeders, blackout)
    if blackout.by_power_alone and len(loads) == len(cycle.system.load):
        return _try_pilot(loads, cycle, feeders, blackout, sequences)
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
    """A pilot that shows no power beside a warm genset may be tripping it, unseen. So the next is tried."""
    now_s, system, closed = cycle.snapshot.monotonic_s, cycle.system, feeders.closed(loads)
    if closed:
        failed = now_s - feeders.closed_s >= PILOT_FAILED_S and is_any_warm(sequences, now_s - PILOT_FAILED_S)
        if len(loads) > 1 and (failed or now_s - feeders.closed_s >= NEXT_PILOT_S):
            return feeders.opening(closed[0], Setpoint(0.0, Cause.BLACK_START), now_s, rest_s=0.0)
        return feeders
    needs_genset = is_any_coming(cycle, sequences) and blackout.cause != BlackoutCause.OVERLOAD
    # With DC solar, the battery may be charging whether or not the bus is live.
    will_show = cycle.charge_limit().value > LOST_KW and sum(map(cycle.renewables.offered_kw, system.pv)) < LOST_KW
    wait_s = PILOT_LATEST_S if needs_genset and (will_show or not is_any_warm(sequences, now_s)) else PILOT_SOON_S
    if now_s - blackout.since_s < wait_s:
        return feeders
    most_kw, demands = system.gensets_max_kw() or system.storage.discharge_max_kw, cycle.snapshot.estimate.loads

    def doubts(load: Load) -> tuple[float, float, bool]:
        """Whether it rests, when it was last tried in this blackout, and whether it is too large."""
        found, too_large = feeders.open[load.name], (demands[load.name].demand_kw or 0.0) > most_kw
        return max(found.until_s, now_s), max(found.since_s, blackout.since_s), too_large

    pilot = min((load for load in feeders.by_priority(loads) if load.name in feeders.shed), key=doubts, default=None)
    return feeders.closing(pilot, now_s) if pilot else feeders
