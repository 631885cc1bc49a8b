"""How long ago the battery was last full. The time is counted, so that setting the clock moves no full charge."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

FIRST_RETRY_H = 36.0
MOST_H = 1e6  # over a century


@dataclass(frozen=True)
class ChargeRecord:
    """What outlasts a restart."""

    age_h: float = 0.0  # since the last full charge; with none on record, since the first start
    was_full: bool = False
    failures: int = 0  # top-ups that were given up since then
    failed_at_age_h: float = 0.0
    # Of the top-up under way: for how long it has run, and for how much of that the battery took little.
    topped_up_h: float = 0.0
    trickled_h: float = 0.0

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        """A document that is damaged counts as no record."""
        with suppress(KeyError, TypeError, ValueError):
            values = {name: type(default)(document[name]) for name, default in asdict(cls()).items()}
            if all(0 <= value < MOST_H for value in values.values()):
                return cls(**values)
        return cls()

    def older(self, hours: float) -> Self:
        return replace(self, age_h=self.age_h + hours)

    def given_up(self) -> "ChargeRecord":
        return ChargeRecord(self.age_h, self.was_full, self.failures + 1, self.age_h)

    def due_in_h(self, interval_h: float) -> float:
        """Negative once it is overdue. A top-up that was given up puts it off until the next try."""
        retry_at_h = self.failed_at_age_h + self._retry_h(interval_h) if self.failures else 0.0
        return max(interval_h, retry_at_h) - self.age_h

    def is_resting(self, interval_h: float) -> bool:
        """Whether it is too soon after a failed top-up for another. The sun may still fill the battery."""
        return self.failures > 0 and self.age_h < self.failed_at_age_h + self._retry_h(interval_h) / 2

    def _retry_h(self, interval_h: float) -> float:
        """It doubles with each failure, up to the interval, so that a wrong setting wastes little fuel."""
        return min(FIRST_RETRY_H * 2.0 ** min(self.failures - 1, 10), max(interval_h, FIRST_RETRY_H))
