"""The latest reading of each series, put together from the devices that measure it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from drivers.device import Device
from drivers.values import Unknown, Value, tidy
from service.clock import Clock
from service.site.points import WHOLE, Rule, is_used, rule_for

Quality = Literal["good", "stale", "bad"]
MAX_AGE_S = 15.0
PERIODS_UNTIL_STALE = 3.5  # for a device that is polled slowly
GRACE_S = 2.0  # past its usual interval, after which a device has missed a poll


@dataclass(frozen=True)
class Reading:
    value: float | None
    age_s: float | None
    quality: Quality


@dataclass
class _Part:
    """One device's word on one series."""

    max_age_s: float
    share: float = 1.0
    value: float | None = None
    at_s: float | None = None
    period_s: float = 1.0
    interval_s: float = 0.0  # between its last two answers, which a busy bus makes longer than the period


@dataclass
class _Group:
    rank: int
    rule: Rule = "mean"
    parts: dict[str, _Part] = field(default_factory=dict)

    def is_overdue(self, now_s: float, grace_s: float) -> bool:
        return any(
            part.at_s is None or now_s - part.at_s > max(part.period_s, part.interval_s) + grace_s
            for part in self.parts.values()
        )

    def reading(self, now_s: float) -> Reading:
        """Unknown as soon as one part is: a pack that is silent may be the empty or the hot one."""
        parts = self.parts.values()
        ages = [now_s - part.at_s for part in parts if part.at_s is not None]
        values = [part.value for part in parts if part.value is not None]
        age_s, shares = max(ages, default=None), sum(part.share for part in parts)
        if len(values) < len(parts) or (self.rule == "sum" and shares < WHOLE):
            return Reading(None, age_s, "bad")
        if len(values) == 1:
            value = values[0]
        elif self.rule == "mean":
            value = tidy(sum(value * part.share for value, part in zip(values, parts, strict=True)) / shares)
        else:
            value = tidy(sum(values) if self.rule == "sum" else max(values) if self.rule == "highest" else min(values))
        stale = any(age > part.max_age_s for age, part in zip(ages, parts, strict=True))
        return Reading(value, age_s, "stale" if stale else "good")


class Readings:
    """Devices of one group are parts of a whole. Where several groups measure a series, the first good one counts.

    One that has missed a poll gives way to one that has not.
    """

    def __init__(self, names: Iterable[str], clock: Clock) -> None:
        self._clock = clock
        self.max_age_s = clock.at_least(MAX_AGE_S, real_s=3.0)
        self._grace_s = clock.at_least(GRACE_S, real_s=0.15)
        self._series: dict[str, dict[str, _Group]] = {name: {} for name in names}
        self._hidden: set[str] = set()  # extras that a device may well not have, until it gives one

    def expect(self, device: Device) -> None:
        """Count the device in, so that nothing that it is a part of is known until it has been heard."""
        max_age_s = max(self.max_age_s, PERIODS_UNTIL_STALE * device.timing.period_s)
        for name, sensor in device.readings.items():
            groups, rule = self._series.get(name, {}), rule_for(sensor)
            # Two weather stations are no halves of the weather: each stands in for the other.
            key = device.name if sensor.asset == "site" and rule != "sum" else device.group(name)
            group = groups.setdefault(key, _Group(device.rank, rule))
            group.rank = min(group.rank, device.rank)
            group.parts[device.name] = _Part(max_age_s, device.share(name), period_s=device.timing.period_s)
            self._series[name] = dict(sorted(groups.items(), key=lambda item: item[1].rank))
            if not is_used(sensor):
                self._hidden.add(name)

    def update(self, values: Mapping[str, Value | None], source: str = "") -> None:
        """`source` is the name of a device that is expected, if there is one."""
        now_s = self._clock.monotonic()
        for name, value in values.items():
            groups = self._series.setdefault(name, {})
            part = next((group.parts[source] for group in groups.values() if source in group.parts), None)
            if part is None:
                part = _Part(self.max_age_s)
                groups[source] = _Group(len(groups), parts={source: part})
            part.interval_s = 0.0 if part.at_s is None else min(now_s - part.at_s, part.max_age_s)
            part.value, part.at_s = None if isinstance(value, Unknown) else value, now_s
            if part.value is not None:
                self._hidden.discard(name)

    @property
    def all_heard(self) -> bool:
        return all(
            any(all(part.at_s is not None for part in group.parts.values()) for group in groups.values())
            for groups in self._series.values()
        )

    def get(self, name: str) -> Reading:
        now_s, best = self._clock.monotonic(), Reading(None, None, "bad")
        groups = list(self._series.get(name, {}).values())
        if len(groups) > 1:
            groups.sort(key=lambda group: group.is_overdue(now_s, self._grace_s))
        for group in groups:
            reading = group.reading(now_s)
            if reading.quality == "good":
                return reading
            if best.value is None and reading.age_s is not None:
                best = reading
        return best

    def overdue(self) -> set[str]:
        """The series whose devices have all missed a poll. Their values may still be good, and yet out of date."""
        now_s = self._clock.monotonic()
        return {
            name
            for name, groups in self._series.items()
            if all(group.is_overdue(now_s, self._grace_s) for group in groups.values())
        }

    def lowest(self, name: str) -> float | None:
        """Of all that any device says of a series, such as the coldest of several packs."""
        now_s, parts = (
            self._clock.monotonic(),
            (p for g in self._series.get(name, {}).values() for p in g.parts.values()),
        )
        heard = (part for part in parts if part.at_s is not None and now_s - part.at_s <= part.max_age_s)
        return min((part.value for part in heard if part.value is not None), default=None)

    def all(self) -> dict[str, Reading]:
        return {name: self.get(name) for name in self._series if name not in self._hidden}

    def good(self) -> dict[str, float]:
        return {name: r.value for name, r in self.all().items() if r.quality == "good" and r.value is not None}
