from typing import Self

from pydantic import model_validator

from optimizer.assets.base import Asset, Fraction, Name, NonNegative, Positive


class Genset(Asset):
    """An engine with a straight fuel curve: `idle_fuel_l_per_hour` plus `fuel_l_per_kwh`."""

    kind = "genset"
    name: Name = "genset"
    rated_kw: Positive
    min_load: Fraction = 0.0
    idle_fuel_l_per_hour: NonNegative = 0.0
    fuel_l_per_kwh: NonNegative = 0.0
    fuel_price_per_l: NonNegative = 1.0
    cost_per_kwh: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_run_minutes: NonNegative = 15.0
    min_rest_minutes: NonNegative = 5.0

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.full_load_cost_per_kwh == 0:
            raise ValueError("runs for free. Give fuel_l_per_kwh and fuel_price_per_l, or cost_per_kwh")
        return self

    @property
    def min_kw(self) -> float:
        return self.min_load * self.rated_kw

    @property
    def marginal_cost_per_kwh(self) -> float:
        return self.cost_per_kwh + self.fuel_l_per_kwh * self.fuel_price_per_l

    @property
    def idle_cost_per_hour(self) -> float:
        return self.idle_fuel_l_per_hour * self.fuel_price_per_l

    @property
    def full_load_cost_per_kwh(self) -> float:
        return self.marginal_cost_per_kwh + self.idle_cost_per_hour / self.rated_kw
