"""The latest reading of each series, put together from the devices that measure it."""

import math
from collections import defaultdict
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
OPTIONAL_RANK = 1000  # an optional reading counts only where no device that must give one does
GRACE_S = 2.0  # past its usual interval, after which a device has missed a poll


@dataclass(frozen=True)
class Reading:
    value: float | None
    age_s: float | None
    quality: Quality


@dataclass(slots=True)
class _Part:
    """One device's word on one series."""

    max_age_s: float
    share: float = 1.0
    value: float | None = None
    at_s: float | None = None
    period_s: float = 1.0
    due_s: float = -math.inf  # after its period, or after as long as its last answer took on a busy bus


@dataclass(slots=True)
class _Group:
    """The devices that measure a series together. The fields after `parts` follow from those, by `combine`."""

    rank: int
    rule: Rule = "mean"
    parts: dict[str, _Part] = field(default_factory=dict)
    value: float | None = None
    oldest_s: float | None = None  # when the part was heard that has been silent for longest
    good_until_s: float = -math.inf
    due_s: float = -math.inf  # when a part's next answer is expected

    def hear(self, device: str, value: float | None, now_s: float) -> None:
        part = self.parts[device]
        interval_s = 0.0 if part.at_s is None else now_s - part.at_s
        if interval_s > part.max_age_s:
            interval_s = part.max_age_s
        part.value, part.at_s = value, now_s
        part.due_s = now_s + (interval_s if interval_s > part.period_s else part.period_s)
        if len(self.parts) == 1 and value is not None and part.share >= WHOLE:  # the usual case, quickly
            self.value, self.oldest_s, self.good_until_s, self.due_s = value, now_s, now_s + part.max_age_s, part.due_s
        else:
            self.combine()

    def combine(self) -> None:
        """Unknown as soon as one part is: a pack that is silent may be the empty or the hot one."""
        values, times_s, shares, good_until_s, due_s = [], [], 0.0, math.inf, math.inf
        for part in self.parts.values():
            at_s = -math.inf if part.at_s is None else part.at_s
            good_until_s = min(good_until_s, at_s + part.max_age_s)
            due_s = min(due_s, part.due_s)
            shares += part.share
            if part.at_s is not None:
                times_s.append(at_s)
            if part.value is not None:
                values.append(part.value)
        self.oldest_s, self.good_until_s, self.due_s = min(times_s) if times_s else None, good_until_s, due_s
        if len(values) < len(self.parts) or (self.rule == "sum" and shares < WHOLE):
            self.value, self.good_until_s = None, -math.inf
        elif len(values) == 1:
            self.value = values[0]
        elif self.rule == "mean":
            weighted = (value * part.share for value, part in zip(values, self.parts.values(), strict=True))
            self.value = tidy(sum(weighted) / shares)
        else:
            self.value = tidy(
                sum(values) if self.rule == "sum" else max(values) if self.rule == "highest" else min(values)
            )

    def reading(self, now_s: float) -> Reading:
        age_s = None if self.oldest_s is None else now_s - self.oldest_s
        quality: Quality = "bad" if self.value is None else "good" if now_s <= self.good_until_s else "stale"
        return Reading(self.value, age_s, quality)


class Readings:
    """Devices of one group are parts of a whole. Where several groups measure a series, the first good one counts.

    One that has missed a poll gives way to one that has not.
    """

    def __init__(self, names: Iterable[str], clock: Clock) -> None:
        self._clock = clock
        self.max_age_s = clock.at_least(MAX_AGE_S, real_s=3.0)
        self._grace_s = clock.at_least(GRACE_S, real_s=0.15)
        self._series: dict[str, dict[str, _Group]] = {name: {} for name in names}
        self._groups_of: dict[str, dict[str, _Group]] = defaultdict(dict)  # by device, and then by series
        self.installed_kw: dict[str, float] = {}  # the installer's values of the stored limits, as found
        self._unheard = set(self._series)
        self._hidden: set[str] = set()  # extras that a device may well not have, until it gives one
        self.lacking_levers: set[str] = set()  # optional setpoints that a device has turned out not to have

    def expect(self, device: Device) -> None:
        """Count the device in, so that nothing that it is a part of is known until it has been heard."""
        max_age_s = max(self.max_age_s, PERIODS_UNTIL_STALE * device.timing.period_s)
        for name, sensor in device.readings.items():
            groups, rule = self._series.get(name, {}), rule_for(sensor)
            # Two weather stations are no halves of the weather: each stands in for the other.
            key = device.name if sensor.asset == "site" and rule != "sum" else device.group(name)
            rank = device.rank + (OPTIONAL_RANK if sensor.optional else 0)
            group = groups.setdefault(key, _Group(rank, rule))
            group.rank = min(group.rank, rank)
            group.parts[device.name] = _Part(max_age_s, device.share(name), period_s=device.timing.period_s)
            group.combine()
            self._groups_of[device.name][name] = group
            self._series[name] = dict(sorted(groups.items(), key=lambda item: item[1].rank))
            if all(group.due_s == -math.inf for group in groups.values()):
                self._unheard.add(name)
            if not is_used(sensor):
                self._hidden.add(name)

    def update(self, values: Mapping[str, Value | None], source: str = "") -> None:
        """`source` is the name of a device that is expected, if there is one."""
        now_s, own = self._clock.monotonic(), self._groups_of[source]
        for name, value in values.items():
            if name not in own:
                groups = self._series.setdefault(name, {})
                groups[source] = own[name] = _Group(len(groups), parts={source: _Part(self.max_age_s)})
            known = None if isinstance(value, Unknown) else value
            own[name].hear(source, known, now_s)
            if name in self._hidden and known is not None:
                self._hidden.remove(name)
        if self._unheard:
            self._unheard -= {name for name in values if own[name].due_s > -math.inf}

    @property
    def all_heard(self) -> bool:
        """Whether each series has had a word from all the devices of one of its groups."""
        return not self._unheard

    def get(self, name: str) -> Reading:
        now_s = self._clock.monotonic()
        group = self._best(self._series.get(name, {}), now_s)
        return group.reading(now_s) if group else Reading(None, None, "bad")

    def value(self, name: str) -> float | None:
        """None unless the reading is good."""
        now_s = self._clock.monotonic()
        group = self._best(self._series.get(name, {}), now_s)
        return group.value if group and now_s <= group.good_until_s else None

    def _best(self, groups: Mapping[str, _Group], now_s: float) -> _Group | None:
        """The first that is good; failing that, one with a stale value, or one that has at least been heard."""
        in_order: Iterable[_Group] = groups.values()
        if len(groups) > 1:
            in_order = sorted(in_order, key=lambda group: now_s > group.due_s + self._grace_s)
        best = None
        for group in in_order:
            if now_s <= group.good_until_s:
                return group
            if (best is None or best.value is None) and group.oldest_s is not None:
                best = group
        return best

    def overdue(self) -> set[str]:
        """The series whose devices have all missed a poll. Their values may still be good, and yet out of date."""
        late_s = self._clock.monotonic() - self._grace_s
        in_time = {name for own in self._groups_of.values() for name, group in own.items() if group.due_s >= late_s}
        return self._series.keys() - in_time

    def lowest(self, name: str) -> float | None:
        """Of all that any device says of a series, such as the coldest of several packs."""
        now_s, values = self._clock.monotonic(), []
        for group in self._series.get(name, {}).values():
            for part in group.parts.values():
                if part.value is not None and part.at_s is not None and now_s - part.at_s <= part.max_age_s:
                    values.append(part.value)
        return min(values) if values else None

    def all(self) -> dict[str, Reading]:
        return {name: self.get(name) for name in self._series if name not in self._hidden}

    def good(self) -> dict[str, float]:
        now_s, found = self._clock.monotonic(), dict[str, float]()
        for name, groups in self._series.items():
            for group in groups.values():
                if group.value is None or now_s > group.good_until_s:
                    continue
                if now_s <= group.due_s + self._grace_s:
                    found[name] = group.value
                    break
                found.setdefault(name, group.value)  # it has missed a poll, and a later group may not have
        return found
