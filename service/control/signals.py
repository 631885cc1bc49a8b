"""What goes into the controller and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self


@dataclass(frozen=True)
class Snapshot:
    """The plant as one control cycle sees it. A series that is unknown, stale or bad is absent."""

    time: datetime
    monotonic_s: float
    values: Mapping[str, float]
    # Limits are kept for this long ahead: until the next cycle, and for as long as a genset takes to start.
    lookahead_s: float
    overrides: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Setpoint:
    value: float
    reason: str


@dataclass(frozen=True)
class Allowed:
    """The range left for a setpoint. It only ever narrows, so whoever narrows it first has the last word."""

    low: Setpoint
    high: Setpoint

    @classmethod
    def between(cls, low: float, high: float, reason: str) -> Self:
        return cls(Setpoint(low, reason), Setpoint(high, reason))

    def pick(self, value: float, reason: str) -> Setpoint:
        """The allowed value nearest to `value`, with the reason of the bound that stopped it, if one did."""
        if value < self.low.value:
            return self.low
        return self.high if value > self.high.value else Setpoint(value, reason)

    def at_least(self, value: float | None, reason: str) -> Self:
        if value is None or value <= self.low.value:
            return self
        return replace(self, low=Setpoint(min(value, self.high.value), reason))

    def at_most(self, value: float | None, reason: str) -> Self:
        if value is None or value >= self.high.value:
            return self
        return replace(self, high=Setpoint(max(value, self.low.value), reason))
