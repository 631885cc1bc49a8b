from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from optimizer.assets.base import Celsius, Fraction, Name, NonNegative, Positive, Table
from optimizer.assets.storage import Storage


class Cells(Table):
    """Equal cells, each a voltage source behind a resistance. How they are wired does not matter."""

    count: Annotated[int, Field(gt=0, le=10**9)]
    capacity_ah: Positive
    resistance_ohm: NonNegative
    ocv_soc: Annotated[list[Fraction], Field(min_length=2, max_length=1001)]
    ocv_v: list[Positive]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.ocv_soc) != len(self.ocv_v):
            raise ValueError(f"has {len(self.ocv_soc)} values in ocv_soc but {len(self.ocv_v)} in ocv_v")
        if any(left >= right for left, right in pairwise(self.ocv_soc)):
            raise ValueError("needs ocv_soc to rise from each value to the next")
        if any(left > right for left, right in pairwise(self.ocv_v)):
            raise ValueError("has an ocv_v that falls as the SOC rises")
        return self

    @property
    def curve(self) -> list[tuple[float, float]]:
        """(SOC, volts) from SOC 0 to 1; the voltage is flat beyond the points given."""
        points = dict(zip(self.ocv_soc, self.ocv_v, strict=True))
        return sorted(({0.0: self.ocv_v[0], 1.0: self.ocv_v[-1]} | points).items())

    @property
    def capacity_kwh(self) -> float:
        mean_v = sum((s1 - s0) * (v0 + v1) / 2 for (s0, v0), (s1, v1) in pairwise(self.curve))
        return self.count * self.capacity_ah * mean_v / 1000


class Thermal(Table):
    """All cells as one mass, inside an enclosure that is cooled and leaks to the ambient air."""

    cell_heat_capacity_kj_per_k: Positive
    cell_conductance_w_per_k: Positive
    enclosure_heat_capacity_kj_per_k: Positive
    enclosure_conductance_w_per_k: Positive
    cooling_max_kw: NonNegative
    cooling_cop: Positive = 2.5
    min_c: Celsius = 15.0
    max_c: Celsius = 35.0
    initial_c: Celsius | None = None
    final_max_c: Celsius | None = None

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        self._require_order("min_c", "max_c")
        if self.final_max_c is not None:
            self._require_order("min_c", "final_max_c")
        return self

    @property
    def start_c(self) -> float:
        """The temperature to assume where none is measured."""
        return (self.min_c + self.max_c) / 2 if self.initial_c is None else self.initial_c


class Battery(Storage):
    """An energy reservoir (`capacity_kwh`) or cells, with its inverter."""

    kind = "battery"
    name: Name = "battery"
    cells: Cells | None = None
    thermal: Thermal | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.capacity_kwh is None) == (self.cells is None):
            raise ValueError("needs either capacity_kwh or [battery.cells], and not both")
        if self.cells and self.cells.resistance_ohm:
            most_kw = self.cells.count * self.cells.ocv_v[0] ** 2 / (4000 * self.cells.resistance_ohm)
            if self.discharge_max_kw / self.discharge_efficiency >= most_kw:
                raise ValueError(
                    f"has discharge_max_kw = {self.discharge_max_kw:g}, but its cells can give "
                    f"{most_kw:.3g} kW at most. Check count, and that resistance_ohm is in ohms"
                )
        return self

    @property
    def full_kwh(self) -> float:
        return self.cells.capacity_kwh if self.cells else super().full_kwh
