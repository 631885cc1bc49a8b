"""Which of a profile's points one device uses, and how its `[[device]]` table changes them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar

from drivers.device import sibling
from drivers.points import RATING, Lever, Point, Sensor
from service.site.schema import DeviceEntry

OVERLOAD = 2.0  # an inverter can give twice its rating for a moment. More than that is a torn or mis-scaled value
P = TypeVar("P", bound=Point)


def named(points: Iterable[P], prefixes: Mapping[str, str]) -> dict[str, list[P]]:
    """The choices for each series. `prefixes` has the start of a series' name for each kind of asset that is served."""
    found = defaultdict(list)
    for point in points:
        if point.asset in prefixes:
            found[prefixes[point.asset] + point.quantity].append(point)
    return dict(found)


def for_coupling(sensors: Mapping[str, list[Sensor]], coupling: str | None) -> dict[str, list[Sensor]]:
    """A system that reads both AC- and DC-coupled PV gives the total, unless the array is only the `coupling` part."""
    found = {}
    for name, choices in sensors.items():
        exact = [sensor for sensor in choices if sensor.coupling == coupling]
        kept = exact or [sensor for sensor in choices if None in (coupling, sensor.coupling)]
        if kept:
            found[name] = kept
    return found


def chosen_sensors(
    sensors: Mapping[str, list[Sensor]], entry: DeviceEntry, ratings: Mapping[str, float]
) -> dict[str, list[Sensor]]:
    """A reading that is added to another shares its fate: it is ignored with it, and scaled with it."""
    totals = {sibling(name, one, part): name for name, (one, *_) in sensors.items() for part in one.adds}
    found = {}
    for name, choices in sensors.items():
        if not _is_ignored(name, choices[0], entry) and totals.get(name) not in entry.ignore:
            factor = entry.scale.get(name, entry.scale.get(totals.get(name, "")))
            found[name] = [_bounded(_fitted(sensor, entry, factor), ratings.get(name)) for sensor in choices]
    return found


def chosen_levers(levers: Mapping[str, list[Lever]], entry: DeviceEntry) -> dict[str, list[Lever]]:
    found = {}
    for name, choices in levers.items():
        first, factor = choices[0], entry.scale.get(name)
        if factor is None and first.optional and first.quantity == "limit_kw" and not first.times:
            factor = abs(entry.scale.get(sibling(name, first, "kw"), 1.0))  # a model counts both in the same steps
        if not _is_ignored(name, first, entry):
            safe = {"safe": entry.safe[name]} if name in entry.safe else {}
            found[name] = [_fitted(lever, entry, factor).model_copy(update=safe) for lever in choices]
    return found


def needed(name: str, point: Point) -> list[str]:
    """The readings that a point cannot do without."""
    quantities = point.sources if isinstance(point, Sensor) else {point.times} - {RATING}
    return [sibling(name, point, quantity) for quantity in quantities if quantity]


def _is_ignored(name: str, point: Point, entry: DeviceEntry) -> bool:
    """An optional point goes with whatever it depends on, so that a profile can gain one and break no site file."""
    return name in entry.ignore or (point.optional and any(other in entry.ignore for other in needed(name, point)))


def _fitted(point: P, entry: DeviceEntry, factor: float | None) -> P:
    changes: dict[str, float] = {"scale": point.scale * factor, "offset": point.offset * factor} if factor else {}
    if point.address is not None:
        changes["address"] = point.address + entry.channel - 1
    return point.model_copy(update=changes)


def _bounded(sensor: Sensor, rating: float | None) -> Sensor:
    if rating is None or sensor.quantity not in ("kw", "available_kw"):
        return sensor
    most = OVERLOAD * rating
    low, high = -most if sensor.min is None else sensor.min, most if sensor.max is None else sensor.max
    return sensor.model_copy(update={"min": max(low, -most), "max": min(high, most)})
