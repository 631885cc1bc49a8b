"""The table and value types that all descriptions share."""

import re
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _fraction(value: float) -> float:
    if 1 < value <= 100:
        raise ValueError(f"is {value:g}, but it is a fraction. Did you mean {value / 100:g}?")
    if not 0 <= value <= 1:
        raise ValueError(f"is {value:g}, but it must lie between 0 and 1")
    return value


def _name(value: str) -> str:
    if not re.fullmatch(r"[^\W\d_][\w-]{0,39}", value):
        raise ValueError(f"is {value!r}, but a name is a letter and up to 39 letters, digits, '_' or '-'")
    return value


Fraction = Annotated[float, AfterValidator(_fraction)]
Efficiency = Annotated[Fraction, Field(ge=0.1)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Celsius = Annotated[float, Field(ge=-60, le=100)]
Name = Annotated[str, AfterValidator(_name)]


class Table(BaseModel):
    """A table of the site file. It refuses unknown keys, NaN, and text where a number belongs."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def _require_order(self, low: str, high: str) -> None:
        if getattr(self, low) >= getattr(self, high):
            raise ValueError(
                f"has {low} = {getattr(self, low):g}, which must be below {high} = {getattr(self, high):g}"
            )


class Asset(Table):
    """A piece of the plant. Its name starts the names of its series."""

    kind: ClassVar[str]
    sign: ClassVar[int] = 1  # turns its `kw` series into the power that it gives to the bus
    # Its series that look like another asset's: a load's `shed_kw` is also the `kw` of one called `<name>_shed`.
    stems: ClassVar[tuple[str, ...]] = ()
    name: Name
    bus: Name = "bus"

    def series(self, quantity: str) -> str:
        return f"{self.name}_{quantity}"

    @property
    def give_max_kw(self) -> float:
        """The most that it can be asked to give to the bus."""
        return 0.0

    @property
    def take_max_kw(self) -> float:
        """The most that it can be asked to take from the bus."""
        return 0.0
