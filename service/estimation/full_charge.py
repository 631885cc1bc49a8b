"""Whether the battery is full. An SOC that reads 100 % does not show that: it must have stopped taking charge.

The proof is the full voltage with a small current, for the chemistry's hold time. A charger may be set lower or have
gone over to float, and the voltage may be unknown. Then the battery must refuse power that is there for it, for longer.
"""

import math
from collections import defaultdict

from optimizer.assets import Battery, Genset, Renewable
from optimizer.assets.chemistry import CHEMISTRIES, TAIL_C_RATE
from service.control.protection import charging_share
from service.estimation.observation import Observation
from service.estimation.timers import SlidingMax, Timer

# Shares of the full voltage and of the tail current, which allow for the meters' errors.
AT_VOLTAGE, AT_TAIL = 0.998, 0.9
# A battery refuses charge below these C-rates: at a float voltage, and where the voltage is unknown.
FLOATING_C_RATE, RESTING_C_RATE = 0.01, 0.005
RESTING_SOC = 0.95
REFUSAL_EXTRA_S = 900.0
SETTLED_S = 1800.0  # under the resting C-rate, at the end of an absorption
# No bank keeps its full voltage under load for so long. If it seems to, `nominal_v` is too low.
DISPROVED_S = 900.0
PROVEN_FOR_S = 86400.0  # what a genset gave so long ago, it is likely to give now


class FullChargeDetector:
    def __init__(self, battery: Battery) -> None:
        self._battery, self._chemistry = battery, CHEMISTRIES[battery.chemistry or "lfp"]
        self._full_v, self._tail_kw = battery.full_v, TAIL_C_RATE * battery.full_kwh
        self._held = 0.0  # as a share of the time that it takes
        self._held_at_s: float | None = None  # the last cycle, if it counted
        self._owed_kwh = self._counted_s = 0.0  # what a dip has taken from the bank, and when that was counted
        self._was_charging = False  # when it was last not at rest
        self._dip, self._full_under_load = Timer(), Timer()
        self._absorbed_s = 0.0  # at the full voltage, whatever the current
        self._absorbing_at_s: float | None = None  # the last cycle, if it counted
        self._voltage_dip, self._settled = Timer(), Timer()
        self._gave_kw: dict[str, SlidingMax] = defaultdict(lambda: SlidingMax(PROVEN_FOR_S))  # by genset

    def is_full(self, seen: Observation, *, looks_flat: bool) -> bool:
        """Once in each cycle. A short dip, as under a motor's start, pauses the hold, and a long one ends it."""
        for genset in seen.system.genset:
            self._gave_kw[genset.name].add(seen.values.get(genset.series("kw"), 0.0), seen.now_s)
        hold_s = None if looks_flat else self._hold_s(seen)
        if self._dip.lasted(hold_s is None, seen.now_s, 60 * self._chemistry.dip_minutes):
            self._held = 0.0
        self._count_dip(seen, holds=hold_s is not None)
        if hold_s and self._held_at_s is not None and not self._owed_kwh:
            self._held += (seen.now_s - self._held_at_s) / hold_s
        self._held_at_s = seen.now_s if hold_s else None
        if self._has_absorbed(seen, holds=hold_s is not None):
            self._held = 1.0
        return hold_s is not None and self._held >= 1

    def _count_dip(self, seen: Observation, *, holds: bool) -> None:
        """What the bank gives during a dip must be back before the hold goes on, unless it takes no more."""
        hours, self._counted_s = (seen.now_s - self._counted_s) / 3600, seen.now_s
        if not self._held or (holds and self._rests(seen)):
            self._owed_kwh = 0.0
        else:
            self._owed_kwh = max(self._owed_kwh + (seen.battery("kw") or 0.0) * hours, 0.0)

    def _rests(self, seen: Observation) -> bool:
        """A meter on the AC side also shows what the inverter uses itself."""
        return -(seen.battery("kw") or 0.0) < AT_TAIL * RESTING_C_RATE * self._battery.full_kwh + seen.noise_kw

    def _has_absorbed(self, seen: Observation, *, holds: bool) -> bool:
        """Whether the bank has been at its full voltage for the hold time, and its current has died away since."""
        now_s, full_v = seen.now_s, self._full_v
        at_voltage = full_v is not None and (seen.battery("voltage_v") or 0.0) >= AT_VOLTAGE * full_v
        if self._voltage_dip.lasted(not at_voltage, now_s, 60 * self._chemistry.dip_minutes):
            self._absorbed_s = 0.0
        if at_voltage and self._absorbing_at_s is not None:
            self._absorbed_s += now_s - self._absorbing_at_s
        self._absorbing_at_s = now_s if at_voltage else None
        rests = holds and at_voltage and self._rests(seen)
        return self._settled.lasted(rests, now_s, SETTLED_S) and self._absorbed_s >= 60 * self._chemistry.hold_minutes

    def _hold_s(self, seen: Observation) -> float | None:
        """For how long the present readings must last to show a full battery; None if they never would."""
        battery, chemistry, full_v = self._battery, self._chemistry, self._full_v
        power_kw, voltage_v = seen.battery("kw"), seen.battery("voltage_v")
        if power_kw is None:
            return None
        share = voltage_v / full_v if voltage_v is not None and full_v else None
        if self._full_under_load.lasted(power_kw > self._tail_kw and (share or 0.0) >= 1, seen.now_s, DISPROVED_S):
            self._full_v = None
        if abs(power_kw) >= max(AT_TAIL * self._tail_kw, 2 * seen.noise_kw):
            self._was_charging = power_kw < 0
            return None
        # A meter on the AC side also shows what the inverter uses itself.
        resting_kw = (RESTING_C_RATE if share is None else FLOATING_C_RATE) * battery.full_kwh + seen.noise_kw
        if power_kw >= min(resting_kw, 2 * seen.noise_kw) or charging_share(battery, seen.values) < 1:
            return None
        if share is not None and share >= AT_VOLTAGE:
            return 60 * chemistry.hold_minutes
        if share is None:
            may_be_full = (seen.battery("soc") or 0.0) >= RESTING_SOC
        else:
            may_be_full = share >= chemistry.float_v / chemistry.full_v
        refuses = may_be_full and -power_kw < resting_kw and self._is_offered_power(seen, resting_kw)
        return 60 * chemistry.hold_minutes + REFUSAL_EXTRA_S if refuses else None

    def _is_offered_power(self, seen: Observation, resting_kw: float) -> bool:
        """Whether a source has power for the battery, and no setpoint of gridhelm's own keeps that from it."""
        battery, system, values, asked = self._battery, seen.system, seen.values, seen.asked
        powers_kw = {one.name: values.get(one.series("kw"), 0.0) for one in system.generators}
        bms_kw = seen.battery("charge_max_kw")
        if bms_kw is not None and bms_kw <= resting_kw:  # the BMS has ended the charge, so no more is asked for
            return seen.on_grid or any(power_kw > seen.working_kw for power_kw in powers_kw.values())
        if asked.get(battery.series("charge_limit_kw"), battery.charge_max_kw) <= resting_kw:
            return False
        if seen.on_grid and "grid_kw" in asked and "grid_kw" in values:
            return asked["grid_kw"] - values["grid_kw"] > resting_kw
        if seen.on_grid and battery.series("kw") in asked:
            return -asked[battery.series("kw")] > resting_kw
        if any(asked.get(one.series("kw"), 0.0) < -resting_kw for one in system.dispatchables):
            return False
        return any(self._has_spare_power(seen, source) for source in system.renewables) or any(
            seen.noise_kw < powers_kw[genset.name] < asked.get(genset.series("kw"), 0.0) - self._tail_kw
            and not self._may_be_weak(genset, powers_kw[genset.name])
            for genset in system.genset
        )

    def _may_be_weak(self, genset: Genset, power_kw: float) -> bool:
        """Whether this power could be all that it has, so that the battery is at rest for want of more."""
        gave_more = (self._gave_kw[genset.name].value or 0.0) > power_kw + self._tail_kw
        return power_kw >= genset.rated_kw / 2 and not (self._was_charging or gave_more)

    def _has_spare_power(self, seen: Observation, source: Renewable) -> bool:
        """Sun that just meets the load leaves the battery at rest too, though seldom so still for so long."""
        values, limit_kw = seen.values, seen.asked.get(source.series("limit_kw"), math.inf)
        power_kw = values.get(source.series("kw"), 0.0)
        if not seen.working_kw < power_kw < limit_kw - self._tail_kw:
            return False
        if (available_kw := values.get(source.series("available_kw"))) is not None:
            return available_kw > power_kw + seen.working_kw
        if (held_back := values.get(source.series("held_back"))) is not None:
            return bool(held_back)
        return abs(seen.battery("kw") or 0.0) < RESTING_C_RATE * self._battery.full_kwh + seen.noise_kw
