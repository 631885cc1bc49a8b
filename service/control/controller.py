"""One control cycle. Device limits come first, then protection, then the operator, then the plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from optimizer.ageing.swings import remember
from optimizer.plan import Plan
from optimizer.system import System
from service.control.connection import Connection
from service.control.curtailment import pv_limits
from service.control.cycle import Cycle
from service.control.fallback import CycleCharging
from service.control.gensets import Engine, dispatch, keep_spinning
from service.control.recourse import Backup
from service.control.settlement import settle
from service.control.signals import Setpoint, Snapshot
from service.control.wishes import genset_wishes, planned_gensets


@dataclass(frozen=True)
class ControlState:
    engines: Mapping[str, Engine] = field(default_factory=dict)
    rule: CycleCharging = field(default_factory=CycleCharging)
    backup: Backup | None = None
    connection: Connection = field(default_factory=Connection)
    swings: Mapping[str, float] = field(default_factory=dict)


def plan_state(system: System, state: ControlState, monotonic_s: float) -> dict[str, float]:
    """What a new plan must know of the engines, the grid, and the cycles under way."""
    known = {} if state.connection.counted_on is None else {"grid_on": float(state.connection.counted_on)}
    if state.connection.island_since_s is not None:
        known["grid_out_minutes"] = (monotonic_s - state.connection.island_since_s) / 60
    for genset in system.genset:
        if engine := state.engines.get(genset.name):
            known[genset.series("on")] = float(engine.on)
            known[genset.series("held_minutes")] = (monotonic_s - engine.since_s) / 60
    return {**known, **state.swings}


def decide(
    system: System, snapshot: Snapshot, plan: Plan | None, state: ControlState
) -> tuple[dict[str, Setpoint], ControlState]:
    """Setpoints for a plant that has every lever and obeys at once. `dispatcher.step` fits them to a real one."""
    # The setpoints stand for all of the look-ahead, so the grid counts if it will have held by the middle of that.
    cycle = Cycle(system, snapshot, plan, state.connection.advance(system.grid, snapshot, snapshot.lookahead_s / 2))
    powers, state = share_out(cycle, state)
    setpoints = {"cooling_kw": cycle.cooling} if cycle.cooling else {}
    setpoints[system.storage.series("charge_limit_kw")] = cycle.charge_limit()
    for genset in cycle.gensets:
        power = powers[genset.name]
        setpoints[genset.series("kw")] = power
        setpoints[genset.series("on")] = power.at(float(power.value > 0))
    genset_kw = sum(power.value for power in powers.values())
    return setpoints | pv_limits(cycle, genset_kw, genset_kw) | settle(cycle, genset_kw, state.rule), state


def share_out(cycle: Cycle, state: ControlState, spinning_kw: float = 0.0) -> tuple[dict[str, Setpoint], ControlState]:
    """A power for each genset in service, by name, where 0 means stop.

    Gensets with a rating of `spinning_kw` are kept running, loaded or not.
    """
    rule = state.rule.advance(cycle.system, cycle.snapshot, cycle.net_kw)
    planned, backup = planned_gensets(cycle, state.backup)
    wishes = genset_wishes(cycle, planned, rule, state.engines)
    if spinning_kw:
        wishes = keep_spinning(cycle.gensets, wishes, state.engines, spinning_kw)
    at_soc_max = cycle.soc is not None and cycle.soc >= cycle.system.storage.soc_max
    powers, engines = dispatch(
        cycle.gensets,
        wishes,
        state.engines,
        cycle.snapshot,
        cycle.need(),
        cycle.room(),
        quiet=cycle.quiet,
        at_soc_max=at_soc_max,
        lines=cycle.lines,
    )
    swings = remember(cycle.system, state.swings, cycle.snapshot.values)
    return powers, ControlState(engines, rule, backup, cycle.connection, swings)
