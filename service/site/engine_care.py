"""What engine care amounts to on a site's devices, in words for whoever commissions it."""

from drivers.device import Device
from optimizer.assets.fuel import FuelTank
from service.care.fuel import has_fuel_curve
from service.site.schema import Site


def tank_summary(site: Site, devices: list[Device]) -> list[str]:
    """A line for each fuel tank, which says where its level comes from."""
    lines = []
    for tank in site.fuel_tank:
        fed, gauges = (
            ", ".join(genset.name for genset in site.genset if tank.feeds(genset)),
            _gauges(site, tank, devices),
        )
        level = f"read from {' or '.join(gauges)}, and counted while that is silent" if gauges else "counted"
        lines.append(f"  {tank.name}: {tank.capacity_l:g} l for {fed}; its level is {level}")
    return lines


def engine_warnings(site: Site, devices: list[Device]) -> list[str]:
    """What the site file asks for, and gridhelm cannot do."""
    warnings, taken = [], {name for device in devices for name in device.setpoints}
    for tank in site.fuel_tank:
        uncounted = [genset.name for genset in site.genset if tank.feeds(genset) and not has_fuel_curve(genset)]
        if uncounted and not _gauges(site, tank, devices):
            warnings.append(
                f"the level of {tank.name} cannot be known: no device reads it, and there is no fuel curve to count "
                f"by. Set fuel_l_per_kwh and idle_fuel_l_per_hour for {' and '.join(uncounted)}"
            )
    for genset in site.genset:
        keys = [key for key in ("exercise_days", "max_run_minutes") if getattr(genset, key)]
        if keys and devices and genset.series("on") not in taken:
            warnings.append(
                f"gridhelm cannot start or stop {genset.name}, so its {' and '.join(keys)} only raise alarms"
            )
    return warnings


def _gauges(site: Site, tank: FuelTank, devices: list[Device]) -> list[str]:
    gauges = (genset.series("fuel_level") for genset in site.genset if tank.feeds(genset))
    return [name for name in gauges if any(name in device.readings for device in devices)]
