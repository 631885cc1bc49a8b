"""The cooling and the heater: protection first, then the operator, the plan, and failing that a thermostat.

They are one control here, in kW of cooling, which is negative for heating. So they never run together.
"""

from collections.abc import Mapping

from optimizer.assets import Battery, Thermal
from service.control.causes import Cause
from service.control.fallback import thermostat_kw
from service.control.protection import thermal_range
from service.control.signals import Setpoint, Snapshot
from service.control.temperature_guard import guard_temperature


def thermal_setpoints(
    battery: Battery, snapshot: Snapshot, planned: Mapping[str, float] | None, reacts: bool
) -> dict[str, Setpoint]:
    """`cooling_kw`, and `heating_kw` where there is a heater. A plan with recourse `reacts` to the temperature."""
    if (thermal := battery.thermal) is None:
        return {}
    cooling = _cooling(battery, thermal, snapshot, planned, reacts)
    setpoints = {"cooling_kw": cooling.at(max(cooling.value, 0.0) + 0.0)}
    if thermal.heating_max_kw:
        heating_kw = -cooling.value * thermal.cooling_cop / thermal.heating_cop
        setpoints["heating_kw"] = cooling.at(min(max(heating_kw, 0.0), thermal.heating_max_kw) + 0.0)
    return setpoints


def _cooling(
    battery: Battery, thermal: Thermal, snapshot: Snapshot, planned: Mapping[str, float] | None, reacts: bool
) -> Setpoint:
    def net_kw(powers: Mapping[str, float]) -> float:
        heating_kw = powers.get("heating_kw", 0.0) if thermal.heating_max_kw else 0.0
        return powers.get("cooling_kw", 0.0) - heating_kw * thermal.heating_cop / thermal.cooling_cop

    cell_c = snapshot.values.get(battery.series("cell_c"))
    # The air stands in for the cells. With neither known, nothing could stop an override from harming them.
    guarded_c = snapshot.values.get(battery.series("enclosure_c")) if cell_c is None else cell_c
    allowed = thermal_range(thermal, guarded_c)
    if guarded_c is not None and (blackout := snapshot.estimate.blackout) and blackout.by_power_alone:
        return allowed.pick(thermal.cooling_max_kw, Cause.PILOT_LOAD)  # its power will show that the bus is back
    if guarded_c is not None and not snapshot.overrides.keys().isdisjoint(("cooling_kw", "heating_kw")):
        return allowed.pick(net_kw(snapshot.overrides), Cause.OVERRIDE)
    if planned and cell_c is not None:
        wish = Setpoint(net_kw(planned), Cause.PLAN)
        return allowed.clamp(guard_temperature(battery, thermal, snapshot, planned).clamp(wish) if reacts else wish)
    return allowed.pick(thermostat_kw(thermal, cell_c, snapshot.values.get("ambient_c")), Cause.FALLBACK)
