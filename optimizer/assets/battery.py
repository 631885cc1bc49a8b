from collections.abc import Mapping, Sequence
from functools import cached_property
from math import exp, inf
from statistics import NormalDist, fmean
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from optimizer.assets.ageing import Ageing
from optimizer.assets.base import Celsius, Fraction, Name, NonNegative, Positive, Table
from optimizer.assets.cells import HUNDREDTHS, Cells, Inverter, along
from optimizer.assets.chemistry import CHEMISTRIES, TAIL_C_RATE, ChemistryName
from optimizer.assets.storage import Storage

COLD_RAMP_K = 2.0  # above `Battery.coldest_charge_c`, charging returns gradually across this
NO_TAPER = 1e6  # an SOC that no charging reaches


class Thermal(Table):
    """All cells as one mass, inside an enclosure that is cooled or heated, and leaks to the ambient air."""

    cell_heat_capacity_kj_per_k: Positive
    cell_conductance_w_per_k: Positive
    enclosure_heat_capacity_kj_per_k: Positive
    enclosure_conductance_w_per_k: Positive
    cooling_max_kw: NonNegative
    cooling_cop: Positive = 2.5
    heating_max_kw: NonNegative = 0.0
    heating_cop: Positive = 1.0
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
    """An energy reservoir (`capacity_kwh`) or cells, with its inverter.

    Its `kw` is what balances the site's powers. Beside DC-coupled PV, that is the inverter's AC power less the PV's
    DC power, so the inverter's loss counts as the battery's there too.
    """

    kind = "battery"
    name: Name = "battery"
    charger_max_kw: Positive | None = None  # beside DC-coupled PV: the part of `charge_max_kw` that may be AC
    chemistry: ChemistryName | None = None
    nominal_v: Positive | None = None
    low_voltage_v: Positive | None = None
    min_charge_c: Celsius | None = None
    full_charge_days: Annotated[float, Field(ge=1, le=365)] | None = None
    cells: Cells | None = None
    inverter: Inverter | None = None
    thermal: Thermal | None = None
    ageing: Ageing | None = None
    model: Literal["reservoir", "linear", "charge"] | None = None
    # Both are shares of the capacity.
    capacity_std: Annotated[Fraction, Field(le=0.2)] = 0.0
    simulated_capacity: Annotated[float, Field(ge=0.1, le=2)] = 1.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.capacity_kwh is None) == (self.cells is None):
            raise ValueError("needs either capacity_kwh or [battery.cells], and not both")
        if self.full_charge_days and not self.chemistry:
            raise ValueError('has full_charge_days, but no chemistry to tell a full bank by. Add one, such as "lfp"')
        if self.nominal_v and self.low_voltage_v:
            self._require_order("low_voltage_v", "nominal_v")
        if self.charger_max_kw and self.charger_max_kw > self.charge_max_kw:
            raise ValueError(
                f"has charger_max_kw = {self.charger_max_kw:g}, above charge_max_kw = {self.charge_max_kw:g}, "
                "which limits the charger and DC-coupled PV together"
            )
        if self.cells is None and (self.inverter or self.model == "charge"):
            raise ValueError('needs [battery.cells] for [battery.inverter] and for model = "charge"')
        if self.inverter and self.inverter.power_kw[-1] < max(self.charge_max_kw, self.discharge_max_kw):
            raise ValueError(
                f"has an inverter whose power_kw ends at {self.inverter.power_kw[-1]:g}. "
                "Give the loss up to charge_max_kw and discharge_max_kw"
            )
        if self.cells and self.cells.mean_resistance_ohm and not self.cells.has_limits:
            most_kw = self.cells.count * self.cells.curve[0][1] ** 2 / (4000 * self.cells.mean_resistance_ohm)
            if self.dc_kw(self.discharge_max_kw) >= most_kw:
                raise ValueError(
                    f"has discharge_max_kw = {self.discharge_max_kw:g}, but its cells can give "
                    f"{most_kw:.3g} kW at most. Check count, and that resistance_ohm is in ohms"
                )
        return self

    @cached_property
    def full_kwh(self) -> float:
        return self.cells.capacity_kwh if self.cells else super().full_kwh

    @cached_property
    def coldest_charge_c(self) -> float:
        """The cells are not charged at or below this. A chemistry that is not stated counts as lithium."""
        return CHEMISTRIES[self.chemistry or "lfp"].min_charge_c if self.min_charge_c is None else self.min_charge_c

    @cached_property
    def temperature_series(self) -> Sequence[str]:
        """Those that tell how cold the cells are, best first: the coldest pack, the cells, the air around them."""
        return [self.series(quantity) for quantity in ("cell_min_c", "cell_c", "enclosure_c")]

    def coldest_c(self, readings: Mapping[str, float]) -> float | None:
        """By the best reading that there is."""
        for name in self.temperature_series:
            if name in readings:
                return readings[name]
        return None

    def charge_share(self, cell_c: float) -> float:
        """The share of `charge_max_kw` that cells at this temperature may take."""
        return min(max((cell_c - self.coldest_charge_c) / COLD_RAMP_K, 0.0), 1.0)

    @cached_property
    def cells_in_series(self) -> int | None:
        if self.chemistry is None or self.nominal_v is None:
            return None
        return max(round(self.nominal_v / CHEMISTRIES[self.chemistry].nominal_v), 1)

    @cached_property
    def low_v(self) -> float | None:
        """The bank's voltage at which it is nearly empty, if the site file tells."""
        if self.low_voltage_v is None and self.chemistry and self.cells_in_series:
            return self.cells_in_series * CHEMISTRIES[self.chemistry].low_v
        return self.low_voltage_v

    @cached_property
    def full_v(self) -> float | None:
        """The bank's voltage at the end of a full charge, if the site file tells."""
        if self.chemistry and self.cells_in_series:
            return self.cells_in_series * CHEMISTRIES[self.chemistry].full_v
        return None

    @property
    def full_charge_interval_days(self) -> float | None:
        """The longest time between full charges. Without a chemistry, none are given."""
        return self.full_charge_days or (CHEMISTRIES[self.chemistry].full_charge_days if self.chemistry else None)

    @property
    def priced_ageing(self) -> Ageing | None:
        return self.ageing if self.ageing and self.ageing.priced else None

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether it has what only the charge model can describe."""
        return bool(self.cells and (self.cells.has_limits or self.cells.surface or self.inverter))

    @property
    def planned_as(self) -> Literal["reservoir", "linear", "charge"]:
        return self.model or ("charge" if self.is_nonlinear else "linear")

    @cached_property
    def _conversion(self) -> tuple[list[float], list[float]]:
        if self.inverter:
            return self.inverter.conversion
        return [-1.0, 0.0, 1.0], [-self.charge_efficiency, 0.0, 1 / self.discharge_efficiency]

    def dc_kw(self, ac_kw: float) -> float:
        """Both are positive when discharging."""
        return along(*self._conversion, ac_kw)

    def ac_kw(self, dc_kw: float) -> float:
        ac_kws, dc_kws = self._conversion
        return along(dc_kws, ac_kws, dc_kw)

    @cached_property
    def ac_charge_max_kw(self) -> float:
        """The most that the inverter takes from the AC bus."""
        return self.charger_max_kw or self.charge_max_kw

    def terminal_kw(self, kw: float, dc_pv_kw: float) -> float:
        """The DC power out of the battery's terminals at this `kw`, while DC-coupled PV gives `dc_pv_kw`."""
        return self.dc_kw(kw + dc_pv_kw) - dc_pv_kw

    def kw_at_terminals(self, terminal_kw: float, dc_pv_kw: float) -> float:
        """The inverse of `terminal_kw`."""
        return self.ac_kw(terminal_kw + dc_pv_kw) - dc_pv_kw

    def equivalent_kw(self, kw: float, dc_pv_kw: float) -> float:
        """The `kw` that would do the same to the cells with no DC-coupled PV. Its limits are on this power."""
        return self.ac_kw(self.terminal_kw(kw, dc_pv_kw)) if dc_pv_kw else kw

    def rated_range_kw(self, dc_pv_kw: float, take_kw: float = inf, give_kw: float = inf) -> tuple[float, float]:
        """The lowest and the highest `kw` while DC-coupled PV offers `dc_pv_kw`, and a BMS allows so much either way.

        The PV and the charger share the charge limit. The PV and the battery share the inverter's `discharge_max_kw`,
        so the highest is negative under more sun than that. Where the two ends meet, the rest of the sun is held back.
        """
        take_kw, give_kw = min(take_kw, self.charge_max_kw), min(give_kw, self.discharge_max_kw)
        if not dc_pv_kw:
            return -min(take_kw, self.ac_charge_max_kw), give_kw
        low_kw, high_kw = (self.ac_kw(self.dc_kw(kw) + dc_pv_kw) for kw in (-take_kw, give_kw))
        high_kw = min(high_kw, self.discharge_max_kw)
        return min(max(low_kw, -self.ac_charge_max_kw), high_kw) - dc_pv_kw, high_kw - dc_pv_kw

    def taper(self, hours: float) -> tuple[float, float]:
        """Charging for so long ends at an SOC of at most `kept * soc + added`. Returns those two.

        At a constant voltage, the current falls with the charge that is missing, down to `TAIL_C_RATE` at SOC 1.
        """
        if self.chemistry is None:
            return 1.0, NO_TAPER
        taper_h = CHEMISTRIES[self.chemistry].taper_h
        kept = exp(-hours / taper_h)
        return kept, (1 - kept) * (1 + TAIL_C_RATE * taper_h)

    def taper_kwh(self, hours: float, start_kwh: float) -> tuple[float, float]:
        """`taper` for the energy. A battery that starts with more than it allows may keep that."""
        kept, added = self.taper(hours)
        return kept, max(added * self.full_kwh, (1 - kept) * start_kwh)

    def tapered_kw(self, soc: float, hours: float) -> float:
        """About the most that its chemistry lets it take for so long, whatever its rating."""
        kept, added = self.taper(hours)
        return max(added - (1 - kept) * soc, 0.0) * self.full_kwh / hours / self.charge_efficiency

    def limits_kw(self, soc: float) -> tuple[float, float]:
        """The most that it can take and give at an SOC, within the ratings and the cells' currents and voltages."""
        if not (cells := self.cells):
            return self.charge_max_kw, self.discharge_max_kw
        low, high = (cells.count * amps * cells.voltage_v(soc, amps) / 1000 for amps in cells.current_range_a(soc))
        return min(-self.ac_kw(low), self.charge_max_kw), min(max(self.ac_kw(high), 0.0), self.discharge_max_kw)

    def scaled(self, share: float) -> Self:
        """The same battery with this share of its capacity."""
        if self.cells:
            cells = self.cells.model_copy(update={"capacity_ah": share * self.cells.capacity_ah})
            return self.model_copy(update={"cells": cells})
        return self.model_copy(update={"capacity_kwh": share * self.full_kwh})

    def as_planned(self, level: float) -> Self:
        """What the planner reckons with. The capacity is reached with probability `level`; Rosewater et al., eq. 9."""
        planned = self
        if self.capacity_std:
            planned = self.scaled(1 - NormalDist().inv_cdf(level) * self.capacity_std)
            planned = planned.model_copy(update={"capacity_std": 0.0})
        if planned.cells and self.planned_as == "reservoir":
            return planned._as_reservoir(planned.cells)
        if self.inverter:
            return planned.model_copy(update=self._efficiencies(self.charge_max_kw / 2, self.discharge_max_kw / 2))
        return planned

    def _efficiencies(self, take_kw: float, give_kw: float, loss_per_kw: float = 0.0) -> dict[str, float]:
        """At these AC powers, with an ohmic loss of `loss_per_kw` times the square of the DC power."""
        stored_kw, drawn_kw = (dc + loss_per_kw * dc**2 for dc in (self.dc_kw(-take_kw), self.dc_kw(give_kw)))
        return {"charge_efficiency": max(-stored_kw / take_kw, 0.1), "discharge_efficiency": give_kw / drawn_kw}

    def _as_reservoir(self, cells: Cells) -> Self:
        """The energy of the SOC band, the current limits at its mean voltage, and the efficiencies at half of those.

        Aaslid's thesis, Paper II, eq. 1 to 6.
        """
        volts = fmean(cells.voltage_v(self.soc_min + share * (self.soc_max - self.soc_min)) for share in HUNDREDTHS)
        kw_per_a = cells.count * volts / 1000
        take_kw, give_kw = self.charge_max_kw, self.discharge_max_kw
        if cells.charge_max_a:
            take_kw = min(take_kw, -self.ac_kw(-kw_per_a * cells.charge_max_a))
        if cells.discharge_max_a:
            give_kw = min(give_kw, max(self.ac_kw(kw_per_a * cells.discharge_max_a), 1e-6))
        return self.model_copy(
            update={
                "cells": None,
                "inverter": None,
                "capacity_kwh": kw_per_a * cells.capacity_ah,
                "charge_max_kw": take_kw,
                "discharge_max_kw": give_kw,
                **self._efficiencies(take_kw / 2, give_kw / 2, cells.mean_resistance_ohm / volts / kw_per_a),
            }
        )
