"""Past values on a regular grid. Plain data, so that the store and the simulator need no numerics."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

DAYS_REMEMBERED = 365  # what a forecaster is given to learn from when it starts
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
Values = list[float | None]


def step_start(moment: datetime, step: timedelta) -> datetime:
    """The start of the step that `moment` lies in. Steps are counted in UTC, so every day has as many."""
    return EPOCH + (moment - EPOCH) // step * step


@dataclass(frozen=True)
class History:
    """Means over the steps from `start` on. None is a gap."""

    start: datetime
    step: timedelta
    series: dict[str, Values]

    def __len__(self) -> int:
        return max(map(len, self.series.values()), default=0)

    @property
    def end(self) -> datetime:
        return self.start + len(self) * self.step

    def value(self, name: str, row: int) -> float | None:
        values = self.series.get(name, ())
        return value if row < len(values) and (value := values[row]) is not None and math.isfinite(value) else None

    def resample(self, start: datetime, step: timedelta, count: int) -> "History":
        """The same data on another grid. A step that is less than half known is a gap."""
        first, width = (start - self.start) / self.step, step / self.step
        spans = [(first + index * width, first + (index + 1) * width) for index in range(count)]
        series = {name: [_mean(values, *span) for span in spans] for name, values in self.series.items()}
        return History(start, step, series)


def _mean(values: Values, low: float, high: float) -> float | None:
    total = known = 0.0
    for index in range(max(math.floor(low), 0), min(math.ceil(high), len(values))):
        if (value := values[index]) is not None:
            overlap = min(high, index + 1) - max(low, index)
            total, known = total + overlap * value, known + overlap
    return total / known if known >= (high - low) / 2 - 1e-9 else None
