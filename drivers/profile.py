"""A device's points, as a TOML profile states them. docs/devices.md explains each key."""

import struct
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "profiles").glob("*.toml"))}
MAX_BLOCK = 125  # registers in one Modbus read
MOST_POINTS = 1000  # readings, and setpoints
RATING = "rated_kw"  # where the device does not report it, the site file's serves

RawType = Literal["bool", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64"]
STRUCT_FORMATS: dict[RawType, str] = {
    "bool": ">H",
    "u16": ">H",
    "s16": ">h",
    "u32": ">I",
    "s32": ">i",
    "u64": ">Q",
    "s64": ">q",
    "f32": ">f",
    "f64": ">d",
}
Kind = Literal["load", "pv", "wind", "battery", "hydrogen", "genset", "grid", "site", "device"]
Table = Literal["holding", "input", "coil", "discrete"]
WordOrder = Literal["high-first", "low-first"]
Word = Annotated[int, Field(ge=0, le=0xFFFF)]
Words = Annotated[list[Word], Field(max_length=32)]
Quantity = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
Seconds = Annotated[float, Field(gt=0, le=86400)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Point(_Table):
    """One value on a device. In gridhelm's units and signs it is (raw * scale + offset) * times."""

    asset: Kind
    quantity: Quantity
    type: RawType
    scale: float = 1.0
    offset: float = 0.0
    times: Quantity | None = None
    min: float | None = None
    max: float | None = None
    table: Table = "holding"
    address: Word | None = None
    word_order: WordOrder = "high-first"
    exponent_at: Word | None = None
    models: list[Word] = []
    node: Annotated[str, Field(pattern=r"^(s=[^;]+|i=(\d|\{unit\}){1,9})$")] | None = None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("has scale = 0")
        if self.address is None and self.node is None:
            raise ValueError("needs an address (Modbus) or a node (OPC-UA)")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"has min = {self.min:g} above max = {self.max:g}")
        if self.table in ("coil", "discrete") and self.type != "bool":
            raise ValueError(f'is in the {self.table} table, so its type must be "bool"')
        start, end = self.extent
        if end > 0x10000:
            raise ValueError("runs past address 65535")
        if end - (0 if self.models else start) > MAX_BLOCK:
            raise ValueError(f"cannot be read in one request of {MAX_BLOCK} registers")
        return self

    @property
    def is_two_way(self) -> bool:
        """Whether it is a power that may flow out of the bus as well as into it."""
        return self.quantity == "kw" and self.asset not in ("load", "pv", "wind", "genset", "site", "device")

    @property
    def words(self) -> int:
        return struct.calcsize(STRUCT_FORMATS[self.type]) // 2

    @property
    def extent(self) -> tuple[int, int]:
        """The addresses from and before which lie the value and its exponent, which must be read together."""
        start = self.address or 0
        exponent = start if self.exponent_at is None else self.exponent_at
        return min(start, exponent), max(start + self.words, exponent + 1)


class Sensor(Point):
    """A `[[reading]]`."""

    optional: bool = False
    plus: list[Word] = []
    missing: list[int] = []
    absolute: bool = False
    mask: Annotated[int, Field(gt=0)] | None = None
    on: list[int] = []
    off: list[int] = []
    above: float | None = None
    needs: Quantity | None = None
    zero_if: Quantity | None = None
    one_if: Quantity | None = None

    @model_validator(mode="after")
    def _has_one_meaning(self) -> Self:
        if self.off and not self.on:
            raise ValueError("lists the codes for off, but none for on")
        if set(self.on) & set(self.off) or (self.on and self.above is not None):
            raise ValueError("is both on and off for some codes")
        if self.plus and (self.models or self.exponent_at is not None or self.node):
            raise ValueError("has plus, which adds plain Modbus registers only")
        if any(address + self.words > 0x10000 for address in self.plus):
            raise ValueError("runs past address 65535")
        return self

    @property
    def is_flag(self) -> bool:
        return bool(self.on) or self.above is not None

    @property
    def sources(self) -> list[str]:
        """The other quantities of its asset that it depends on."""
        return [quantity for quantity in (self.times, self.needs, self.zero_if, self.one_if) if quantity]


class Frame(_Table):
    """Fixed words for holding registers."""

    address: Word
    words: Annotated[Words, Field(min_length=1)]


class Lever(Point):
    """A `[[setpoint]]`."""

    function: Literal[6, 16] = 16
    before: Words = []
    after: Words = []
    then: list[Frame] = []
    write_on: Words = []
    write_off: Words = []
    release: Frame | None = None
    flash: bool = False
    writes_per_day: Annotated[int, Field(ge=20, le=10_000)] = 100
    expires_s: Seconds | None = None
    confirm: Literal["read-back", "measurement"] = "read-back"
    settle_s: Seconds = 60.0
    safe: Literal["hold", "rated", "release"] | float = "hold"

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table in ("input", "discrete"):
            raise ValueError(f"is in the {self.table} table, which cannot be written")
        if self.flash and self.expires_s:
            raise ValueError("both wears flash and expires, so refreshing it would destroy the device")
        if len(self.write_on) != len(self.write_off):
            raise ValueError("needs write_on and write_off of the same length")
        if self.table == "coil" and self.has_fixed_words:
            raise ValueError("is a coil, which takes no fixed words")
        if (self.safe == "release") != (self.release is not None):
            raise ValueError('needs safe = "release" and release together')
        if len(self.before) > (self.address or 0):
            raise ValueError("has words before address 0")
        if self.function == 6 and (self.words > 1 or self.before or self.after or len(self.write_on) > 1):
            raise ValueError("takes several registers, but function 6 writes one")
        return self

    @property
    def has_fixed_words(self) -> bool:
        return bool(self.before or self.after or self.then or self.write_on or self.release)

    @property
    def evidence(self) -> str:
        """The quantity that shows whether the device obeys."""
        return "kw" if self.quantity in ("limit_kw", "charge_limit_kw") else self.quantity


class Timing(_Table):
    """How to talk to a device. A site file can change each."""

    period_s: Annotated[float, Field(ge=1, le=300)] = 1.0
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 2.0
    pause_s: Annotated[float, Field(ge=0, le=5)] = 0.0
    max_block: Annotated[int, Field(ge=1, le=MAX_BLOCK)] = MAX_BLOCK
    max_gap: Annotated[int, Field(ge=0, le=MAX_BLOCK)] = 0
    frozen_after_s: Annotated[float, Field(ge=0, le=86400)] = 0.0  # 0 is never


class Profile(Timing):
    format: Literal[1]
    description: str = ""
    group: str | None = None
    groups: dict[Kind, str] = {}  # for the kinds of asset on which it is something else
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    namespace: str | None = None
    table: Literal["holding", "input"] = "holding"
    word_order: WordOrder = "high-first"
    missing: dict[RawType, list[int]] = {}
    reading: Annotated[list[Sensor], Field(max_length=MOST_POINTS)] = []
    setpoint: Annotated[list[Lever], Field(max_length=MOST_POINTS)] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        points = [*self.reading, *self.setpoint]
        if not points:
            raise ValueError("the profile has no [[reading]] and no [[setpoint]]")
        if self.namespace is None and any(point.node for point in points):
            raise ValueError("the profile has nodes, so it needs the URI of their namespace")
        if len({bool(point.models) for point in points}) > 1:
            raise ValueError("either every point names its SunSpec models, or none does")
        for group in (self.reading, self.setpoint):
            keys = [(point.asset, point.quantity, model) for point in group for model in point.models or [0]]
            for asset, quantity, _ in {key for key in keys if keys.count(key) > 1}:
                raise ValueError(f"two points give {quantity} of the {asset}")
        return self

    @model_validator(mode="after")
    def _refers_to_its_own_readings(self) -> Self:
        read = {(sensor.asset, sensor.quantity) for sensor in self.reading}
        plain = read - {(sensor.asset, sensor.quantity) for sensor in self.reading if sensor.sources}
        for sensor in self.reading:
            for quantity in sensor.sources:
                if (sensor.asset, quantity) not in plain:
                    raise ValueError(f"{sensor.quantity} depends on {quantity}, which is no plain reading of its asset")
        for lever in self.setpoint:
            if lever.times not in (None, RATING) and (lever.asset, lever.times) not in read:
                raise ValueError(f"{lever.quantity} depends on {lever.times}, which is no reading of its asset")
            if lever.confirm == "measurement" and (lever.asset, lever.evidence) not in read:
                raise ValueError(f"{lever.quantity} is confirmed by measurement, so {lever.evidence} must be read")
        return self

    @model_validator(mode="after")
    def _can_do_without_its_optional_readings(self) -> Self:
        optional = {(sensor.asset, sensor.quantity) for sensor in self.reading if sensor.optional}
        required = [sensor for sensor in self.reading if not sensor.optional]
        needed: list[tuple[Point, str | None]] = [(one, name) for one in required for name in (one.needs, one.times)]
        needed += [(lever, lever.times) for lever in self.setpoint if lever.times != RATING]
        needed += [(lever, lever.evidence) for lever in self.setpoint if lever.confirm == "measurement"]
        for point, quantity in needed:
            if (point.asset, quantity) in optional:
                raise ValueError(f"{point.quantity} depends on {quantity}, which therefore cannot be optional")
        return self

    @property
    def sensors(self) -> list[Sensor]:
        """The readings, each with the profile's defaults."""
        found = []
        for sensor in self.reading:
            defaults = {"table": self.table, "word_order": self.word_order}
            changes: dict[str, object] = {key: defaults[key] for key in defaults.keys() - sensor.model_fields_set}
            changes["missing"] = [*sensor.missing, *self.missing.get(sensor.type, [])]
            found.append(sensor.model_copy(update=changes))
        return found

    @property
    def levers(self) -> list[Lever]:
        order = {"word_order": self.word_order}
        return [one if "word_order" in one.model_fields_set else one.model_copy(update=order) for one in self.setpoint]
