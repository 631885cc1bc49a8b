"""The connection to a main grid, and its tariff."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from optimizer.assets.base import Asset, Fraction, NonNegative, Table
from optimizer.assets.exchange import Exchange
from optimizer.assets.hours import DailyHours, overlaps

PRICES = ("import_price", "export_price")
SAMPLE = timedelta(minutes=5)  # of the tariff, within a step
USUAL_OUTAGE_H = 4.0  # where the site file gives no length
LONGEST_OUTAGE_H = 48

Price = Annotated[float, Field(ge=-1e6, le=1e6)]
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS = get_args(Day)


class TariffPeriod(Table):
    """Other prices for some hours of the site's clock. Where periods overlap, the later in the file counts."""

    hours: DailyHours = "00:00-24:00"
    days: Annotated[list[Day], Field(min_length=1)] | None = None
    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)] | None = None
    import_price: Price | None = None
    export_price: Price | None = None

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.import_price is None and self.export_price is None:
            raise ValueError("needs an import_price or an export_price")
        return self

    def __hash__(self) -> int:
        return hash((self.hours, self.import_price, self.export_price))  # its lists have no hash

    def holds(self, local: datetime) -> bool:
        return (
            (self.days is None or DAYS[local.weekday()] in self.days)
            and (self.months is None or local.month in self.months)
            and overlaps(self.hours, local, timedelta())
        )


@lru_cache(maxsize=4096)  # a plan shares all but one of its steps with the plan before
def _mean_price(
    periods: tuple[TariffPeriod, ...], name: str, usual: float, start: datetime, length: timedelta, zone: ZoneInfo
) -> float:
    prices = [(period, price) for period in periods[::-1] if (price := getattr(period, name)) is not None]
    if not prices:
        return usual
    count = math.ceil(length / SAMPLE)
    moments = ((start + (index + 0.5) * length / count).astimezone(zone) for index in range(count))
    found = (next((price for period, price in prices if period.holds(at)), usual) for at in moments)
    return round(math.fsum(found) / count, 12)


class Outage(Table):
    daily_probability: Fraction
    duration_hours: Annotated[float, Field(gt=0, le=LONGEST_OUTAGE_H)]
    learn: bool = False


class Grid(Asset):
    """Its power is positive when importing. Prices are per kWh."""

    kind = "grid"
    stems = ("by_policy", "peak", "planned", "promised", "tube")
    name: Literal["grid"] = "grid"
    import_max_kw: NonNegative
    export_max_kw: NonNegative = 0.0
    import_price: Price
    export_price: Price = 0.0
    period: Annotated[list[TariffPeriod], Field(max_length=100)] = []
    unplanned_import_surcharge: NonNegative = 0.0
    demand_charge_per_kw: NonNegative = 0.0
    demand_minutes: Literal[5, 10, 15, 30, 60] = 15
    billing_day: Annotated[int, Field(ge=1, le=28)] = 1
    reconnect_minutes: Annotated[float, Field(ge=0, le=120)] = 5.0
    outage: Outage | None = None
    exchange: Exchange | None = None

    @model_validator(mode="after")
    def _allows_the_profile(self) -> Self:
        for power_kw in (self.exchange and self.exchange.profile_kw) or ():
            if not -self.export_max_kw <= power_kw <= self.import_max_kw:
                limit = "import_max_kw" if power_kw > 0 else "export_max_kw"
                raise ValueError(
                    f"has {power_kw:g} in exchange.profile_kw, beyond its {limit} of {getattr(self, limit):g}. "
                    "Import is positive, and export negative"
                )
        return self

    @property
    def give_max_kw(self) -> float:
        return self.import_max_kw

    @property
    def take_max_kw(self) -> float:
        return self.export_max_kw

    def tariff(self, name: str, start: datetime, length: timedelta, zone: ZoneInfo) -> float:
        """The mean of one of the `PRICES` over an interval, whose `start` is in UTC."""
        return _mean_price(tuple(self.period), name, getattr(self, name), start, length, zone)

    def steps_out(self, state: Mapping[str, float], step_h: float, wary: bool) -> int:
        """How many of a plan's first steps lack the grid. An outage under way has its whole length ahead.

        One that has outlasted that length is of another kind. Lengths are heavy-tailed, so what is left of one grows
        with its age, and a `wary` plan takes it to last as long again.
        """
        hours = self.outage.duration_hours if self.outage else USUAL_OUTAGE_H
        hours = max(hours, wary * state.get("grid_out_minutes", 0.0) / 60)
        return 0 if state.get("grid_on", 1) else math.ceil(hours / step_h - 1e-9)

    def billing_period(self, moment: datetime, zone: ZoneInfo) -> int:
        """A number that rises by one at the local midnight with which each `billing_day` begins."""
        local = moment.astimezone(zone)
        return 12 * local.year + local.month - (local.day < self.billing_day)
