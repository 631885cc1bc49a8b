"""A device's points, as a TOML profile states them."""

import math
import struct
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "profiles").glob("*.toml"))}

RawType = Literal["u16", "s16", "u32", "s32", "f32"]
STRUCT_FORMATS: dict[RawType, str] = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Point(_Table):
    """One value on a device. In gridhelm's units and signs, it is the raw number times `scale`."""

    asset: Literal["load", "pv", "battery", "genset", "site"]
    quantity: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
    type: RawType
    scale: float = 1.0
    min: float | None = None
    max: float | None = None
    table: Literal["holding", "input"] = "holding"
    address: Annotated[int, Field(ge=0, le=65535)] | None = None
    node: str | None = None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("has scale = 0")
        if self.address is None and self.node is None:
            raise ValueError("needs an address (Modbus) or a node (OPC-UA)")
        return self

    @property
    def words(self) -> int:
        return struct.calcsize(STRUCT_FORMATS[self.type]) // 2

    def value(self, raw: float) -> float | None:
        """None where the number cannot be true."""
        value = float(f"{raw * self.scale:.12g}")
        too_low, too_high = (self.min is not None and value < self.min, self.max is not None and value > self.max)
        return None if too_low or too_high or not math.isfinite(value) else value

    def raw(self, value: float) -> float:
        """The nearest number that the point's type can hold, so that nothing ever wraps around."""
        if self.type == "f32":
            return value / self.scale
        span = 1 << 16 * self.words
        lowest = -span // 2 if self.type.startswith("s") else 0
        return min(max(round(value / self.scale), lowest), lowest + span - 1)


class Profile(_Table):
    format: Literal[1]
    description: str = ""
    namespace: str | None = None
    reading: list[Point] = []
    setpoint: list[Point] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        points = [*self.reading, *self.setpoint]
        if not points:
            raise ValueError("the profile has no [[reading]] and no [[setpoint]]")
        if self.namespace is None and any(point.node for point in points):
            raise ValueError("the profile has nodes, so it needs the URI of their namespace")
        if any(point.table == "input" for point in self.setpoint):
            raise ValueError("a setpoint is in the input table, which cannot be written")
        for group in (self.reading, self.setpoint):
            if len({(point.asset, point.quantity) for point in group}) < len(group):
                raise ValueError("two points give the same quantity of the same asset")
        return self
