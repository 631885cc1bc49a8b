"""Joins each device's profile to the site's assets, which gives every point the name of a series."""

import difflib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from drivers.device import MODBUS_RTU, MODBUS_RTU_TCP, OPC_UA, Address, Device, adds_up, sibling
from drivers.profile import BUILT_IN, RATING, Lever, Point, Profile, Sensor, Timing
from service.errors import InputError
from service.files.toml import read_toml, validate
from service.site.load import check_format
from service.site.schema import DeviceEntry, Site
from service.site.security import read_security

OVERLOAD = 2.0  # an inverter can give twice its rating for a moment. More than that is a torn or mis-scaled value
RTU_UNITS = range(1, 248)  # 0 is a broadcast, which every unit on the line would obey
P = TypeVar("P", bound=Point)


def wire(site: Site, path: Path) -> list[Device]:
    """`path` is the site file. A user's own profiles and certificates are found relative to it."""
    profiles: dict[str, Profile] = {}
    devices = []
    for rank, entry in enumerate(site.device):
        where = f"{path}: device {entry.name!r}"
        if entry.profile not in profiles:
            profiles[entry.profile] = load_profile(entry.profile, path.parent, where)
        device = _wire(site, entry, profiles[entry.profile], _address(entry, path, where), where)
        _check_points(device, where)
        devices.append(replace(device, rank=rank))
    _check_together(devices, path)
    return _with_shares(devices, [entry.share for entry in site.device])


def load_profile(name: str, folder: Path, where: str) -> Profile:
    if name not in BUILT_IN and not name.endswith(".toml"):
        nearest = difflib.get_close_matches(name, BUILT_IN, n=1)
        hint = f"Did you mean {nearest[0]}?" if nearest else f"Give a .toml file, or one of {', '.join(BUILT_IN)}"
        raise InputError(f"{where} has the unknown profile {name!r}. {hint}")
    path = BUILT_IN.get(name, folder / name)
    document = read_toml(path)
    check_format(document, path)
    return validate(Profile, document, path)


def _address(entry: DeviceEntry, path: Path, where: str) -> Address:
    address = Address.parse(entry.url)
    if entry.security is None:
        return address
    if address.scheme != OPC_UA:
        raise InputError(f"{where} has [device.security], which only OPC-UA offers")
    return replace(address, security=read_security(entry.security, path.parent))


def _wire(site: Site, entry: DeviceEntry, profile: Profile, address: Address, where: str) -> Device:
    is_sunspec = any(point.models for point in (*profile.reading, *profile.setpoint))
    # The SunSpec profile covers every kind of equipment, and only one without assets is a weather station.
    prefixes = {"device": f"{entry.name}_"} | ({} if is_sunspec and entry.assets else {"site": ""})
    kinds = {point.asset for point in (*profile.reading, *profile.setpoint)}
    for asset in site.assets:
        if asset.name in entry.assets and prefixes.setdefault(asset.kind, asset.series("")) != asset.series(""):
            raise InputError(f"{where} serves two assets of the kind {asset.kind}. List a device for each")
        if asset.name in entry.assets and asset.kind not in kinds:
            raise InputError(f"{where} serves {asset.name!r}, but its profile has no point for a {asset.kind}")
    sensors, levers = _named(profile.sensors, prefixes), _named(profile.levers, prefixes)
    if not sensors and not levers:
        raise InputError(f"{where} has the profile of a {' or '.join(sorted(kinds))}, but lists none under assets")
    for key, known in (("ignore", sensors | levers), ("scale", sensors | levers), ("safe", levers)):
        for name in set(getattr(entry, key)) - known.keys():
            raise InputError(f"{where} has {name!r} under {key}, but it has only {', '.join(known) or 'readings'}")
    if 0 in entry.scale.values():
        raise InputError(f"{where} has a scale of 0. To leave a series out, list it under ignore")

    ratings = _ratings(site)
    sensors = {
        name: [_bounded(_rescaled(sensor, entry.scale.get(name)), ratings.get(name)) for sensor in choices]
        for name, choices in sensors.items()
        if name not in entry.ignore
    }
    levers = {
        name: [_with_safe_state(_rescaled(lever, entry.scale.get(name)), entry.safe.get(name)) for lever in choices]
        for name, choices in levers.items()
        if name not in entry.ignore
    }
    timing = {key: getattr(entry if key in entry.model_fields_set else profile, key) for key in Timing.model_fields}
    kind_of = {name: choices[0].asset for name, choices in (sensors | levers).items()}
    default_group = profile.group or entry.profile
    return Device(
        entry.name,
        address,
        profile.unit if entry.unit is None else entry.unit,
        {name: choices[0] for name, choices in sensors.items()},
        {name: choices[0] for name, choices in levers.items()},
        profile.namespace,
        Timing(**timing),
        entry.profile,
        sunspec_readings=sensors if is_sunspec else {},
        sunspec_setpoints=levers if is_sunspec else {},
        groups={name: entry.group or profile.groups.get(kind, default_group) for name, kind in kind_of.items()},
        ratings={name: ratings[name] for name in (*sensors, *levers) if name in ratings},
    )


def _named(points: Iterable[P], prefixes: dict[str, str]) -> dict[str, list[P]]:
    named = defaultdict(list)
    for point in points:
        if point.asset in prefixes:
            named[prefixes[point.asset] + point.quantity].append(point)
    return dict(named)


def _ratings(site: Site) -> dict[str, float]:
    """The size of whatever lies behind a series: kWh for the SOC, and otherwise kW."""
    battery = site.storage
    sizes = {a.name: max(a.take_max_kw, a.give_max_kw) for a in (*site.generators, battery, *site.dispatchables)}
    whole_kw = sum(sizes.values())
    if site.grid:  # its limits may be a contract's, which no meter heeds
        sizes[site.grid.name] = whole_kw = whole_kw + max(site.grid.import_max_kw, site.grid.export_max_kw)
    sizes |= dict.fromkeys((load.name for load in site.load), whole_kw)
    quantities = ("kw", "available_kw", "limit_kw", "energy_kwh", RATING)
    ratings = {f"{name}_{quantity}": size for name, size in sizes.items() for quantity in quantities}
    for storage in site.storages:
        ratings |= {storage.series("charge_limit_kw"): storage.charge_max_kw, storage.series("soc"): storage.full_kwh}
    if battery.thermal and battery.thermal.cooling_max_kw:
        ratings["cooling_kw"] = battery.thermal.cooling_max_kw
    if battery.thermal and battery.thermal.heating_max_kw:
        ratings["heating_kw"] = battery.thermal.heating_max_kw
    return ratings


def _rescaled(point: P, factor: float | None) -> P:
    changes = {"scale": point.scale * factor, "offset": point.offset * factor} if factor else {}
    return point.model_copy(update=changes)


def _bounded(sensor: Sensor, rating: float | None) -> Sensor:
    if rating is None or sensor.quantity not in ("kw", "available_kw"):
        return sensor
    most = OVERLOAD * rating
    low, high = -most if sensor.min is None else sensor.min, most if sensor.max is None else sensor.max
    return sensor.model_copy(update={"min": max(low, -most), "max": min(high, most)})


def _with_safe_state(lever: Lever, safe: str | float | None) -> Lever:
    return lever if safe is None else lever.model_copy(update={"safe": safe})


def _check_points(device: Device, where: str) -> None:
    scheme, points = device.address.scheme, [*device.readings.items(), *device.setpoints.items()]
    if not points:
        raise InputError(f"{where} has all its series under ignore")
    if scheme in (MODBUS_RTU, MODBUS_RTU_TCP) and device.unit not in RTU_UNITS:
        raise InputError(f"{where} has unit {device.unit}, but RTU units run from 1 to 247")
    locator = "node" if scheme == OPC_UA else "address"
    for name, point in points:
        if getattr(point, locator) is None:
            raise InputError(f"{where} is on {scheme}, but its profile gives no {locator} for {name}")
        for quantity in point.sources if isinstance(point, Sensor) else {point.times} - {RATING}:
            if quantity and sibling(name, point, quantity) not in device.readings:
                raise InputError(f"{where} ignores {sibling(name, point, quantity)}, which {name} depends on")
    for name, lever in device.setpoints.items():
        if scheme == OPC_UA and lever.has_fixed_words:
            raise InputError(f"{where} is on {scheme}, but its profile writes Modbus words for {name}")
        if lever.expires_s and device.timing.period_s > lever.expires_s / 2:
            raise InputError(f"{where} needs a period_s of {lever.expires_s / 2:g} at most, or {name} would lapse")
        if lever.is_two_way and lever.safe == "rated":
            raise InputError(f"{where} would leave {name} at full power. Give a number, such as 0, as its safe state")
        if name not in device.ratings and (lever.safe == "rated" or lever.times == RATING):
            raise InputError(f"{where} needs a rating for {name}, but the site file gives none")
        if lever.confirm == "measurement" and sibling(name, lever, lever.evidence) not in device.readings:
            raise InputError(f"{where} ignores {sibling(name, lever, lever.evidence)}, which confirms {name}")
    powers = [(s.table, s.address, s.node) for s in device.readings.values() if s.quantity == "kw" and not s.models]
    if len(set(powers)) < len(powers):
        raise InputError(f"{where} measures one power, so it can serve only one asset")


def _check_together(devices: list[Device], path: Path) -> None:
    lines: dict[tuple[str, int, str], Device] = {}
    setters: dict[str, Device] = {}
    units: dict[tuple[Address, int, str], Device] = {}
    for device in devices:
        address = device.address
        if (other := lines.setdefault((address.host, address.port, address.path), device)).address != address:
            raise InputError(
                f"{path}: devices {other.name!r} and {device.name!r} share a connection, "
                "so they need the same url and security"
            )
        for name, point in (*device.readings.items(), *device.setpoints.items()):
            other = units.setdefault((address, device.unit, name), device)
            if other is not device and (other.profile, other.group(name)) == (device.profile, device.group(name)):
                raise InputError(f"{path}: devices {other.name!r} and {device.name!r} are the same unit {device.unit}")
            if isinstance(point, Lever) and (other := setters.setdefault(name, device)).group(name) != device.group(
                name
            ):
                both = "give them the same group" if adds_up(point) else "give them one group to write it to both"
                raise InputError(
                    f"{path}: devices {other.name!r} and {device.name!r} both set {name}. "
                    f"List it under ignore for one of them, or {both}"
                )


def _with_shares(devices: list[Device], sizes: list[float]) -> list[Device]:
    """The devices of one group that serve one asset divide it, in proportion to their `share`."""

    def wholes(device: Device) -> dict[str, tuple[str, str]]:
        points = device.readings | device.setpoints
        return {name: (device.group(name), sibling(name, point, "")) for name, point in points.items()}

    totals: dict[tuple[str, str], float] = defaultdict(float)
    for device, size in zip(devices, sizes, strict=True):
        for whole in set(wholes(device).values()):
            totals[whole] += size
    return [
        replace(device, shares={name: size / totals[whole] for name, whole in wholes(device).items()})
        for device, size in zip(devices, sizes, strict=True)
    ]
