"""The limits on sun and wind that keep the battery, the lines and the running gensets within theirs."""

from optimizer.assets import Pv
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.lines import UNLIMITED
from service.control.signals import Allowed, Setpoint


def pv_limits(cycle: Cycle, genset_kw: float, least_genset_kw: float) -> dict[str, Setpoint]:
    """The gensets in service give `genset_kw`, and would fall back to `least_genset_kw` for more sun."""
    renewables = cycle.renewables
    arrays = renewables.curtailable
    free_kw = sum(renewables.sun_kw[pv.name] or 0.0 for pv in renewables.all if pv not in arrays)
    least_unmanaged_kw = min(cycle.unmanaged_kw, sum(genset.min_kw for genset in cycle.unmanaged))
    only_lever = cycle.system.storage.series("charge_limit_kw") in cycle.snapshot.missing_levers
    limits, most, floor = {}, cycle.most, cycle.least
    for_lines_kw = sum(max(cycle.lines.get(genset.name, UNLIMITED).low.value, 0.0) for genset in cycle.gensets)
    least_genset_kw = max(least_genset_kw, min(genset_kw, for_lines_kw))
    for pv in arrays:
        allowed = Allowed.between(0.0, pv.rated_kw, Cause.RATING)
        if lines := cycle.lines.get(pv.name):
            allowed = allowed.at_most(lines.high.value, lines.high.cause, lines.high.about)
        dc_coupled = isinstance(pv, Pv) and pv.coupling == "dc"
        # A stored limit leaves the battery to its equipment. Nothing but that limit keeps AC power from a grid, though.
        guards_battery = pv.series("limit_kw") not in cycle.snapshot.stored_levers or (
            (cycle.supplies.on_grid and not dc_coupled) or (only_lever and cycle.floor.cause == Cause.CELLS_COLD)
        )
        if guards_battery and cycle.demand_kw is not None:
            left_kw = cycle.demand_kw - free_kw
            needed_kw = left_kw - genset_kw - cycle.unmanaged_kw - most.value - cycle.supplied_kw
            room_kw = left_kw - least_genset_kw - least_unmanaged_kw - floor.value - cycle.supplies.least_kw
            if dc_coupled:  # it relieves the battery, but not the inverter
                needed_kw += most.value - cycle.battery.high.value
            allowed = allowed.at_least(renewables.share_kw(pv, needed_kw), most.cause)
            allowed = allowed.at_most(renewables.share_kw(pv, room_kw), floor.cause)
            if pv.series("limit_kw") not in cycle.snapshot.overrides:
                room_kw -= cycle.surplus_floor.value - floor.value
                allowed = allowed.at_most(renewables.share_kw(pv, room_kw), cycle.surplus_floor.cause)
        elif guards_battery and only_lever:  # the demand is unknown, and may be none at all
            allowed = allowed.at_most(renewables.share_kw(pv, -floor.value), floor.cause)
        if (most_kw := cycle.snapshot.estimate.renewables_max_kw) is not None and not dc_coupled:
            allowed = allowed.at_most(renewables.share_kw(pv, most_kw - free_kw), Cause.GENSET_MINIMUM_LOAD)
        wish = renewables.wishes[pv.name]
        limits[pv.series("limit_kw")] = allowed.clamp(wish)
    return limits
