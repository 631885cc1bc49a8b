"""A battery's cells and its inverter, as their data sheets describe them. Currents are positive when discharging."""

import math
from bisect import bisect
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from statistics import fmean
from typing import Annotated, Self

from pydantic import Field, model_validator

from optimizer.assets.base import Fraction, NonNegative, Positive, Table

MOST_POINTS = 1001
HUNDREDTHS = [step / 100 for step in range(101)]

Signed = Annotated[float, Field(ge=-1e9, le=1e9)]


def along(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    """On the line through the two nearest points. `xs` rise."""
    right = bisect(xs, x, 1, len(xs) - 1)
    return ys[right - 1] + (x - xs[right - 1]) / (xs[right] - xs[right - 1]) * (ys[right] - ys[right - 1])


def within(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    """As `along`, but flat beyond the points."""
    return along(xs, ys, min(max(x, xs[0]), xs[-1]))


def _require_table(table: Table, rising: str, other: str) -> None:
    xs, ys = getattr(table, rising), getattr(table, other)
    if len(xs) != len(ys):
        raise ValueError(f"has {len(xs)} values in {rising} but {len(ys)} in {other}")
    if any(left >= right for left, right in pairwise(xs)):
        raise ValueError(f"needs {rising} to rise from each value to the next")


class VoltageCurve(Table):
    """One cell's terminal voltage at a constant current."""

    current_a: Signed
    soc: Annotated[list[Fraction], Field(min_length=2, max_length=MOST_POINTS)]
    voltage_v: list[Positive]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _require_table(self, "soc", "voltage_v")
        if self.voltage_v[0] > self.voltage_v[-1]:
            raise ValueError("has a voltage_v that falls as the SOC rises. Is soc the depth of discharge?")
        return self

    def beside(self, neighbour: Sequence[float], socs: Sequence[float]) -> list[float]:
        """Its voltage at `socs`. Beyond its own points, it keeps its distance from a neighbour's."""
        nearest = (min(max(soc, self.soc[0]), self.soc[-1]) for soc in socs)
        return [
            along(self.soc, self.voltage_v, soc) + volts - along(socs, neighbour, soc)
            for soc, volts in zip(nearest, neighbour, strict=True)
        ]


class Cells(Table):
    """Equal cells; how they are wired does not matter. Each value is that of one cell."""

    count: Annotated[int, Field(gt=0, le=10**9)]
    capacity_ah: Positive
    resistance_ohm: NonNegative | None = None
    ocv_soc: Annotated[list[Fraction], Field(max_length=MOST_POINTS)] = []
    ocv_v: list[Positive] = []
    ocv_polynomial: Annotated[list[Signed], Field(max_length=13)] = []
    surface: Annotated[list[VoltageCurve], Field(max_length=20)] = []
    min_v: Positive | None = None
    max_v: Positive | None = None
    charge_max_a: Positive | None = None
    discharge_max_a: Positive | None = None

    @model_validator(mode="after")
    def _has_one_voltage(self) -> Self:
        if bool(self.ocv_soc or self.ocv_v) + bool(self.ocv_polynomial) + bool(self.surface) != 1:
            raise ValueError("needs just one of ocv_soc with ocv_v, ocv_polynomial, or [[battery.cells.surface]]")
        if (self.resistance_ohm is None) != bool(self.surface):
            raise ValueError("needs resistance_ohm with an open-circuit voltage, and none with a surface")
        _require_table(self, "ocv_soc", "ocv_v")
        if 1 in (len(self.ocv_soc), len(self.surface)):
            raise ValueError("needs at least two values in ocv_soc, or a surface of at least two curves")
        if self.surface:
            self._check_surface()
        elif any(left > right for (_, left), (_, right) in pairwise(self.curve)):
            key = "ocv_v" if self.ocv_v else "ocv_polynomial (its constant comes first)"
            raise ValueError(f"has an {key} that falls as the SOC rises")
        if min(volts for _, volts in self.curve) <= 0:
            raise ValueError("has an open-circuit voltage that is not positive at every SOC")
        return self

    def _check_surface(self) -> None:
        for low, high in pairwise(sorted(self.surface, key=lambda curve: curve.current_a)):
            if low.current_a == high.current_a:
                raise ValueError(f"has two curves at current_a = {low.current_a:g}")
            first, last = max(low.soc[0], high.soc[0]), min(low.soc[-1], high.soc[-1])
            if first >= last:
                raise ValueError(f"has curves at {low.current_a:g} A and {high.current_a:g} A that share no SOC")
            socs = [first + share * (last - first) for share in HUNDREDTHS]
            if fmean(along(high.soc, high.voltage_v, soc) - along(low.soc, low.voltage_v, soc) for soc in socs) > 0:
                raise ValueError(
                    f"has more voltage at {high.current_a:g} A than at {low.current_a:g} A. "
                    "current_a is positive when discharging, and negative when charging"
                )

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.min_v and self.max_v:
            self._require_order("min_v", "max_v")
        empty_v, full_v = self.curve[0][1], self.curve[-1][1]
        if (self.min_v or 0.0) >= full_v or (self.max_v or math.inf) <= empty_v:
            raise ValueError(
                f"rests between {empty_v:.3g} and {full_v:.3g} V, which min_v or max_v rules out. "
                "They are those of one cell"
            )
        return self

    @property
    def has_limits(self) -> bool:
        return any((self.min_v, self.max_v, self.charge_max_a, self.discharge_max_a))

    @cached_property
    def _grid(self) -> tuple[list[float], list[float], list[list[float]]]:
        """The surface's SOCs and currents, and a row of voltages for each current. Noise cannot make them cross."""
        curves = sorted(self.surface, key=lambda curve: curve.current_a)
        socs = sorted({0.0, 1.0, *(soc for curve in curves for soc in curve.soc)})
        calmest = min(range(len(curves)), key=lambda index: abs(curves[index].current_a))
        rows = {calmest: curves[calmest].beside([0.0] * len(socs), socs)}
        for index in (*range(calmest + 1, len(curves)), *range(calmest - 1, -1, -1)):
            neighbour, further = (rows[index - 1], min) if index > calmest else (rows[index + 1], max)
            rows[index] = list(map(further, curves[index].beside(neighbour, socs), neighbour))
        return socs, [curve.current_a for curve in curves], [rows[index] for index in sorted(rows)]

    def characteristic(self, soc: float) -> tuple[list[float], list[float]]:
        """Rising currents and their voltages at an SOC. Straight lines join them, and go on beyond them."""
        if self.surface:
            socs, currents, rows = self._grid
            return currents, [within(socs, row, soc) for row in rows]
        if self.ocv_polynomial:
            volts = sum(factor * min(max(soc, 0.0), 1.0) ** power for power, factor in enumerate(self.ocv_polynomial))
        else:
            volts = within(self.ocv_soc, self.ocv_v, soc)
        return [0.0, 1.0], [volts, volts - (self.resistance_ohm or 0.0)]

    def voltage_v(self, soc: float, current_a: float = 0.0) -> float:
        return along(*self.characteristic(soc), current_a)

    def current_range_a(self, soc: float) -> tuple[float, float]:
        """The currents that the limits allow at an SOC. Zero is always among them."""
        currents, volts = self.characteristic(soc)

        def reaching(limit_v: float) -> float:
            right = min(max(sum(value > limit_v for value in volts), 1), len(volts) - 1)
            ohms = (volts[right - 1] - volts[right]) / (currents[right] - currents[right - 1])
            return currents[right] + (volts[right] - limit_v) / max(ohms, 1e-12)

        # Below half of the resting voltage, more current would give less power.
        high = min(reaching(max(self.min_v or 0.0, along(currents, volts, 0.0) / 2)), self.discharge_max_a or math.inf)
        low = max(reaching(self.max_v or 2 * volts[0]), -(self.charge_max_a or math.inf))
        return min(low, 0.0), max(high, 0.0)

    @cached_property
    def curve(self) -> list[tuple[float, float]]:
        """(SOC, open-circuit volts) from SOC 0 to 1; the voltage is flat beyond the points given."""
        socs = self._grid[0] if self.surface else sorted({0.0, 1.0, *(self.ocv_soc or HUNDREDTHS)})
        points = dict(zip(self.ocv_soc, self.ocv_v, strict=True))
        return [(soc, points.get(soc) or self.voltage_v(soc)) for soc in socs]

    @cached_property
    def mean_v(self) -> float:
        return sum((s1 - s0) * (v0 + v1) / 2 for (s0, v0), (s1, v1) in pairwise(self.curve))

    @cached_property
    def mean_resistance_ohm(self) -> float:
        if self.resistance_ohm is not None:
            return self.resistance_ohm
        lines = (self.characteristic(soc) for soc in HUNDREDTHS)
        return fmean((volts[0] - volts[-1]) / (currents[-1] - currents[0]) for currents, volts in lines)

    @property
    def capacity_kwh(self) -> float:
        return self.count * self.capacity_ah * self.mean_v / 1000


class Inverter(Table):
    """The loss at each AC power, in either direction. That at zero is drawn from the cells while it idles."""

    power_kw: Annotated[list[NonNegative], Field(min_length=2, max_length=MOST_POINTS)]
    loss_kw: list[NonNegative]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _require_table(self, "power_kw", "loss_kw")
        if self.power_kw[0]:
            raise ValueError("needs power_kw to begin at 0, where loss_kw is the standby loss")
        for (p0, l0), (p1, l1) in pairwise(zip(self.power_kw, self.loss_kw, strict=True)):
            if not 0 <= l1 - l0 < (p1 - p0) / 2:
                raise ValueError(
                    f"has loss_kw going from {l0:g} to {l1:g} between {p0:g} and {p1:g} kW. "
                    "It is in kW, and must neither fall nor rise by half as much as the power"
                )
        if self.loss_kw[-1] >= self.power_kw[-1] / 2:
            raise ValueError(f"loses {self.loss_kw[-1]:g} kW of {self.power_kw[-1]:g} kW. Is loss_kw in watts?")
        return self

    @cached_property
    def conversion(self) -> tuple[list[float], list[float]]:
        """AC powers and their DC powers, both rising, and positive when discharging."""
        points = {sign * kw: loss for sign in (-1, 1) for kw, loss in zip(self.power_kw, self.loss_kw, strict=True)}
        return sorted(points), [kw + points[kw] for kw in sorted(points)]
