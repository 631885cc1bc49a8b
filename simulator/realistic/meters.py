"""What meters make of the true values: late, a little off, and noisy."""

import random
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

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
            then = next(past for end_s, past in self._past if end_s >= self._now_s - meter.lag_s)
            stem, gain = power.removesuffix("kw"), meter.gain * gauss(1, meter.noise)
            for quantities, factor in ((POWERS, gain), (WAVEFORM, gauss(1, WAVEFORM_NOISE))):
                shown |= {name: factor * then[name] for quantity in quantities if (name := stem + quantity) in then}
        return shown
