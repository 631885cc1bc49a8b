"""What a site's devices measure and take, and how soon, as the estimator and the controller need to know it."""

from collections.abc import Collection

from drivers.device import Device
from service.clock import Clock
from service.control.equipment import Equipment
from service.control.protection import bms_limits
from service.site.schema import Site

LATENCY_S = 5.0  # a write, the device's response and a read, without the waits for their turns
LATENCY_REAL_S = 0.3  # the same on a fast clock, which is six polls
PATIENCE_REAL_S = 1.5  # a busy computer must not make a start look failed


def equipment_of(site: Site, devices: list[Device], clock: Clock) -> Equipment:
    battery = site.storage
    with_battery = {name for device in devices if battery.series("kw") in device.readings for name in device.readings}
    return Equipment.of(
        site,
        measured=(name for device in devices for name, sensor in device.readings.items() if not sensor.optional),
        levers=(name for device in devices for name in device.setpoints),
        latency_s=clock.at_least(_latency_s(site, devices), real_s=LATENCY_REAL_S),
        patience_s=clock.at_least(0.0, real_s=PATIENCE_REAL_S),
        bms_period_s=_read_period_s(devices, (battery.series("soc"), *bms_limits(battery))),
        meter_period_s=_read_period_s(devices, [asset.series("kw") for asset in site.assets]) or 1.0,
        hybrid_pv=(pv.name for pv in site.pv if pv.series("kw") in with_battery),
    )


def _read_period_s(devices: list[Device], names: Collection[str]) -> float:
    """Of the slowest device that measures any of these series."""
    return max((d.timing.period_s for d in devices if not d.readings.keys().isdisjoint(names)), default=0.0)


def _latency_s(site: Site, devices: list[Device]) -> float:
    """A relay or an engine is switched at its device's next poll, and that shows at the meters' next."""
    switches = {asset.series("on") for asset in (*site.load, *site.genset)}
    shown = switches | {asset.series("kw") for asset in (*site.load, *site.genset, site.storage)}
    shown |= {load.series("shed_kw") for load in site.load}
    write_s = max((d.timing.period_s for d in devices if not switches.isdisjoint(d.setpoints)), default=0.0)
    return LATENCY_S + write_s + _read_period_s(devices, shown)
