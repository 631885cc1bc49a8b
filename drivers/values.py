"""From a device's raw numbers to gridhelm's values and back, whatever the bus."""

import math
from dataclasses import dataclass

from drivers.profile import Point, Sensor

LARGEST_F32 = 3.4e38


@dataclass(frozen=True)
class Unknown:
    """A value that the device did not give, or gave but that cannot be true."""

    cause: str


Value = float | Unknown


def tidy(value: float) -> float:
    """Without the noise of binary scale factors, and without a negative zero."""
    return float(f"{value:.12g}") + 0.0


def scaled(point: Point, raw: float, exponent: int = 0) -> Value:
    value = raw * point.scale * 10.0**exponent + point.offset
    return tidy(value) if math.isfinite(value) else Unknown("it is not a finite number")


def sensed(sensor: Sensor, raw: float, exponent: int = 0) -> Value:
    """What a raw number means, before other readings and the range are brought in."""
    value = scaled(sensor, raw, exponent)
    if isinstance(value, Unknown):
        return value
    # Documents give the sentinel of a type with either sign: as -32768 or 0x8000, as -1 or all ones.
    span = 1 << 16 * sensor.words
    if raw in sensor.missing or raw % span in {mark % span for mark in sensor.missing}:
        return Unknown(f"the device sends {raw}, its mark for no value")
    if sensor.on:
        code = int(raw) & sensor.mask if sensor.mask else raw
        if code in sensor.on or code in sensor.off or not sensor.off:
            return float(code in sensor.on)
        return Unknown(f"the profile does not know the code {code}")
    if sensor.mask:
        return scaled(sensor, int(raw) & sensor.mask, exponent)
    if sensor.above is not None:
        return float(value > sensor.above)
    return abs(value) if sensor.absolute else value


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
