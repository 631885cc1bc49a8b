"""Joins each device's profile to the site's assets, which gives every point the name of a series."""

import difflib
from collections.abc import Iterable
from pathlib import Path

from drivers.device import MODBUS_TCP, Address, Device
from drivers.profile import BUILT_IN, Point, Profile
from service.errors import InputError
from service.files.toml import read_toml, validate
from service.site.schema import DeviceEntry, Site


def wire(site: Site, path: Path) -> list[Device]:
    """`path` is the site file. A user's own profiles are found relative to it."""
    devices = [_wire(site, entry, path) for entry in site.device]
    for verb, role in (("measure", "readings"), ("set", "setpoints")):
        owners: dict[str, str] = {}
        for device in devices:
            for series in getattr(device, role):
                if owners.setdefault(series, device.name) != device.name:
                    raise InputError(f"{path}: devices {owners[series]!r} and {device.name!r} both {verb} {series}")
    return devices


def _wire(site: Site, entry: DeviceEntry, path: Path) -> Device:
    where = f"{path}: device {entry.name!r}"
    profile, address = _profile(entry.profile, path, where), Address.parse(entry.url)
    prefixes = {"site": ""}
    for asset in site.assets:
        if asset.name in entry.assets and prefixes.setdefault(asset.kind, asset.series("")) != asset.series(""):
            raise InputError(f"{where} serves two assets of the kind {asset.kind}. List a device for each")

    def named(points: Iterable[Point]) -> dict[str, Point]:
        return {prefixes[point.asset] + point.quantity: point for point in points if point.asset in prefixes}

    device = Device(
        entry.name,
        address,
        entry.unit,
        named(profile.reading),
        named(profile.setpoint),
        profile.namespace,
        entry.timeout_s,
    )
    points = [*device.readings.items(), *device.setpoints.items()]
    if not points:
        kinds = " or ".join(sorted({point.asset for point in (*profile.reading, *profile.setpoint)}))
        raise InputError(f"{where} has the profile of a {kinds}, but lists none under assets")
    locator = "address" if address.scheme == MODBUS_TCP else "node"
    for series, point in points:
        if getattr(point, locator) is None:
            raise InputError(f"{where} is on {address.scheme}, but its profile gives no {locator} for {series}")
    return device


def _profile(name: str, site_path: Path, where: str) -> Profile:
    if name not in BUILT_IN and not name.endswith(".toml"):
        nearest = difflib.get_close_matches(name, BUILT_IN, n=1)
        hint = f"Did you mean {nearest[0]}?" if nearest else f"Give a .toml file, or one of {', '.join(BUILT_IN)}"
        raise InputError(f"{where} has the unknown profile {name!r}. {hint}")
    path = BUILT_IN.get(name, site_path.parent / name)
    return validate(Profile, read_toml(path), path)


def gaps(site: Site, devices: list[Device]) -> list[str]:
    """What the service would have to do without."""
    if not devices:
        return ["no [[device]] is listed, so the site can be planned and demonstrated but not run"]
    battery, cooled = site.storage, site.storage.thermal is not None
    readings = [asset.series("kw") for asset in (*site.load, *site.pv)] + [battery.series("soc")]
    readings += [battery.series("cell_c")] * cooled
    setpoints = [
        battery.series("charge_limit_kw"),
        *(pv.series("limit_kw") for pv in site.pv),
        *["cooling_kw"] * cooled,
    ]
    setpoints += [genset.series(quantity) for genset in site.genset for quantity in ("on", "kw")]
    unread = (name for name in readings if not any(name in device.readings for device in devices))
    unset = (name for name in setpoints if not any(name in device.setpoints for device in devices))
    return [
        *(f"no device measures {name}" for name in unread),
        *(f"no device takes the setpoint {name}" for name in unset),
    ]
