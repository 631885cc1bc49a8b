"""A genset behind its panel: it takes time to start and to stop, and may do neither."""

from dataclasses import dataclass

from optimizer.assets import Genset
from simulator.faults import GensetFaults


@dataclass
class Engine:
    spec: Genset
    cool_down_s: float = 0.0
    asked_for_s: float = 0.0
    released_for_s: float = 0.0
    will_fire: bool = True
    running: bool = False
    power_kw: float = 0.0

    def obey(self, asked: bool, seconds: float, start_delay_s: float, faults: GensetFaults) -> bool:
        """Whether the engine runs after so long with the remote start request on or off."""
        asked = asked and faults.by_hand is None
        if asked and self.asked_for_s == 0 and not self.running:
            self.will_fire = faults.failing_starts == 0
            faults.failing_starts -= not self.will_fire
        self.asked_for_s = self.asked_for_s + seconds if asked else 0.0
        self.released_for_s = 0.0 if asked else self.released_for_s + seconds
        if faults.tripped or faults.out_of_fuel:
            self.will_fire = False  # until it is asked afresh
            return False
        if faults.by_hand is not None:
            return faults.by_hand
        if self.running:
            return self.released_for_s <= self.cool_down_s + faults.slow_stop_s
        return self.will_fire and self.asked_for_s > start_delay_s + faults.slow_start_s

    def move_towards(self, limit_kw: float, most_kw: float) -> float:
        """Move the power towards a limit, by no more than `most_kw`. Returns how far it went."""
        change = min(max(limit_kw - self.power_kw, -most_kw), most_kw) if self.running else 0.0
        self.power_kw += change
        return abs(change)
