"""What the policy weighs just now, as the API shows it."""

from typing import Self

from pydantic import BaseModel, Field

from service.runtime import Service


class StoredValue(BaseModel):
    per_kwh: float = Field(description="What a further kWh in the first battery is expected to save later")
    prices: dict[str, float] = Field(description="Of a kWh from each genset and from the grid, by name")

    @classmethod
    def of(cls, service: Service) -> Self | None:
        site, plan, now = service.site, service.plans.in_force(), service.clock.now()
        soc = service.control.estimate.values.get(site.storage.series("soc"))
        if not (plan and (policy := plan.policy_at(now)) and (row := plan.row(now))) or soc is None:
            return None
        on_grid = bool(service.control.state.control.connection.counted_on)
        prices = {one.name: one.full_load_cost_per_kwh for one in site.genset if one.series("kw") in policy.gensets}
        if site.grid and on_grid:
            prices[site.grid.name] = row["import_price"]
        value = policy.value_per_kwh((now - plan.start) // plan.step, soc, on_grid=on_grid)
        return cls(per_kwh=round(value, 4) + 0.0, prices={name: round(price, 4) for name, price in prices.items()})
