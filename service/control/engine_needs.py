"""What engine care asks of the controller. `service.care` works it out; the defaults ask nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto


class Urgency(Enum):
    SOON = auto()  # there is time to wait for a good moment
    OVERDUE = auto()
    BEGUN = auto()


@dataclass(frozen=True)
class Exercise:
    left_s: float
    urgency: Urgency


@dataclass(frozen=True)
class EngineNeeds:
    """Gensets are given by name."""

    order: tuple[str, ...] = ()  # of all gensets, where alike ones have changed places to share their hours
    without_fuel: frozenset[str] = frozenset()  # a gauge shows that they would soon draw air
    on_reserve: frozenset[str] = frozenset()  # their fuel is kept for protection
    overrun: frozenset[str] = frozenset()  # they have reached their maximum run time, and have not rested since
    exercise: Mapping[str, Exercise] = field(default_factory=dict)
