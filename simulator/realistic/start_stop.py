"""An inverter/charger's own rule for starting and stopping the genset. It needs no energy manager."""

import math
from dataclasses import dataclass

DELAY_S = 20.0  # for which a low voltage or a high load must last
START_LOADING, STOP_LOADING = 0.9, 0.7  # of what the inverter can give
HIGHEST_COUNTED_SOC = 0.99  # a monitor waits here for the end of the charge
DAY_S = 86400.0
CHANCE_FROM_S, CHANCE_SOC = 2 * DAY_S, 0.8  # so long before a full charge is due, a sunny day that ends so high will do


@dataclass(slots=True)
class Observed:
    """What the inverter/charger knows of its plant."""

    soc: float  # as its monitor counts it
    low_voltage: bool  # or the inverter has shut down
    loading: float  # what the inverter would have to give without the gensets, over what it can
    lacking_kw: float  # the load less the sun and the wind
    backfed: bool  # a genset is driven backwards
    since_full_s: float


@dataclass
class StartStopRule:
    """Starts at a low SOC, a low voltage or a high load, and keeps the least times to run and to rest.

    With `full_charge_days` it also charges the bank full that often, if the sun has not. It prefers the end of a
    sunny spell, when the least is missing. Otherwise it begins in time, by `bulk_s` from empty and `finish_s` more.
    """

    start_soc: float
    stop_soc: float
    stop_on_pv: bool = False
    full_charge_days: float | None = None
    bulk_s: float = 12 * 3600.0
    finish_s: float = 3 * 3600.0
    min_run_s: float = 900.0
    min_rest_s: float = 300.0
    wants: bool = False
    topping_up: bool = False
    starts: int = 0
    _held_s: float = math.inf  # since `wants` last changed
    _low_s: float = 0.0
    _loaded_s: float = 0.0
    _until_soc: float = 0.0
    _was_sunny: bool = False

    def step(self, seconds: float, seen: Observed) -> bool:
        """Whether it asks for the genset during the next `seconds`."""
        self._low_s = self._low_s + seconds if seen.low_voltage else 0.0
        self._loaded_s = self._loaded_s + seconds if seen.loading > START_LOADING else 0.0
        sunny = seen.lacking_kw <= 0
        self._plan_top_up(seen, sunny)
        spared = (self.stop_on_pv and sunny) or seen.backfed
        if self.wants:
            charged = seen.soc >= self._until_soc or spared
            done = charged and not self.topping_up and not seen.low_voltage and seen.loading < STOP_LOADING
            if done and self._held_s >= self.min_run_s:
                self.wants, self._held_s = False, 0.0
        else:
            urgent = max(self._low_s, self._loaded_s) >= DELAY_S
            due = self.topping_up or (seen.soc <= self.start_soc and not spared)
            if urgent or (due and self._held_s >= self.min_rest_s):
                self.wants, self._held_s, self.starts = True, 0.0, self.starts + 1
                # A low voltage at a high SOC means that the count is wrong, so it charges as much as it usually does.
                rise = self.stop_soc - self.start_soc if self._low_s else 0.0
                self._until_soc = max(self.stop_soc, min(seen.soc + rise, HIGHEST_COUNTED_SOC))
        self._held_s += seconds
        return self.wants

    def _plan_top_up(self, seen: Observed, sunny: bool) -> None:
        if self.full_charge_days is None:
            return
        left_s = self.full_charge_days * DAY_S - seen.since_full_s
        sun_has_ended, self._was_sunny = self._was_sunny and not sunny, sunny
        chance = sun_has_ended and seen.soc >= CHANCE_SOC and left_s <= min(CHANCE_FROM_S, seen.since_full_s)
        if seen.since_full_s == 0 or seen.backfed:
            self.topping_up = False
        elif chance or (not sunny and left_s <= (1 - seen.soc) * self.bulk_s + self.finish_s):
            self.topping_up = True
