"""A device's register map, as a TOML profile states it. docs/profiles.md explains each key."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.points import MAX_BLOCK, RATING, Kind, Lever, Point, ProfileTable, RawType, Sensor, WordOrder

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "profiles").glob("*.toml"))}
FORMAT = 2  # format 1 differs in one default: a setpoint that does not state its storage is in RAM
MOST_POINTS = 1000  # readings, and setpoints


class Timing(ProfileTable):
    """How to talk to a device. A site file can change each."""

    period_s: Annotated[float, Field(ge=1, le=300)] = 1.0
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 2.0
    pause_s: Annotated[float, Field(ge=0, le=5)] = 0.0
    max_block: Annotated[int, Field(ge=1, le=MAX_BLOCK)] = MAX_BLOCK
    max_gap: Annotated[int, Field(ge=0, le=MAX_BLOCK)] = 0
    frozen_after_s: Annotated[float, Field(ge=0, le=86400)] = 0.0  # 0 is never


class Profile(Timing):
    format: Literal[1, 2]
    description: str = ""
    group: str | None = None
    groups: dict[Kind, str] = {}  # for the kinds of asset on which it is something else
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    channels: Annotated[int, Field(ge=1, le=256)] = 1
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
        if len({point.is_sunspec for point in points}) > 1:
            raise ValueError("either every point names its SunSpec models or a manufacturer, or none does")
        if self.channels > 1 and any(p.address is None or p.address + self.channels > 0x10000 for p in points):
            raise ValueError("the profile has channels, so each point needs an address with room for them")
        if self.channels > 1 and any(lever.frames or lever.write_address is not None for lever in self.setpoint):
            raise ValueError("the profile has channels, so a setpoint can write only to its own address")
        places = Counter((one.asset, one.quantity, place) for one in self.reading for place in _places(one))
        levers = Counter(
            (one.asset, one.quantity, (one.manufacturer, model)) for one in self.setpoint for model in one.models or [0]
        )
        for (asset, quantity, _), count in (*places.items(), *levers.items()):
            if count > 1:
                raise ValueError(f"two points give {quantity} of the {asset}")
        return self

    @model_validator(mode="after")
    def _refers_to_its_own_readings(self) -> Self:
        read = {(sensor.asset, sensor.quantity) for sensor in self.reading}
        plain = read - {(sensor.asset, sensor.quantity) for sensor in self.reading if sensor.sources or sensor.adds}
        for sensor in self.reading:
            for quantity in (*sensor.sources, *sensor.adds):
                if (sensor.asset, quantity) not in plain:
                    raise ValueError(f"{sensor.quantity} depends on {quantity}, which is no plain reading of its asset")
        for lever in self.setpoint:
            if lever.times not in (None, RATING) and (lever.asset, lever.times) not in read:
                raise ValueError(f"{lever.quantity} depends on {lever.times}, which is no reading of its asset")
            if lever.confirm == "measurement" and (lever.asset, lever.evidence) not in read:
                raise ValueError(f"{lever.quantity} is confirmed by measurement, so {lever.evidence} must be read")
        if not read and all(lever.confirm == "none" for lever in self.setpoint):
            raise ValueError("the profile needs a [[reading]], or nothing would show that the device is there")
        return self

    @model_validator(mode="after")
    def _can_do_without_its_optional_readings(self) -> Self:
        optional = {(sensor.asset, sensor.quantity) for sensor in self.reading if sensor.optional}
        optional -= {(sensor.asset, sensor.quantity) for sensor in self.reading if sensor.default is not None}
        required = [sensor for sensor in self.reading if not sensor.optional]
        needed: list[tuple[Point, str | None]] = [(one, name) for one in required for name in (one.needs, one.times)]
        needed += [(lever, lever.times) for lever in self.setpoint if lever.times != RATING and not lever.optional]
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
        """The setpoints, each with the profile's defaults. One whose storage is unknown counts as flash."""
        found = []
        for lever in self.setpoint:
            stated = lever.model_fields_set
            in_ram = self.format == 1 or lever.expires_s or "flash" in stated
            storage = lever.storage or ("flash" if lever.flash else "ram" if in_ram else "unknown")
            changes: dict[str, object] = {"storage": storage, "flash": storage != "ram"}
            changes["word_order"] = lever.word_order if "word_order" in stated else self.word_order
            if lever.optional:  # a mark for no value then shows that this model lacks it
                changes["missing"] = [*lever.missing, *self.missing.get(lever.type, [])]
            found.append(lever.model_copy(update=changes))
        return found


def _places(sensor: Sensor) -> list[object]:
    """What tells a reading from the other choices for its quantity. OPC-UA offers no choice."""
    if sensor.node:
        return [None]
    place = sensor.manufacturer, sensor.coupling, sensor.table, sensor.extent, tuple(sensor.plus)
    return [(model, place) for model in sensor.models or [0]]
