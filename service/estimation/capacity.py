"""What a genset can really give. Heat, altitude or a filter may leave it two thirds of its rating.

A genset that gives less than is asked may only have nobody to give it to. So it takes one of four signs of a bus that
wants more: the battery discharges, its charging gives way to a rising load, the frequency sags, or the bus collapses.
"""

import math

from optimizer.assets import Genset
from service.control.dc_bus import dc_pv_kw
from service.control.equipment import Equipment
from service.estimation.connection import LOADED
from service.estimation.observation import Circumstances, Observation
from service.estimation.timers import SlidingMax, SlidingMin, Timer

# Shares of a genset's rating.
SHORTFALL = 0.08  # from what is asked, which no meter's error explains
YIELDED = 0.1  # by which the charging must give way
LEAST_CAPACITY, HEAVILY_LOADED = 0.2, 0.5
WEAK_S = 45.0  # for which it must fall short at a steady power
PROVEN_S = 20.0  # for which it must hold a power
AT_ITS_LIMIT = 0.97  # of what it gave when the frequency sagged or the bus collapsed
# A collapse shows its limit only if its power had just risen so much: else it ran dry, or met a load that no meter saw.
RISE, RISE_S = 1.1, 40.0
WITHOUT_BATTERY = 4  # times as long before its rating is tried again, since a failed try would be a blackout


class _Plateau:
    """Times a shortfall for as long as the genset's power stays where it was when that began."""

    def __init__(self, band_kw: float) -> None:
        self._band_kw, self._timer, self._at_kw = band_kw, Timer(), 0.0

    def held_s(self, short: bool, power_kw: float, now_s: float) -> float:
        held_s = self._timer.held_s(short and abs(power_kw - self._at_kw) < self._band_kw, now_s)
        if not held_s:
            self._at_kw = power_kw
        return held_s or 0.0


class CapacityEstimator:
    def __init__(self, genset: Genset, equipment: Equipment) -> None:
        self._genset, self._equipment, self._margin_kw = genset, equipment, SHORTFALL * genset.rated_kw
        self._held_kw, self._recent_kw = SlidingMin(PROVEN_S), SlidingMax(PROVEN_S)
        self._lowest_kw, self._rose_from_kw = SlidingMin(RISE_S), math.inf
        self._discharging, self._charging = _Plateau(self._margin_kw / 2), _Plateau(self._margin_kw / 4)
        self._charged_kw = 0.0  # what the battery took when the genset's power came to stand
        self._yielded, self._sagging = Timer(), Timer()
        self._learnt_s = 0.0
        self.capacity_kw: float | None = None  # None while it is taken to give its rating
        self.by_hand = False  # it was run by hand when that was learnt, so its power may only have been set low

    def derate(self, capacity_kw: float, now_s: float, *, by_hand: bool = False) -> None:
        if capacity_kw < self._genset.rated_kw - self._margin_kw:
            self.capacity_kw = round(max(capacity_kw, LEAST_CAPACITY * self._genset.rated_kw), 2)
            self._learnt_s, self.by_hand = now_s, by_hand

    def update(self, seen: Observation, now: Circumstances) -> None:
        genset, now_s, commanded = self._genset, seen.now_s, seen.is_commanded(self._genset)
        power_kw = max(seen.values.get(genset.series("kw"), 0.0), 0.0)
        recent_kw, held_kw = self._recent_kw.add(power_kw, now_s), self._held_kw.add(power_kw, now_s)
        if now.feeder_returned:
            self._lowest_kw.clear()
            self._rose_from_kw = math.inf
        if power_kw > LOADED * genset.rated_kw:
            self._rose_from_kw = self._lowest_kw.add(power_kw, now_s)
        heavily_loaded, rose = recent_kw > HEAVILY_LOADED * genset.rated_kw, recent_kw > RISE * self._rose_from_kw
        sags = self._sagging.lasted(now.under_frequency and heavily_loaded, now_s, seen.system.protection.shed_delay_s)
        lost_the_bus = now.collapsed and not now.battery_usable and seen.asked.get(genset.series("on")) != 0
        battery_makes_up = [self._battery_discharges(seen, power_kw), self._charging_yields(seen, power_kw)]
        # One that gives all that its input limit allows has shown no limit of its own.
        capped = recent_kw >= seen.asked.get(genset.series("limit_kw"), math.inf) - self._margin_kw

        if any(battery_makes_up) and now.balance_closes and not capped:  # else its meter may be the one at fault
            self.derate(recent_kw, now_s, by_hand=not commanded)
        elif sags:
            self.derate(AT_ITS_LIMIT * power_kw, now_s)
            self._held_kw.add(0.0, now_s)  # what it gave while it sagged proves nothing
        elif lost_the_bus and heavily_loaded and rose and not capped:
            self.derate(AT_ITS_LIMIT * recent_kw, now_s)
        elif self.capacity_kw is not None:
            retry_s = 3600 * genset.derating_retry_hours * (1 if now.battery_usable else WITHOUT_BATTERY)
            handed_back = self.by_hand and (commanded or seen.values.get(genset.series("on")) == 0)
            self.capacity_kw = max(self.capacity_kw, 0.0 if now.under_frequency else held_kw)
            if handed_back or now_s - self._learnt_s >= retry_s or held_kw >= genset.rated_kw - self._margin_kw:
                self.capacity_kw = None

    def _battery_discharges(self, seen: Observation, power_kw: float) -> bool:
        """Whether the battery has long had to give what this genset was asked for, and did not."""
        genset, asked_kw = self._genset, self.capacity_kw or self._genset.rated_kw
        if seen.is_commanded(genset) and genset.series("kw") in self._equipment.levers:
            asked_kw = seen.asked[genset.series("kw")]
        short = LOADED * genset.rated_kw < power_kw < asked_kw - self._margin_kw and seen.battery_discharges
        return self._discharging.held_s(short, power_kw, seen.now_s) >= max(WEAK_S, self._equipment.latency_s)

    def _charging_yields(self, seen: Observation, power_kw: float) -> bool:
        """Whether its power stands still below what is asked, while a rising load takes from the battery's charging."""
        genset, battery, charging_kw = self._genset, seen.system.storage, -(seen.battery("kw") or 0.0)
        allowed_kw = seen.asked.get(battery.series("charge_limit_kw"), battery.charge_max_kw)
        short = HEAVILY_LOADED * genset.rated_kw < power_kw < seen.asked.get(genset.series("kw"), 0.0) - self._margin_kw
        has_room = charging_kw < allowed_kw - self._margin_kw
        charging_kw -= dc_pv_kw(seen.system, seen.values)  # a cloud takes nothing from the charger
        if not self._charging.held_s(short and has_room, power_kw, seen.now_s):
            self._charged_kw = charging_kw
        yielded = charging_kw < self._charged_kw - YIELDED * genset.rated_kw
        return self._yielded.lasted(yielded, seen.now_s, self._equipment.latency_s)
