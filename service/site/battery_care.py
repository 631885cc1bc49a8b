"""What `check` says about the battery's full charges."""

from drivers.device import Device
from service.site.schema import Site


def care_warnings(site: Site) -> list[str]:
    """Whatever keeps the first battery from its full charges."""
    if site.storage.chemistry:
        return []
    return [
        f"{site.storage.name} has no chemistry, so gridhelm gives it no full charges. Its cells go out of balance, "
        'and its SOC drifts. Set chemistry to "lfp", "nmc" or "lead-acid", and nominal_v'
    ]


def care_summary(site: Site, devices: list[Device]) -> list[str]:
    """How often the first battery is filled, from what, and how its end of charge is told."""
    battery = site.storage
    if (days := battery.full_charge_interval_days) is None:
        return []
    when = f"at least every {days:g} days" if site.genset or site.grid else f"every {days:g} days if sun or wind allows"
    if battery.full_v is None:
        told = "by its current alone, since nominal_v is not given"
    elif devices and not any(battery.series("voltage_v") in device.readings for device in devices):
        told = "by its current alone, since no device reads its voltage"
    else:
        told = f"by {battery.full_v:.1f} V and a small current"
    return [f"  {battery.name}: a full charge {when}, told {told}"]
