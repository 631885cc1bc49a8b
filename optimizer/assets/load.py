from optimizer.assets.base import Asset, Name, NonNegative, Positive


class Load(Asset):
    """Demand. Where there are several, the one that is cheapest to lose is shed first."""

    kind = "load"
    sign = -1
    stems = ("shed",)
    name: Name = "load"
    lost_load_cost_per_kwh: Positive = 5.0
    sale_price_per_kwh: NonNegative = 0.0
