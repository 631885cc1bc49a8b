"""Telling what lasts from what passes."""

import math
from collections import deque
from statistics import median_high


class Timer:
    """Measures for how long a condition has held without a break."""

    def __init__(self) -> None:
        self._since_s: float | None = None

    @property
    def is_running(self) -> bool:
        return self._since_s is not None

    def held_s(self, condition: bool, now_s: float) -> float | None:
        """None while the condition is false, and 0 in the first cycle in which it is true."""
        if not condition:
            self._since_s = None
            return None
        if self._since_s is None:
            self._since_s = now_s
        return now_s - self._since_s

    def lasted(self, condition: bool, now_s: float, delay_s: float) -> bool:
        if not condition:
            self._since_s = None
            return False
        return (self.held_s(True, now_s) or 0.0) >= delay_s

    def reset(self) -> None:
        self._since_s = None


class SlidingMax:
    """The highest value of the last `length_s` seconds. A sample stands until the next one is added."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._samples: deque[tuple[float, float]] = deque()  # falling values, each with the time until which it stood

    @property
    def value(self) -> float | None:
        return self._samples[0][0] if self._samples else None

    def add(self, value: float, now_s: float) -> float:
        """Returns the highest value, this one included."""
        samples = self._samples
        if samples:
            samples[-1] = samples[-1][0], now_s
        while samples and samples[-1][0] <= value:
            samples.pop()
        samples.append((value, math.inf))
        while samples[0][1] <= now_s - self._length_s:
            samples.popleft()
        return samples[0][0]

    def clear(self) -> None:
        self._samples.clear()


class SlidingMin:
    """The lowest value of the last `length_s` seconds, which is the level that has lasted for so long."""

    def __init__(self, length_s: float) -> None:
        self._negated = SlidingMax(length_s)

    def add(self, value: float, now_s: float) -> float:
        return -self._negated.add(-value, now_s)

    def clear(self) -> None:
        self._negated.clear()


class SlidingMedian:
    """The median of the samples of the last `length_s` seconds, which a passing error does not move."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._samples: deque[tuple[float, float]] = deque()  # each with its time

    def add(self, value: float | None, now_s: float) -> float | None:
        """A value that is unknown adds no sample. Returns None when none is left."""
        if value is not None:
            self._samples.append((value, now_s))
        while self._samples and self._samples[0][1] <= now_s - self._length_s:
            self._samples.popleft()
        return median_high([value for value, _ in self._samples]) if self._samples else None
