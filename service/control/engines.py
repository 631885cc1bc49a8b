"""The gensets on site: their sequences, and the setpoints that follow from those for the bus."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from optimizer.assets import Genset
from service.control import sequence
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.gensets import NEGLIGIBLE_KW
from service.control.protection import BELOW_BAND, battery_range
from service.control.sequence import ASKED_TO_RUN, COMING, GIVING, LEFT_ALONE, Phase, Sequence
from service.control.signals import Setpoint

LEAST_ROOM = 0.05  # of its rating. Sun that the frequency holds back leaves none, but for the meters' errors
WORTH_A_GAP_S = 600.0
DISTRUSTED_S = 600.0  # after a failed start

Sequences = Mapping[str, Sequence]  # of the gensets that can be started, by name


def connected(cycle: Cycle, sequences: Sequences) -> list[Genset]:
    """The gensets in service that are on the bus, and are to stay there."""
    return [g for g in cycle.gensets if sequences[g.name].phase in GIVING and cycle.is_connected(g)]


def is_any_coming(cycle: Cycle, sequences: Sequences) -> bool:
    """Whether a further genset can be expected on the bus within minutes."""
    on_bus = connected(cycle, sequences)
    for genset in cycle.system.genset:
        now = sequences.get(genset.name)
        if now and (now.phase in COMING or now.phase in GIVING) and genset not in on_bus:
            rivals_kw = (other.rated_kw for other in on_bus if other.excludes(genset))
            if genset.rated_kw > max(rivals_kw, default=0.0) or now.phase in ASKED_TO_RUN:
                return True
    return False


def passed_over(cycle: Cycle, sequences: Sequences, *, battery_can_bridge: bool, shed_for_s: float) -> list[str]:
    """The gensets that a changeover switch is not to be moved to. A feeder has been off for `shed_for_s`.

    The switch breaks before it makes. Without a battery that is some minutes of darkness for all, which is worth it
    only to end the long wait of a feeder for a larger genset.
    """
    now_s, on_bus = cycle.snapshot.monotonic_s, connected(cycle, sequences)
    waiting = ((name, now) for name, now in sequences.items() if now.phase not in ASKED_TO_RUN)
    names = [name for name, now in waiting if now.failures and now_s - now.since_s < DISTRUSTED_S]
    for genset in () if battery_can_bridge else cycle.gensets:
        rivals = [other for other in on_bus if genset.excludes(other)]
        if any(shed_for_s < WORTH_A_GAP_S or genset.rated_kw <= other.rated_kw for other in rivals):
            names.append(genset.name)
    return names


def without_reverse_power(
    cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint], hybrid_pv: Collection[str]
) -> dict[str, Setpoint]:
    """The wishes, less the starts of gensets that AC-coupled sun or wind with no lever would drive backwards."""
    renewables = cycle.renewables
    fixed = (one for one in renewables.all if one not in renewables.curtailable and one.name not in hybrid_pv)
    fixed_kw, kept = sum(map(renewables.offered_kw, fixed)), dict(wishes)
    if cycle.demand_kw is None or cycle.supplies.on_grid:
        return kept
    room_kw = cycle.demand_kw - fixed_kw - cycle.floor.value - cycle.supplies.least_kw
    for genset in cycle.gensets:
        starting = sequences[genset.name].phase == Phase.STOPPED and wishes[genset.name].value > 0
        if starting and room_kw < LEAST_ROOM * genset.rated_kw < fixed_kw:
            kept[genset.name] = Setpoint(0.0, Cause.REVERSE_POWER)
    return kept


def until_relieved(
    cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint], required: Setpoint
) -> dict[str, Setpoint]:
    """The wishes, but a genset stays on the bus until those that take over the `required` capacity are on it too."""
    on_bus, kept = connected(cycle, sequences), dict(wishes)
    lacking_kw = required.value - sum(genset.rated_kw for genset in on_bus if wishes[genset.name].value > 0)
    for genset in on_bus:
        wish = wishes[genset.name]
        if lacking_kw > NEGLIGIBLE_KW and not wish.value and wish.cause != Cause.CHANGEOVER:
            kept[genset.name], lacking_kw = required.at(max(genset.min_kw, NEGLIGIBLE_KW)), lacking_kw - genset.rated_kw
    return kept


def to_cover(cycle: Cycle, for_feeders_kw: float) -> Setpoint:
    """The least that the gensets on the bus give together. Unlike the cycle's own need, it starts no further one.

    A feeder's load comes on at once, so they take it up beforehand by charging. And a battery that has proved empty
    is brought back to its floor, in quiet hours too.
    """
    needs, battery = [cycle.need(), Setpoint(for_feeders_kw, Cause.FEEDER_WAITING)], cycle.system.storage
    if cycle.snapshot.estimate.battery.soc_doubted and cycle.soc is not None and cycle.net_kw is not None:
        missing_kw = (battery.soc_min - BELOW_BAND - cycle.soc) * battery.full_kwh * 3600 / cycle.snapshot.lookahead_s
        if missing_kw > 0:
            needs += [Setpoint(cycle.net_kw + min(missing_kw, cycle.charge_limit().value), Cause.BATTERY_LOW)]
    return max(needs, key=lambda need: need.value)


def is_any_warm(sequences: Sequences, by_s: float) -> bool:
    """Whether a genset that is wanted had finished its warm-up by then."""
    return any(now.phase in (Phase.CONNECTING, Phase.RUNNING) and now.since_s <= by_s for now in sequences.values())


def command(cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint], *, short: bool) -> dict[str, Sequence]:
    """Start and stop the gensets as wished. While the site is `short` of power, a last resort is tried too."""
    now_s, commanded = cycle.snapshot.monotonic_s, dict(sequences)
    for genset in cycle.system.genset:
        if genset in cycle.gensets:
            was = sequences[genset.name]
            emergency = was.phase == Phase.WARMING_UP and _cannot_wait(genset, cycle, sequences, wishes)
            connected_now = cycle.is_connected(genset)
            commanded[genset.name] = sequence.command(genset, was, wishes[genset.name], now_s, emergency, connected_now)
        elif short and genset.name in sequences:
            lacking = bool(cycle.snapshot.estimate.blackout) or cycle.need().value > LEAST_ROOM * genset.rated_kw
            commanded[genset.name] = sequence.last_resort(genset, sequences[genset.name], now_s, lacking=lacking)
    return commanded


def powers(cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint], need: Setpoint) -> dict[str, Setpoint]:
    """The power of each genset that is not left alone. Those on the bus make up for any that is not there yet."""
    idle = Setpoint(0.0, Cause.FOUND_SO)
    found = {
        genset.name: sequence.power(genset, sequences[genset.name], wishes.get(genset.name, idle))
        for genset in cycle.system.genset
        if genset.name in sequences and sequences[genset.name].phase not in LEFT_ALONE
    }
    on_bus = connected(cycle, sequences)
    for genset in sorted(on_bus, key=lambda genset: sequences[genset.name].phase != Phase.RUNNING):
        lacking_kw, power_kw = need.value - sum(found[g.name].value for g in on_bus), found[genset.name].value
        warm = sequences[genset.name].phase in (Phase.RUNNING, Phase.COOLING_DOWN)
        if warm and lacking_kw > NEGLIGIBLE_KW and power_kw < genset.rated_kw:
            found[genset.name] = need.at(min(power_kw + lacking_kw, genset.rated_kw))
    return found


def setpoints(
    cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint], powers: Mapping[str, Setpoint]
) -> dict[str, Setpoint]:
    """The power and the start request of each genset that is not left alone, by series."""
    found = {}
    for genset in cycle.system.genset:
        if power := powers.get(genset.name):
            found[genset.series("kw")] = power
            found[genset.series("on")] = sequence.start_request(sequences[genset.name], wishes.get(genset.name, power))
    return found


def _cannot_wait(genset: Genset, cycle: Cycle, sequences: Sequences, wishes: Mapping[str, Setpoint]) -> bool:
    """Whether the battery would pass a limit while this genset warms up, and the genset could help by now."""
    if genset.min_kw and not cycle.is_connected(genset):
        return False
    snapshot = replace(cycle.snapshot, lookahead_s=max(genset.warm_up_s, 1.0))
    most_kw = min(battery_range(cycle.system.storage, snapshot).high.value, cycle.dc.inverter_room_kw())
    if cycle.net_kw is None:
        return most_kw == 0
    others_kw = sum(wish.value for name, wish in wishes.items() if sequences[name].phase == Phase.RUNNING)
    return cycle.net_kw - others_kw - genset.min_kw > most_kw
