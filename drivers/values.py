"""From a device's raw numbers to gridhelm's values and back, whatever the bus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.points import Point, Sensor

LARGEST_F32 = 3.4e38


@dataclass(frozen=True)
class Unknown:
    """A value that the device did not give, or gave but that cannot be true."""

    cause: str


@dataclass(frozen=True)
class Absent(Unknown):
    """The device has no such register, or marks it as having no value."""


Value = float | Unknown


def tidy(value: float) -> float:
    """Without the noise of binary scale factors, and without a negative zero."""
    return float(f"{value:.12g}") + 0.0


def scaled(point: Point, raw: float, exponent: int = 0) -> Value:
    value = raw * point.scale * 10.0**exponent + point.offset
    return tidy(value) if math.isfinite(value) else Unknown("it is not a finite number")


def is_missing(point: Point, raw: float) -> bool:
    """Documents give the sentinel of a type with either sign: as -32768 or 0x8000, as -1 or all ones."""
    if not point.missing:
        return False
    span = 1 << 16 * point.words
    return raw in point.missing or raw % span in {mark % span for mark in point.missing}


def sensed(sensor: Sensor, raw: float, exponent: int = 0) -> Value:
    """What a raw number means, before other readings and the range are brought in."""
    if not math.isfinite(raw):
        return Unknown("it is not a finite number")
    if is_missing(sensor, raw):
        return Absent(f"the device sends {raw}, its mark for no value")
    if sensor.mask:
        raw = int(raw) & sensor.mask
    if sensor.on or sensor.off:
        if sensor.on and sensor.off and raw not in sensor.on and raw not in sensor.off:
            return Unknown(f"the profile does not know the code {raw}")
        return float(raw in sensor.on if sensor.on else raw not in sensor.off)
    if sensor.wraps_above and raw > sensor.wraps_above:
        raw -= 1 << 16 * sensor.words
    value = scaled(sensor, raw, exponent)
    if isinstance(value, Unknown):
        return value
    if sensor.above is not None:
        return float(value > sensor.above)
    return abs(value) if sensor.absolute else value


def any_listed(sensor: Sensor, words: Sequence[int]) -> Value:
    """Whether any field in a run of registers holds one of the codes for on."""
    given = [word for word in words if not is_missing(sensor, word)]
    if not given:
        return Absent(f"the device sends {words[0]}, its mark for no value")
    size = sensor.field_bits
    return float(any(word >> at & (1 << size) - 1 in sensor.on for word in given for at in range(0, 16, size)))


def in_range(point: Point, value: float) -> Value:
    if point.min is not None and value < point.min:
        return Unknown(f"it reads {value:g}, below the least possible {point.min:g}")
    if point.max is not None and value > point.max:
        return Unknown(f"it reads {value:g}, above the most possible {point.max:g}")
    return value


def raw_range(point: Point) -> tuple[float, float]:
    if point.type == "bool":
        return 0, 1
    if point.type.startswith("f"):
        return -LARGEST_F32, LARGEST_F32
    span = 1 << 16 * point.words
    return (-span // 2, span // 2 - 1) if point.type.startswith("s") else (0, span - 1)


def to_raw(point: Point, value: float, exponent: int = 0) -> float:
    """The nearest number that the point's type can hold, so that nothing ever wraps around."""
    low, high = raw_range(point)
    raw = min(max((value - point.offset) / (point.scale * 10.0**exponent), low), high)
    return raw if point.type.startswith("f") else round(raw)
