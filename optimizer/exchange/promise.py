"""A design, and the promise that it makes for one day. Plain data, so that control needs no numerics."""

import math
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from statistics import fmean
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from optimizer.assets import Battery
from optimizer.assets.hours import DAY_MINUTES
from optimizer.system import System

MINUTE = timedelta(minutes=1)
RENEW_EVERY = timedelta(days=7)
REFILL_MINUTES = 240  # from midnight, and so over before the sun counts
REFILL_SHARE = 0.5  # of the battery's ratings, at most. The rest is left to the feedback
PROMISED, TUBE = "grid_promised_kw", "grid_tube_kw"


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Certificate(_Frozen):
    """With this `confidence`, at most `violation` of the days that are like the design's break the promise."""

    violation: float
    confidence: float
    days: int = Field(description="That the design rests on")
    removed: int = Field(description="The hardest of them, which it may leave out")
    window_minutes: int
    tube_kw: float = Field(description="How far a window's mean exchange may be from the nominal one, either way")
    tube_without_storage_kw: float
    start_soc: float = Field(description="That a day is to begin with")
    gamma: float = Field(description="The share of the usual sun and wind, or of the operator's wish, that is stored")
    theta: tuple[float, float] = Field(description="The shares of the last two minutes' surprises that are stored")
    notes: list[str]

    def __str__(self) -> str:
        return (
            f"within {self.tube_kw:.3g} kW of the nominal profile over every {self.window_minutes} minutes "
            f"({self.tube_without_storage_kw:.3g} kW without storage), on at least {1 - self.violation:.0%} of days. "
            f"Confidence {math.floor(self.confidence * 1e6) / 1e6:g}, from {self.days} days with {self.removed} removed"
        )


class Design(_Frozen):
    """Profiles have a value for each minute of the site's clock."""

    certificate: Certificate
    usual_kw: list[float]  # load less sun and wind
    charge_kw: list[float]  # the battery's, on a usual day
    given_kw: list[float] | None  # the grid operator's profile

    def __str__(self) -> str:
        return ". ".join([str(self.certificate), *self.certificate.notes])


def as_reservoir(system: System) -> Battery:
    """The battery that the policy drives, with the capacity that can be counted on."""
    return system.storage.model_copy(update={"model": "reservoir"}).as_planned(system.risk.capacity)


def minute_series(system: System) -> list[str]:
    """What a design learns from."""
    return [*(asset.series("kw") for asset in (*system.load, *system.renewables)), "irradiance_w_m2", "ambient_c"]


def minute_of_day(local: datetime) -> int:
    return 60 * local.hour + local.minute


class Promise(_Frozen):
    """The paper has one day. Here days follow each other, so each begins by taking the SOC back to the design's."""

    design: Design
    day: date
    refill_kw: list[float]

    @classmethod
    def make(cls, system: System, design: Design, moment: datetime, soc: float) -> Self:
        """For the rest of the day that `moment` lies in."""
        local, battery = moment.astimezone(system.site.zone), as_reservoir(system)
        first = minute_of_day(local)
        lacking_kwh = (design.certificate.start_soc - soc) * battery.full_kwh + sum(design.charge_kw[:first]) / 60
        lacking_kwh *= 1 / battery.charge_efficiency if lacking_kwh > 0 else battery.discharge_efficiency
        refill_kw = [0.0] * first + list(_refill(system, battery, design, first, lacking_kwh))
        return cls(design=design, day=local.date(), refill_kw=refill_kw)

    def nominal_kw(self, minute: int) -> float:
        design = self.design
        if design.given_kw:
            return design.given_kw[minute]
        return design.usual_kw[minute] + design.charge_kw[minute] + self.refill_kw[minute]

    def tube_kw(self, minute: int) -> float:
        """The operator's profile cannot be moved, so there the refill widens the tube."""
        certificate = self.design.certificate
        if not self.design.given_kw:
            return certificate.tube_kw
        first = minute - minute % certificate.window_minutes
        return certificate.tube_kw + abs(fmean(self.refill_kw[first : first + certificate.window_minutes]))

    def charge_kw(self, minute: int, last_net_kw: tuple[float | None, float | None]) -> float:
        """The policy, eq. 6, from load less sun and wind one and two minutes ago. An unknown one gets no answer."""
        design = self.design
        power_kw = design.charge_kw[minute] + self.refill_kw[minute]
        for lag, theta, net_kw in zip((1, 2), design.certificate.theta, last_net_kw, strict=True):
            if net_kw is not None and minute >= lag:
                power_kw += theta * (design.usual_kw[minute - lag] - net_kw)
        return power_kw


def _refill(system: System, battery: Battery, design: Design, first: int, lacking_kwh: float) -> Iterator[float]:
    """Evenly; and for longer where the battery's ratings or the grid's limits hold it back."""
    assert system.grid
    sign, left_kwh = math.copysign(1, lacking_kwh), abs(lacking_kwh)
    rated_kw = battery.charge_max_kw if sign > 0 else battery.discharge_max_kw
    limit_kw = system.grid.import_max_kw if sign > 0 else system.grid.export_max_kw
    even_kw = left_kwh * 60 / REFILL_MINUTES
    for minute in range(first, DAY_MINUTES):
        charge_kw = design.charge_kw[minute]
        room_kw = min(
            REFILL_SHARE * (rated_kw - sign * charge_kw), limit_kw - sign * (design.usual_kw[minute] + charge_kw)
        )
        power_kw = max(min(even_kw, room_kw, 60 * left_kwh), 0.0)
        left_kwh -= power_kw / 60
        yield round(sign * power_kw, 6) + 0.0
