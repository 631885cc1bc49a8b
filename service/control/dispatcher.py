"""From the controller's powers to the levers that a site really has, on engines that take time and can fail."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from optimizer.assets import Genset
from optimizer.plan import Plan
from optimizer.system import System
from service.control import balance, sequence, shedding
from service.control.causes import Cause
from service.control.controller import ControlState, plan_state, share_out
from service.control.curtailment import pv_limits
from service.control.cycle import Cycle
from service.control.equipment import Equipment
from service.control.gensets import NEGLIGIBLE_KW
from service.control.protection import battery_range, bms_limits
from service.control.sequence import ASKED_TO_RUN, LEFT_ALONE, OUT_OF_SERVICE, Phase, Sequence
from service.control.settlement import settle
from service.control.shedding import Shedding
from service.control.signals import Setpoint, Snapshot
from service.control.thermostat import Thermostat, set_thermostat

# Of the gensets' rating. The charge limit that loads them may be stored in flash, so it ignores smaller changes.
LOADING_DEADBAND = 0.05
GIVING = frozenset({Phase.WARMING_UP, Phase.RUNNING, Phase.COOLING_DOWN, Phase.RUNNING_UNASKED})


@dataclass(frozen=True)
class DispatchState:
    control: ControlState = field(default_factory=ControlState)
    sequences: Mapping[str, Sequence] = field(default_factory=dict)  # of the gensets that can be started
    shedding: Shedding | None = None
    thermostat: Thermostat | None = None
    loading_kw: float | None = None  # the charge limit, while it loads a genset
    asked_kw: Mapping[str, float] = field(default_factory=dict)  # of each genset
    limits: Mapping[str, float] = field(default_factory=dict)  # the BMS's, as last heard


def step(
    system: System, equipment: Equipment, snapshot: Snapshot, plan: Plan | None, state: DispatchState, *, act: bool
) -> tuple[dict[str, Setpoint], DispatchState]:
    """One cycle on site. A lever that is left out of the setpoints is not to be written.

    Unless it is to `act`, the setpoints are advice: no engine is waited for, and none is blamed for ignoring them.
    """
    startable = [genset for genset in system.genset if genset.series("on") in equipment.levers]
    snapshot, sequences = _take_in(system, equipment, snapshot, startable, state)
    cycle = Cycle(system, snapshot, plan, state.control.connection.advance(system.grid, snapshot))
    relays = [load for load in system.load if load.series("on") in equipment.levers]
    loads = state.shedding or shedding.adopt(relays, cycle)
    wishes, control = share_out(cycle, state.control, shedding.backing(relays, cycle, loads))
    for genset in cycle.gensets:
        was, wish, now_s = sequences[genset.name], wishes[genset.name], snapshot.monotonic_s
        if act:
            emergency = was.phase == Phase.WARMING_UP and _cannot_wait(genset, cycle, sequences, wishes)
            sequences[genset.name] = sequence.command(genset, was, wish, emergency, now_s)
        else:
            sequences[genset.name] = was.to(Phase.RUNNING if wish.value else Phase.STOPPED, now_s)
    powers = {
        genset.name: sequence.power(
            genset, sequences[genset.name], wishes.get(genset.name, Setpoint(0.0, Cause.FOUND_SO))
        )
        for genset in startable
        if sequences[genset.name].phase not in LEFT_ALONE
    }
    _cover_for_starters(cycle, sequences, powers)

    setpoints = _genset_setpoints(startable, sequences, powers) | _bus_setpoints(cycle, sequences, powers, control)
    supplied_kw = sum(setpoints[supply.series].value for supply in cycle.supplies.all)
    loading = _loading(cycle, sequences, powers, supplied_kw, state.loading_kw)
    setpoints[system.storage.series("charge_limit_kw")] = loading or cycle.charge_limit()
    loads = shedding.advance(relays, cycle, _ratings(startable, sequences), loads, equipment.latency_s)
    setpoints |= {load.series("on"): loads.setpoint(load) for load in relays}
    thermostat = None
    if cycle.cooling and system.storage.thermal:
        setpoints["cooling_kw"] = cycle.cooling
        if "cooling_kw" not in equipment.levers:
            thermostat = set_thermostat(system.storage.thermal, cycle, cycle.cooling, state.thermostat)
            setpoints["cooling_c"] = thermostat.setpoint
    offered = {name: setpoint for name, setpoint in setpoints.items() if name in equipment.levers}
    limits = {name: snapshot.values[name] for name in bms_limits(system.storage) if name in snapshot.values}
    if not act:  # the next cycle takes the engines and relays as it finds them
        unusable = {name: now for name, now in sequences.items() if now.phase in OUT_OF_SERVICE}
        control = ControlState(rule=control.rule, connection=control.connection, swings=control.swings)
        return offered, DispatchState(control, unusable, None, thermostat, limits=limits)
    asked_kw = {name: power.value for name, power in powers.items()}
    loading_kw = loading.value if loading else None
    return offered, DispatchState(control, sequences, loads, thermostat, loading_kw, asked_kw, limits)


def planner_state(system: System, equipment: Equipment, state: DispatchState, now_s: float) -> dict[str, float]:
    """What a new plan must know besides the readings: the engines, and the levers that it has to do without."""
    known = plan_state(system, state.control, now_s)
    for genset in system.genset:
        now = state.sequences.get(genset.name)
        available = genset.series("on") in equipment.levers and not (now and now.phase in OUT_OF_SERVICE)
        known[genset.series("available")] = float(available)
        if not available:
            known[genset.series("on")] = 0.0
    known |= {pv.series("curtailable"): float(pv.series("limit_kw") in equipment.levers) for pv in system.renewables}
    return known | {"cooling_controllable": float(equipment.controls_cooling)}


def _take_in(
    system: System, equipment: Equipment, snapshot: Snapshot, startable: list[Genset], state: DispatchState
) -> tuple[Snapshot, dict[str, Sequence]]:
    """The snapshot with what can be believed and what follows from it, and each engine as its panel has it."""
    now_s, values, sequences = snapshot.monotonic_s, balance.trusted(system, snapshot.values), {}
    battery_kw = (values | balance.derive(system, values)).get(system.storage.series("kw"), 0.0)
    for genset in startable:
        was = state.sequences.get(genset.name) or sequence.unknown(now_s)
        unloaded = equipment.is_unloaded(genset, values, state.asked_kw.get(genset.name, 0.0), battery_kw)
        panel = replace(equipment.panel(genset, values, was.phase in ASKED_TO_RUN), unloaded=unloaded)
        sequences[genset.name] = sequence.observe(genset, was, panel, now_s, equipment.latency_s)
        if panel.running is not None:
            values[genset.series("on")] = float(panel.running)
    values |= balance.derive(system, values)
    in_service = {name for name, now in sequences.items() if now.phase not in OUT_OF_SERVICE}
    out = frozenset(genset.name for genset in system.genset) - in_service
    unheard = equipment.unheard_limits(system, values)
    values |= {name: limit_kw for name, limit_kw in state.limits.items() if name in unheard}
    snapshot = replace(snapshot, values=values, missing_levers=equipment.missing_levers)
    return replace(snapshot, out_of_service=out, unheard_limits=unheard), sequences


def _cannot_wait(
    genset: Genset, cycle: Cycle, sequences: Mapping[str, Sequence], wishes: Mapping[str, Setpoint]
) -> bool:
    """Whether the battery would pass a limit while this genset warms up."""
    snapshot = replace(cycle.snapshot, lookahead_s=max(genset.warm_up_s, 1.0))
    most_kw = battery_range(cycle.system.storage, snapshot).high.value
    if cycle.net_kw is None:
        return most_kw == 0
    others_kw = sum(wish.value for name, wish in wishes.items() if sequences[name].phase == Phase.RUNNING)
    return cycle.net_kw - others_kw - genset.min_kw > most_kw


def _cover_for_starters(cycle: Cycle, sequences: Mapping[str, Sequence], powers: dict[str, Setpoint]) -> None:
    """Protection cannot wait for an engine that may never fire, so those that run make up for it."""
    need, giving = cycle.need(), [genset for genset in cycle.gensets if sequences[genset.name].phase in GIVING]
    for genset in giving:
        lacking_kw, power_kw = need.value - sum(powers[g.name].value for g in giving), powers[genset.name].value
        if sequences[genset.name].phase == Phase.RUNNING and lacking_kw > NEGLIGIBLE_KW and power_kw < genset.rated_kw:
            powers[genset.name] = Setpoint(min(power_kw + lacking_kw, genset.rated_kw), need.cause)


def _genset_setpoints(
    gensets: list[Genset], sequences: Mapping[str, Sequence], powers: Mapping[str, Setpoint]
) -> dict[str, Setpoint]:
    setpoints = {}
    for genset in gensets:
        if power := powers.get(genset.name):
            setpoints[genset.series("kw")] = power
            setpoints[genset.series("on")] = sequence.start_request(sequences[genset.name], power)
    return setpoints


def _bus_setpoints(
    cycle: Cycle, sequences: Mapping[str, Sequence], powers: Mapping[str, Setpoint], control: ControlState
) -> dict[str, Setpoint]:
    """PV makes room for minimum loads only. Held at what it gives, it could never show that the sun has come out."""
    giving = [genset for genset in cycle.gensets if sequences[genset.name].phase in GIVING]
    genset_kw = sum(max(powers[g.name].value, g.min_kw) for g in giving)
    return pv_limits(cycle, genset_kw, sum(g.min_kw for g in giving)) | settle(cycle, genset_kw, control.rule)


def _loading(
    cycle: Cycle,
    sequences: Mapping[str, Sequence],
    powers: Mapping[str, Setpoint],
    supplied_kw: float,
    was_kw: float | None,
) -> Setpoint | None:
    """A genset with no power setpoint gives what the bus takes, so the charge limit sets its power."""
    asked = [genset for genset in cycle.gensets if sequences[genset.name].phase in ASKED_TO_RUN]
    followers = [genset for genset in asked if genset.series("kw") in cycle.snapshot.missing_levers]
    if not followers or cycle.residual_kw is None:
        return None
    deadband_kw = LOADING_DEADBAND * sum(genset.rated_kw for genset in followers)
    least_kw = sum(genset.min_kw for genset in asked) + deadband_kw
    limit_kw = max(
        max(sum(powers[genset.name].value for genset in asked), least_kw) + supplied_kw - cycle.residual_kw, 0.0
    )
    if was_kw is not None and abs(limit_kw - was_kw) < deadband_kw:
        limit_kw = was_kw
    if limit_kw >= cycle.charge_limit().value:
        return None
    return Setpoint(limit_kw, Cause.LOADING_GENSET, followers[0].name)


def _ratings(gensets: list[Genset], sequences: Mapping[str, Sequence]) -> shedding.Gensets:
    coming = (Phase.STOPPED, Phase.STARTING, Phase.STOPPING, Phase.PAUSING)
    return shedding.Gensets(
        running_kw=sum(genset.rated_kw for genset in gensets if sequences[genset.name].phase in GIVING),
        coming_kw=sum(genset.rated_kw for genset in gensets if sequences[genset.name].phase in coming),
    )
