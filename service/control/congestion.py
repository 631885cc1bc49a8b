"""The last word on the lines.

Each source's range keeps them within their limits while the others give what is expected. But several may move at
once, as when wind is curtailed and the electrolyser beside it takes more. So the final setpoints are checked together.
"""

from collections.abc import Mapping

from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.gensets import NEGLIGIBLE_KW
from service.control.lines import Source, relieved_flows
from service.control.signals import Setpoint


def redispatch(cycle: Cycle, genset_kw: Mapping[str, float], setpoints: Mapping[str, Setpoint]) -> dict[str, Setpoint]:
    """The setpoints of sun, wind and the supplies that must change, while the gensets in service give `genset_kw`."""
    system, renewables = cycle.system, cycle.renewables
    if not system.line:
        return {}
    given_kw = {g.name: genset_kw.get(g.name, cycle.snapshot.values.get(g.series("kw"), 0.0)) for g in system.genset}
    gensets = [Source(genset, *[given_kw[genset.name]] * 3) for genset in system.genset]
    supplies = [
        Source(asset, setpoints[supply.series].value, supply.allowed.low.value, supply.allowed.high.value)
        for asset, supply in zip(system.supplies, cycle.supplies.all, strict=True)
    ]
    fixed = [Source(pv, *[renewables.offered_kw(pv)] * 3) for pv in renewables.all if pv not in renewables.curtailable]
    arrays = [
        Source(
            pv, min(renewables.offered_kw(pv), setpoints[pv.series("limit_kw")].value), 0.0, renewables.offered_kw(pv)
        )
        for pv in renewables.curtailable
    ]
    flows_kw, powers_kw = relieved_flows(system, cycle.drawn_by_bus(), gensets, supplies, [*arrays, *fixed])
    more_kw = sum(powers_kw[source.asset.name] - source.power_kw for source in (*supplies, *arrays))
    if more_kw > 0 and cycle.demand_kw is not None:  # the battery may have room for it
        battery_kw = cycle.demand_kw - sum(powers_kw.values())
        more_kw = min(more_kw, max(cycle.surplus_floor.value - battery_kw, 0.0))

    changed = {}
    for source in supplies:
        if abs(powers_kw[source.asset.name] - source.power_kw) > NEGLIGIBLE_KW:
            changed[source.asset.series("kw")] = _for_a_line(cycle, flows_kw, source, powers_kw[source.asset.name])
    for source in arrays:  # the others make up for what was moved, as far as their own lines allow
        name, bus, limit = source.asset.name, source.asset.bus, setpoints[source.asset.series("limit_kw")]
        relieved_kw, less_kw = powers_kw[name], max(system.network.room_kw(flows_kw, bus, -1)[0], 0.0)
        room_kw = max(system.network.room_kw(flows_kw, bus, 1)[0], 0.0)
        move_kw = min(max(-more_kw, -less_kw, -relieved_kw), room_kw, source.most_kw - relieved_kw)
        flows_kw, more_kw = system.network.after(flows_kw, bus, move_kw), more_kw + move_kw
        if abs(relieved_kw - source.power_kw) > NEGLIGIBLE_KW:
            limit = _for_a_line(cycle, flows_kw, source, relieved_kw + move_kw)
        elif abs(move_kw) > NEGLIGIBLE_KW:
            limit = limit.at(relieved_kw + move_kw)
        elif limit.value > relieved_kw + room_kw + NEGLIGIBLE_KW:  # a gust could take it up to its limit
            limit = _for_a_line(cycle, flows_kw, source, relieved_kw + room_kw)
        changed[source.asset.series("limit_kw")] = limit
    return changed


def _for_a_line(cycle: Cycle, flows_kw: list[float], source: Source, power_kw: float) -> Setpoint:
    rooms = (cycle.system.network.room_kw(flows_kw, source.asset.bus, sign) for sign in (1, -1))
    _, line = min(rooms, key=lambda room: room[0])
    return Setpoint(power_kw, Cause.LINE_LIMIT, line.name if line else "")
