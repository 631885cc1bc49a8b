"""How far the battery's SOC can be trusted, and what its voltage and its inverter say.

A counted SOC drifts upwards until a full charge resets it. So when the battery proves empty, by a cut-off or by a low
voltage, the SOC that it then read becomes a floor, with a margin, until the battery has been full.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from optimizer.assets import Battery
from optimizer.derating import LEAST_BAND
from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import BatteryEstimate, Blackout, BlackoutCause
from service.estimation.equipment import OwnLimitsEstimator
from service.estimation.full_charge import FullChargeDetector
from service.estimation.observation import Observation
from service.estimation.timers import SlidingMax, Timer

ABOVE_BMS_MINIMUM = 1.04  # the BMS opens at its own limit, and a genset needs minutes
RECOVERED = 1.01  # of the low level
# Where the site file gives no voltages: banks of 12, 24 and 48 V, and the level below which any of them may be flat.
USUAL_FLAT_V = (12.4, 24.8, 49.6)
# A bank that discharges at so much above that level has at least this share of its charge left.
SOUND, SOUND_SOC = 1.04, 0.08
LOW_VOLTAGE_SOC = 0.03  # and so much at the level that starts a genset
TOP_SOC = 0.99  # a battery monitor waits there until it has seen the end of a charge
LONGEST_GAP_S = 60.0  # a sample of the power stands for no longer than this
BEFORE_CUT_OFF_S = 30.0
RETRACT_EVERY_S = 3600.0  # a flat battery's voltage rebounds too, and its inverter then cuts off again within minutes
UNPROVEN_S = 600.0  # by then a genset has given it some charge
BEYOND_SETPOINT, SILENT_S = 0.08, 20.0  # of a genset's rating, and for how long: well within a cool-down
BELOW_TRIP = 0.8  # of what the battery gave when the inverter tripped


def low_voltage_v(battery: Battery, values: Mapping[str, float]) -> float | None:
    """The level that starts a genset: the site file's own, or else the higher of the chemistry's and the BMS's."""
    bms_v = values.get(battery.series("min_voltage_v"))
    if battery.low_voltage_v is not None or not bms_v:
        return battery.low_v
    return max(battery.low_v or 0.0, ABOVE_BMS_MINIMUM * bms_v)


def is_surely_unable(seen: Observation) -> bool:
    """Whether the battery's own readings say that it has nothing to give."""
    soc = seen.battery("soc")
    return seen.battery("discharge_max_kw") == 0 or (soc is not None and soc <= seen.system.storage.soc_min)


def over_flat(battery: Battery, values: Mapping[str, float]) -> float | None:
    """The voltage over that at which the bank may be flat; None if either is unknown."""
    voltage_v, low_v = values.get(battery.series("voltage_v")), low_voltage_v(battery, values)
    if voltage_v is None:
        return None
    if low_v is not None:
        return voltage_v / (RECOVERED * low_v)
    return next((voltage_v / flat_v for flat_v in USUAL_FLAT_V if 0.7 < voltage_v / flat_v < 1.25), None)


def _over_flat(seen: Observation) -> float | None:
    return over_flat(seen.system.storage, seen.values)


def has_flat_voltage(seen: Observation) -> bool:
    """Whether the voltage could be that of a flat bank. That explains a dead bus, but is no reason to act by itself."""
    return (_over_flat(seen) or math.inf) < 1


def looks_flat(seen: Observation) -> bool:
    return is_surely_unable(seen) or has_flat_voltage(seen)


@dataclass(frozen=True)
class _Doubt:
    """What is known of the SOC's error. All are None while it is trusted."""

    empty_soc: float | None = None  # the highest reading at which the battery has proved empty
    cut_off_soc: float | None = None
    # A floor must leave room below `soc_max`. A battery that was empty above that has its SOC counted here instead.
    counted_soc: float | None = None


class BatteryEstimator:
    def __init__(self, system: System, equipment: Equipment, start_delay_s: float) -> None:
        self._steered = [genset for genset in system.genset if genset.series("kw") in equipment.levers]
        self._silent, self._silent_s = Timer(), max(SILENT_S, 2 * equipment.latency_s)
        self._battery, self._margin, self._delay_s = system.storage, system.protection.cut_off_margin, start_delay_s
        self._doubt = _Doubt()
        self._if_retracted: _Doubt | None = None  # should the last cut-off turn out to have been a trip
        self._retracted_s = -math.inf
        self._bms_opened = False  # in the last cut-off, at a voltage that was not seen to be low
        self._give_max_kw: float | None = None
        self._low_voltage = False
        self._unproven_until_s, self._holds_bus, self._sound = -math.inf, Timer(), Timer()
        self._answered: Blackout | None = None
        self._low, self._overload, self._overheated, self._restarted = (Timer() for _ in range(4))
        self._full_charge = FullChargeDetector(system.storage)
        self._gave_kw, self._looked_flat = SlidingMax(start_delay_s), SlidingMax(BEFORE_CUT_OFF_S)
        self._updated_s: float | None = None

    def learnt(self) -> dict[str, float | None]:
        """What must outlast a restart, in whole percent, so that it is seldom written."""
        return {name: soc and round(soc, 2) for name, soc in vars(self._doubt).items()}

    def resume(self, learnt: Mapping[str, float | None]) -> None:
        if self._doubt.empty_soc is None:
            self._doubt = _Doubt(*(learnt.get(field.name) for field in fields(_Doubt)))

    def soc(self, reading: float) -> float:
        """The SOC to act on."""
        return reading if self._doubt.counted_soc is None else min(reading, self._doubt.counted_soc)

    def update(
        self,
        seen: Observation,
        blackout: Blackout | None,
        bms_silent: bool,
        take_max_kw: float | None,
        own_limits: OwnLimitsEstimator,
    ) -> BatteryEstimate:
        began = blackout if blackout is not self._answered else None
        self._answered = blackout
        self._count(seen)
        self._watch_cut_off(seen, began, dark=blackout is not None)
        self._watch_backup(seen)
        self._watch_voltage(seen)
        self._watch_power(seen, began, bms_silent)
        if full := self._full_charge.is_full(seen, looks_flat=bool(self._looked_flat.value)):
            self._doubt = _Doubt()
        empty_soc = self._doubt.empty_soc
        likelier = self._if_retracted if self._if_retracted and not blackout else self._doubt
        return BatteryEstimate(
            name=self._battery.name,
            floor_soc=None if empty_soc is None else round(empty_soc + self._margin, 4),
            cut_off_soc=likelier.cut_off_soc,
            give_max_kw=self._give_max_kw,
            proven=self._is_proven(seen, blackout),
            take_max_kw=take_max_kw,
            beyond_rating=own_limits.is_beyond_rating(seen),
            overcharged=own_limits.is_overcharged(seen),
            full=full,
            low_voltage=self._low_voltage,
            overload=self._overload.lasted(bool(seen.battery("overload")), seen.now_s, self._delay_s),
            overheated=self._overheated.lasted(bool(seen.battery("overheated")), seen.now_s, self._delay_s),
        )

    def _watch_cut_off(self, seen: Observation, began: Blackout | None, *, dark: bool) -> None:
        """An overload that no meter saw looks like a cut-off, until the inverter restarts with nothing to charge it.

        The battery may then carry load again, once. Its SOC is trusted again only if its voltage vouches for it.
        """
        was, looked_flat = self._doubt, self._looked_flat.add(looks_flat(seen), seen.now_s)
        if began and began.cause == BlackoutCause.CUT_OFF:
            self._proved_empty(seen, cut_off=True)
            self._bms_opened = seen.battery("discharge_max_kw") == 0 and not has_flat_voltage(seen)
            retracted = replace(self._doubt, cut_off_soc=was.cut_off_soc) if seen.battery("voltage_v") is None else was
            self._if_retracted = None if looked_flat or seen.now_s - self._retracted_s < RETRACT_EVERY_S else retracted
        # A BMS opens for other reasons too. Once the battery has been charged a little, that sheds no more feeders.
        if (
            self._bms_opened
            and self.soc(seen.battery("soc") or 0.0) >= (self._doubt.empty_soc or 0.0) + self._margin / 2
        ):
            self._doubt, self._bms_opened = replace(self._doubt, cut_off_soc=None), False
        fed = (seen.total_kw(seen.system.genset) or 0.0) > seen.working_kw or seen.on_grid
        if fed or (seen.battery("kw") or 0.0) < -seen.working_kw:
            self._if_retracted = None
        if self._restarted.lasted(bool(self._if_retracted) and not dark, seen.now_s, self._delay_s / 2):
            self._doubt, self._if_retracted, self._retracted_s = self._if_retracted or was, None, seen.now_s

    def _watch_backup(self, seen: Observation) -> None:
        """Behind a genset a cut-off darkens nothing: the genset gives more than it is asked, and the battery none."""
        if not (steered := list(filter(seen.is_commanded, self._steered))):
            self._silent.reset()
            return
        beyond_kw = sum((seen.measured(genset) or 0.0) - seen.asked[genset.series("kw")] for genset in steered)
        power_kw, rating_kw = seen.battery("kw"), sum(genset.rated_kw for genset in steered)
        at_rest = power_kw is not None and abs(power_kw) < seen.working_kw and not is_surely_unable(seen)
        silent = at_rest and beyond_kw > max(BEYOND_SETPOINT * rating_kw, 2 * seen.working_kw) and not seen.on_grid
        if self._silent.lasted(silent, seen.now_s, self._silent_s) and (_over_flat(seen) or 0.0) < SOUND:
            self._proved_empty(seen, cut_off=True)
            self._silent.reset()

    def _is_proven(self, seen: Observation, blackout: Blackout | None) -> bool:
        """A battery that did not end a blackout may be flat, unless a feeder known to be too large caused that."""
        fed = any(seen.values.get(genset.series("kw"), 0.0) > seen.working_kw for genset in seen.system.genset)
        alone = not (blackout or fed) and (seen.battery("kw") or 0.0) > -seen.working_kw
        if blackout and not blackout.by_feeder:
            self._unproven_until_s = seen.now_s + UNPROVEN_S
        if self._holds_bus.lasted(alone, seen.now_s, self._delay_s / 2) or seen.battery_discharges:
            self._unproven_until_s = -math.inf
        return seen.now_s >= self._unproven_until_s

    def _proved_empty(self, seen: Observation, *, cut_off: bool) -> None:
        """Doubt the SOC, unless `soc_min` is far enough above what it reads."""
        soc, was = seen.battery("soc"), self._doubt
        if soc is None or soc + self._margin <= self._battery.soc_min:
            return
        level = max(min(soc, self._battery.soc_max - LEAST_BAND - self._margin), 0.0)
        self._doubt = _Doubt(
            max(level, was.empty_soc or 0.0),
            max(level, was.cut_off_soc or 0.0) if cut_off else was.cut_off_soc,
            level if soc > level else was.counted_soc,
        )

    def _count(self, seen: Observation) -> None:
        """Charge that goes in while the SOC stands at its top is not shown, so a cut-off comes that much later."""
        seconds = 0.0 if self._updated_s is None else min(seen.now_s - self._updated_s, LONGEST_GAP_S)
        self._updated_s = seen.now_s
        doubt, power_kw, soc = self._doubt, seen.battery("kw"), seen.battery("soc")
        if doubt.empty_soc is None or power_kw is None:
            return
        drawn = self._battery.dc_kw(power_kw) * seconds / 3600 / self._battery.full_kwh
        if doubt.counted_soc is not None:
            self._doubt = replace(doubt, counted_soc=min(max(doubt.counted_soc - drawn, 0.0), TOP_SOC))
        if doubt.cut_off_soc and soc is not None and self.soc(soc) >= TOP_SOC and power_kw < -seen.working_kw:
            self._doubt = replace(self._doubt, cut_off_soc=max(doubt.cut_off_soc + drawn, 0.0))

    def _has_left(self, seen: Observation, left_soc: float) -> None:
        """The voltage shows this much charge, so the battery will not cut off any sooner, whatever it did before."""
        soc, cut_off_soc = seen.battery("soc"), self._doubt.cut_off_soc
        if soc is not None and cut_off_soc is not None:
            self._doubt = replace(self._doubt, cut_off_soc=min(cut_off_soc, round(self.soc(soc) - left_soc, 2)))

    def _watch_voltage(self, seen: Observation) -> None:
        if self._sound.lasted(seen.battery_discharges and (_over_flat(seen) or 0.0) > SOUND, seen.now_s, self._delay_s):
            self._has_left(seen, SOUND_SOC)
        voltage_v, low_v = seen.battery("voltage_v"), low_voltage_v(self._battery, seen.values)
        if voltage_v is None or low_v is None:  # silence does not clear it
            return
        was_low = self._low_voltage
        low = voltage_v < (RECOVERED * low_v if was_low else low_v)
        self._low_voltage = self._low.lasted(low, seen.now_s, self._delay_s)
        if self._low_voltage and not was_low:
            self._proved_empty(seen, cut_off=False)
            self._has_left(seen, LOW_VOLTAGE_SOC)

    def _watch_power(self, seen: Observation, began: Blackout | None, bms_silent: bool) -> None:
        """While the BMS is silent, the battery is trusted until it falls short. What it then gave is its limit.

        One that gave nothing is trusted again as soon as it is seen to give power.
        """
        power_kw = max(seen.battery("kw") or 0.0, 0.0)
        gave_kw = self._gave_kw.add(power_kw, seen.now_s)
        loads = (load for load in seen.system.load if seen.values.get(load.series("on")) != 0)
        if not bms_silent:
            self._give_max_kw = None
        elif began and not began.by_feeder:
            self._give_max_kw = BELOW_TRIP * gave_kw if began.cause == BlackoutCause.OVERLOAD else 0.0
        elif sum(seen.values.get(load.series("shed_kw"), 0.0) for load in loads) > seen.noise_kw:
            self._give_max_kw = power_kw
        elif self._give_max_kw == 0 and seen.battery_discharges:
            self._give_max_kw = None
