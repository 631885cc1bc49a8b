"""What meters make of the true values: late, a little off, and noisy."""

import random
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

POWERS = ("kw", "dc_kw", "available_kw")
WAVEFORM = ("voltage_v", "ac_voltage_v", "frequency_hz")  # as late as the power, but measured far more exactly
WAVEFORM_NOISE = 0.0003


@dataclass
class Meter:
    """`Meter()` is perfect. `noise` is a standard deviation, as a share of the reading: no power reads as 0."""

    gain: float = 1.0
    noise: float = 0.0
    lag_s: float = 0.0


class Meters(dict[str, Meter]):
    """A meter for each power, by its series. Each starts 1 to 2 % high or low, and 1 to 3 s late."""

    def __init__(self, powers: Iterable[str], seed: int) -> None:
        self._random = random.Random(seed)
        for name in powers:
            draw = random.Random(f"{name}{seed}")
            self[name] = Meter(1 + draw.choice((-1, 1)) * draw.uniform(0.01, 0.02), 0.003, draw.uniform(1, 3))
        self._now_s = 0.0
        self._past: deque[tuple[float, Mapping[str, float]]] = deque()  # each step's end, and its values

    def measure(self, seconds: float, values: Mapping[str, float]) -> dict[str, float]:
        """`values` have held for the last `seconds`. Returns what the meters now show of them."""
        self._now_s += seconds
        self._past.append((self._now_s, values))
        longest_s = max(meter.lag_s for meter in self.values())
        while self._past[0][0] < self._now_s - longest_s:
            self._past.popleft()
        shown: dict[str, float] = {}
        gauss = self._random.gauss
        for power, meter in self.items():
            then = values if meter.lag_s < seconds else self._values_ago(meter.lag_s)
            gain, wobble = meter.gain * gauss(1, meter.noise), gauss(1, WAVEFORM_NOISE)
            powers, waveform = _series_of(power)
            for name in powers:
                if name in then:
                    shown[name] = gain * then[name]
            for name in waveform:
                if name in then:
                    shown[name] = wobble * then[name]
        return shown

    def _values_ago(self, seconds: float) -> Mapping[str, float]:
        return next(past for end_s, past in self._past if end_s >= self._now_s - seconds)


@cache
def _series_of(power: str) -> tuple[list[str], list[str]]:
    """The powers and the waveform that the meter of this power may show."""
    stem = power.removesuffix("kw")
    return [stem + quantity for quantity in POWERS], [stem + quantity for quantity in WAVEFORM]
