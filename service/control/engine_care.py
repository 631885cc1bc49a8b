"""Engine care in one control cycle: the fuel reserve, the rest after a long run, and exercise runs.

It changes only what is wished of the gensets. Protection comes after it, and may still run any of them.
"""

from collections.abc import Collection, Mapping
from datetime import timedelta

from optimizer.assets import Genset
from optimizer.system import System
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.engine_needs import EngineNeeds, Exercise, Urgency
from service.control.fallback import CycleCharging
from service.control.gensets import NEGLIGIBLE_KW, Engine
from service.control.signals import Setpoint

REST_MARGIN = 1.25  # on the energy that the load will take during a rest
USUAL_LOCK_MINUTES = 15.0  # for which a device that reports `resting` refuses a start: a Sunny Island's default
EVENING_H = 16.0  # in solar time. From then until midnight, what an exercise charges is spent before the sun returns
UNYIELDING = (Cause.OVERRIDE, Cause.BATTERY_FULL)


def in_order(system: System, needs: EngineNeeds) -> System:
    """The system with its gensets in the order in which they take turns."""
    if not needs.order:
        return system
    return system.model_copy(update={"genset": sorted(system.genset, key=lambda one: needs.order.index(one.name))})


def with_care(
    cycle: Cycle, wishes: Mapping[str, Setpoint], rule: CycleCharging, engines: Mapping[str, Engine]
) -> tuple[Mapping[str, Setpoint], Collection[str]]:
    """The wishes after engine care, and the gensets that protection is to spare while it can do with others."""
    needs, wishes = cycle.snapshot.engine_needs, _until_a_lock_is_bridged(cycle, wishes, engines)
    if not (needs.on_reserve or needs.overrun or needs.exercise):
        return wishes, ()
    cared, limited = dict(wishes), needs.on_reserve | needs.overrun
    relievers = [genset for genset in cycle.gensets if genset.name not in limited and _may_run(cycle, genset, wishes)]
    held: dict[str, Cause] = {}
    for genset in (genset for genset in cycle.gensets if genset.name in needs.on_reserve):
        if rule.charging and not relievers and _was_started_by_protection(cycle, genset, wishes, engines):
            # At the battery's floor it would idle, stop and start again, and make the least of the fuel that is left.
            cared[genset.name] = Setpoint(genset.rated_kw, Cause.FALLBACK)
        else:
            held[genset.name] = Cause.FUEL_RESERVE
    for genset in (genset for genset in cycle.gensets if genset.name in needs.overrun and genset.name not in held):
        lacking_kw = _lacking_kw(cycle, genset, relievers)
        if not _is_on(cycle, genset, engines) or _battery_bridges(cycle, genset, lacking_kw, cycle.soc):
            held[genset.name] = Cause.MAXIMUM_RUN
            continue
        relievers.append(genset)
        could_bridge = _battery_bridges(cycle, genset, lacking_kw, cycle.system.storage.soc_max)
        if could_bridge and wishes[genset.name].cause not in UNYIELDING:
            cared[genset.name] = Setpoint(genset.rated_kw, Cause.CHARGING_FOR_REST)
    for name, cause in held.items():
        if wishes[name].cause not in UNYIELDING:
            _hand_over(cared, wishes[name], relievers)
        if wishes[name].value > 0 or wishes[name].cause not in UNYIELDING:
            cared[name] = Setpoint(0.0, cause)
    for genset in relievers:
        exercise, wish = needs.exercise.get(genset.name), cared[genset.name]
        if exercise and wish.cause not in UNYIELDING and _is_time_for(cycle, genset, exercise, cared, engines):
            cared[genset.name] = Setpoint(max(wish.value, genset.exercise_kw), Cause.EXERCISE)
    stopped_by_operator = (name for name, wish in cared.items() if wish.cause == Cause.OVERRIDE and not wish.value)
    return cared, {*held, *stopped_by_operator} if held else ()


def _until_a_lock_is_bridged(
    cycle: Cycle, wishes: Mapping[str, Setpoint], engines: Mapping[str, Engine]
) -> Mapping[str, Setpoint]:
    """A genset that cannot be started again for a while charges the battery for that time before it stops."""
    for genset in cycle.gensets:
        wish = wishes[genset.name]
        if _lock_minutes(cycle, genset) and _is_on(cycle, genset, engines) and wish.cause not in UNYIELDING:
            others = [other for other in cycle.gensets if other is not genset and _may_run(cycle, other, wishes)]
            lacking_kw, top = _lacking_kw(cycle, genset, others), cycle.system.storage.soc_max
            short = wish.value <= NEGLIGIBLE_KW and not _battery_bridges(cycle, genset, lacking_kw, cycle.soc)
            if short and _battery_bridges(cycle, genset, lacking_kw, top):
                wishes = {**wishes, genset.name: Setpoint(genset.rated_kw, Cause.CHARGING_FOR_REST)}
    return wishes


def _lock_minutes(cycle: Cycle, genset: Genset) -> float:
    return USUAL_LOCK_MINUTES if genset.series("resting") in cycle.snapshot.values else 0.0


def _was_started_by_protection(
    cycle: Cycle, genset: Genset, wishes: Mapping[str, Setpoint], engines: Mapping[str, Engine]
) -> bool:
    """And is free to run on."""
    engine = engines.get(genset.name)
    free = genset not in cycle.quiet and wishes[genset.name].cause not in UNYIELDING
    return free and engine is not None and engine.on and engine.protective


def _is_on(cycle: Cycle, genset: Genset, engines: Mapping[str, Engine]) -> bool:
    engine = engines.get(genset.name)
    return engine.on if engine else bool(cycle.snapshot.values.get(genset.series("on")))


def _may_run(cycle: Cycle, genset: Genset, wishes: Mapping[str, Setpoint]) -> bool:
    """Whether it is wished for anyway, or free to take over from another."""
    wish = wishes[genset.name]
    return wish.value > 0 or (wish.cause not in UNYIELDING and genset not in cycle.quiet)


def _lacking_kw(cycle: Cycle, genset: Genset, relievers: Collection[Genset]) -> float | None:
    """What the battery would have to give without this genset. It also bridges the move of a changeover switch."""
    if cycle.net_kw is None:
        return None if cycle.system.gensets_max_kw(relievers) < genset.rated_kw else 0.0
    if cycle.need().value > 0:
        relievers = [other for other in relievers if not other.excludes(genset)]
    return cycle.net_kw - cycle.system.gensets_max_kw(relievers)


def _battery_bridges(cycle: Cycle, genset: Genset, lacking_kw: float | None, soc: float | None) -> bool:
    """Whether the battery, from this SOC, could give so much until the genset has rested and is back."""
    battery = cycle.system.storage
    most_kw = min(cycle.battery_power.high.value, cycle.dc.inverter_room_kw())
    if lacking_kw is None or lacking_kw > most_kw:
        return False
    if lacking_kw <= 0 or soc is None:
        return lacking_kw <= 0
    rest_minutes = max(genset.min_rest_minutes, _lock_minutes(cycle, genset))
    hours = (60 * rest_minutes + genset.cool_down_s + 2 * cycle.snapshot.lookahead_s) / 3600
    return (soc - battery.soc_min) * battery.full_kwh * battery.discharge_efficiency >= REST_MARGIN * lacking_kw * hours


def _hand_over(wishes: dict[str, Setpoint], wish: Setpoint, relievers: Collection[Genset]) -> None:
    """Add a wish to those of other gensets: first to those that run anyway, and then to the cheapest."""
    left_kw = wish.value
    for genset in sorted(relievers, key=lambda one: (not wishes[one.name].value, one.full_load_cost_per_kwh)):
        own = wishes[genset.name]
        more_kw = min(left_kw, genset.rated_kw - own.value)
        if more_kw > NEGLIGIBLE_KW and own.cause not in UNYIELDING:
            wishes[genset.name], left_kw = wish.at(own.value + more_kw), left_kw - more_kw


def _is_time_for(
    cycle: Cycle, genset: Genset, exercise: Exercise, wishes: Mapping[str, Setpoint], engines: Mapping[str, Engine]
) -> bool:
    """A run that has begun goes on. A plan says when one begins; without a plan, it begins in the evening."""
    if genset in cycle.quiet:
        return False
    if exercise.urgency == Urgency.BEGUN:
        return True
    if cycle.planned is not None:
        return cycle.planned.get(genset.series("exercise"), 0.0) > 0
    others = (other for other in cycle.system.genset if other is not genset)
    if any(_is_on(cycle, one, engines) or (one.name in wishes and wishes[one.name].value > 0) for one in others):
        return False
    snapshot, place, battery = cycle.snapshot, cycle.system.site, cycle.system.storage
    if cycle.residual_kw is None or cycle.soc is None or cycle.room().value < genset.exercise_kw:
        return False
    if genset.is_quiet(snapshot.time.astimezone(place.zone), timedelta(seconds=exercise.left_s + snapshot.lookahead_s)):
        return False
    surplus_kwh = (genset.exercise_kw - cycle.residual_kw) * exercise.left_s / 3600
    if surplus_kwh > max(battery.soc_max - cycle.soc, 0.0) * battery.full_kwh:
        return False
    solar_hour = (snapshot.time.timestamp() / 3600 + place.longitude / 15) % 24
    return exercise.urgency == Urgency.OVERDUE or (solar_hour >= EVENING_H and cycle.residual_kw > 0)
