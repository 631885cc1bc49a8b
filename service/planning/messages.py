"""What passes between the service and its worker."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal

from optimizer.exchange.promise import Promise
from optimizer.history import History
from optimizer.plan import Plan
from optimizer.spikes import Spike
from optimizer.storage_values import StorageValues


def lifetime(step: timedelta) -> timedelta:
    """For how long a plan is followed, if no other replaces it."""
    return max(3 * step, timedelta(hours=1))


@dataclass(frozen=True)
class Request:
    start: datetime
    state: dict[str, float]
    latest: dict[str, float]  # the readings, as the forecaster may take them
    outside: dict[str, History]  # the prices
    refine: bool = True
    promise: Promise | None = None
    values: StorageValues | None = None
    now: datetime | None = None  # a plan that is put on its step's start still knows what was issued since


@dataclass(frozen=True)
class SeriesForecast:
    mean: list[float]
    low: list[float]
    high: list[float]
    source: Literal["own", "weather", "outside"]


@dataclass(frozen=True)
class Forecast:
    start: datetime
    series: dict[str, SeriesForecast]


@dataclass(frozen=True)
class Solved:
    plan: Plan
    solve_s: float
    forecast: Forecast | None = None
    has_values: bool = False  # the plan ends on trained storage values
    unattended: dict[str, float] = field(default_factory=dict)  # the probabilities if the plant is left as it is
    spikes: tuple[Spike, ...] = ()  # the latest values that the forecaster took for false

    def shown(self, followed: bool) -> Plan:
        """A plan that is not followed is only advice. Its probabilities are then those of what will really be done."""
        return self.plan if followed else replace(self.plan, probability=self.plan.probability | self.unattended)
