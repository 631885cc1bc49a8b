"""What goes into the controller and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

# Reasons that more than one stage gives or looks for.
PLAN, FALLBACK, OVERRIDE = "plan", "fallback rule", "operator override"
FULL = "protection: the battery is full"
RESERVE = "plan: holding the battery's reserve"


@dataclass(frozen=True)
class Snapshot:
    """The plant as one control cycle sees it. A series that is unknown, stale or bad is absent."""

    time: datetime
    monotonic_s: float
    values: Mapping[str, float]
    # Limits are kept for this long ahead: until the next cycle, and for as long as a genset takes to start.
    lookahead_s: float
    overrides: Mapping[str, float] = field(default_factory=dict)
    # Setpoints that no device takes, and the gensets that cannot be started or stopped just now.
    missing_levers: frozenset[str] = frozenset()
    out_of_service: frozenset[str] = frozenset()
    # The BMS limits that the site measures, but not just now. For these alone, `values` holds the last that was heard.
    unheard_limits: frozenset[str] = frozenset()
    # From a policy that is faster than the plan. On a grid the battery follows it, after protection and the operator.
    battery_wish: "Setpoint | None" = None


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
        if not value >= self.low.value:  # NaN too
            return self.low
        return self.high if value > self.high.value else Setpoint(value, reason)

    def within(self, other: "Allowed") -> Self:
        return self.at_least(other.low.value, other.low.reason).at_most(other.high.value, other.high.reason)

    def at_least(self, value: float | None, reason: str) -> Self:
        if value is None or value <= self.low.value:
            return self
        return replace(self, low=Setpoint(min(value, self.high.value), reason))

    def at_most(self, value: float | None, reason: str) -> Self:
        if value is None or value >= self.high.value:
            return self
        return replace(self, high=Setpoint(max(value, self.low.value), reason))
