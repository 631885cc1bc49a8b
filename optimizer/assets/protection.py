"""The levels and delays that keep the lights on, whatever the plan says."""

from typing import Annotated

from pydantic import Field

from optimizer.assets.base import Fraction, Table

Delay = Annotated[float, Field(ge=0, le=3600)]


class SpinningReserve(Table):
    """Power that must be there within a second, as shares of the load and of what the sun and the wind offer."""

    load: Fraction = 0.1
    pv: Fraction = 0.8
    wind: Fraction = 0.5

    def firm_kw(self, load_kw: float, pv_kw: float, wind_kw: float) -> float:
        """What the battery, the grid, the other storages and the running gensets must be able to give together."""
        return (1 + self.load) * load_kw - (1 - self.pv) * pv_kw - (1 - self.wind) * wind_kw


class Protection(Table):
    blackout_delay_s: Delay = 3.0
    start_delay_s: Delay = 20.0  # as in Victron's generator control
    stop_delay_s: Delay = 300.0
    reverse_power_delay_s: Delay = 3.0
    shed_delay_s: Delay = 3.0  # meters are not read at the same instant, and an inverter rides through a motor's start
    feeder_rest_s: Delay = 300.0  # compressors must not restart against pressure
    restore_interval_s: Delay = 60.0
    black_start_interval_s: Delay = 20.0
    cold_load_factor: Annotated[float, Field(ge=1, le=5)] = 1.3
    cut_off_margin: Annotated[Fraction, Field(ge=0.03, le=0.5)] = 0.1
