"""The cooling's power: protection first, then the operator, the plan, and failing that a thermostat."""

from collections.abc import Mapping

from optimizer.assets import Battery
from service.control.causes import Cause
from service.control.fallback import thermostat_kw
from service.control.protection import cooling_range
from service.control.recourse import guard_temperature
from service.control.signals import Setpoint, Snapshot


def choose_cooling(
    battery: Battery, snapshot: Snapshot, planned: Mapping[str, float] | None, reacts: bool
) -> Setpoint | None:
    """None for a battery that is not cooled. A plan with recourse `reacts` to the cells' temperature."""
    if battery.thermal is None:
        return None
    cell_c = snapshot.values.get(battery.series("cell_c"))
    # The air stands in for the cells. With neither known, nothing could stop an override from freezing them.
    guarded_c = snapshot.values.get(battery.series("enclosure_c")) if cell_c is None else cell_c
    allowed = cooling_range(battery.thermal, guarded_c)
    if "cooling_kw" in snapshot.overrides and guarded_c is not None:
        return allowed.pick(snapshot.overrides["cooling_kw"], Cause.OVERRIDE)
    if planned and cell_c is not None:
        wish = Setpoint(planned["cooling_kw"], Cause.PLAN)
        if reacts:
            wish = guard_temperature(battery, battery.thermal, snapshot, planned).pick(wish.value, Cause.PLAN)
        return allowed.clamp(wish)
    return allowed.pick(thermostat_kw(battery.thermal, cell_c, snapshot.values.get("ambient_c")), Cause.FALLBACK)
