"""The latest reading of each series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from service.clock import Clock

Quality = Literal["good", "stale", "bad"]
MAX_AGE_S = 15.0


@dataclass(frozen=True)
class Reading:
    value: float | None
    age_s: float | None
    quality: Quality


class Readings:
    def __init__(self, names: Iterable[str], clock: Clock) -> None:
        self._clock = clock
        self.max_age_s = clock.at_least(MAX_AGE_S, real_s=3.0)
        self._latest: dict[str, tuple[float | None, float] | None] = dict.fromkeys(names)

    def update(self, values: Mapping[str, float | None]) -> None:
        now_s = self._clock.monotonic()
        self._latest |= {name: (value, now_s) for name, value in values.items()}

    @property
    def all_heard(self) -> bool:
        return None not in self._latest.values()

    def all(self) -> dict[str, Reading]:
        now_s, readings = self._clock.monotonic(), {}
        for name, latest in self._latest.items():
            value, age_s = (latest[0], now_s - latest[1]) if latest else (None, None)
            stale = age_s is not None and age_s > self.max_age_s
            readings[name] = Reading(value, age_s, "bad" if value is None else "stale" if stale else "good")
        return readings

    def good(self) -> dict[str, float]:
        return {name: r.value for name, r in self.all().items() if r.quality == "good" and r.value is not None}
