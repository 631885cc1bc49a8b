"""Readings that the other readings contradict. Many devices send 0 for what they do not know.

Such a value is left out from when the contradiction has lasted until the value itself has changed.
"""

import math
from collections.abc import Mapping
from typing import Any

from optimizer.assets import Asset, Battery
from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import Contradiction
from service.control.protection import bms_limits
from service.estimation.battery import SOUND, SOUND_SOC, over_flat
from service.estimation.bus import LIVE_V
from service.estimation.frequency import LIVE_HZ
from service.estimation.observation import LEAST_NOISE_KW, WORKING
from service.estimation.timers import Timer

LASTING_S = 30.0
TAKEN_OVER_S = 300.0  # by then a genset has taken the load off a battery that may not discharge
POSSIBLE_V = (0.6, 1.5)  # of `nominal_v`, while a current flows
# A BMS has a reason to forbid a current at these temperatures, and within this much of either end of the SOC.
COLD_C, HOT_C, NEAR_END = 5.0, 45.0, 0.2


class ContradictionCheck:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._system, self._delay_s = system, max(LASTING_S, 2 * equipment.latency_s)
        self._working_kw = max(WORKING * system.storage.discharge_max_kw, 2 * LEAST_NOISE_KW)
        self._timers: dict[str, Timer] = {}  # of the readings that are suspect just now
        self._real_limits: set[str] = set()  # the BMS limits that have been above 0, and so are reported
        self._last_soc: dict[str, float] = {}  # by series, the last that was above 0
        self._signs: list[tuple[str, float, Asset]] = [
            (name, least, asset)
            for asset in (system.storage, *system.load)
            for quantity, least in (("voltage_v", LIVE_V), ("frequency_hz", LIVE_HZ))
            for name in [asset.series("ac_" + quantity if asset is system.storage and least == LIVE_V else quantity)]
            if name in equipment.measured
        ]
        self.found: dict[str, Contradiction] = {}  # by series

    def learnt(self) -> dict[str, Any]:
        """What must outlast a restart, since a battery at rest contradicts nothing."""
        refuted = [name for name, why in self.found.items() if why == Contradiction.BATTERY_CURRENT]
        return {"real_limits": sorted(self._real_limits), "refuted": sorted(refuted)}

    def resume(self, learnt: Mapping[str, Any]) -> None:
        self._real_limits.update(learnt.get("real_limits", ()))
        limits = {name for battery in self._system.battery for name in bms_limits(battery)}
        self.found |= dict.fromkeys(limits.intersection(learnt.get("refuted", ())), Contradiction.BATTERY_CURRENT)

    def update(self, readings: Mapping[str, float], now_s: float) -> set[str]:
        """Returns the series that are not to be used: those `found`, and zeros that are too harmful to wait for."""
        unused: set[str] = set()
        for battery in self._system.battery:
            unused.update(self._check_bms(battery, readings, now_s), self._check_soc(battery, readings, now_s))
            if battery.nominal_v and (voltage_v := readings.get(name := battery.series("voltage_v"))) is not None:
                odd = not POSSIBLE_V[0] < voltage_v / battery.nominal_v < POSSIBLE_V[1]
                self._judge(name, Contradiction.NOMINAL_VOLTAGE, odd, odd and self._flows(battery, readings), now_s)
        for name, least, asset in self._signs:
            if (value := readings.get(name)) is not None:
                dead = value < least
                self._judge(name, Contradiction.LIVE_BUS, dead, dead and self._is_live(asset, readings), now_s)
        if (grid := self._system.grid) and (on := readings.get("grid_on")) is not None:
            self._judge("grid_on", Contradiction.GRID_POWER, not on, self._flows(grid, readings), now_s)
        return unused.union(self.found)

    def _check_bms(self, battery: Battery, readings: Mapping[str, float], now_s: float) -> tuple[str, ...]:
        """An inverter without a link to a BMS shows both limits as 0, and goes on working.

        A BMS that forbids one direction and reports the other is there, and is obeyed. Only if that 0 is all that it
        has ever said, with nothing to explain it, does a current that goes on regardless refute it.
        """
        names, why = bms_limits(battery), Contradiction.BATTERY_CURRENT
        zeros = [name for name in names if readings.get(name) == 0]
        for name in names:
            if readings.get(name):
                self._real_limits.add(name)
                self._judge(name, why, False, False, now_s)
        if zeros:
            power_kw, soc = readings.get(battery.series("kw"), 0.0), readings.get(battery.series("soc"))
            cell_c = readings.get(battery.series("cell_c"))  # exactly 0 is as likely to stand for none
            explained = readings.get(battery.series("fault")) or (cell_c and not COLD_C < cell_c < HOT_C)
            never_real = self._real_limits.isdisjoint(zeros)
            if len(zeros) == len(names):
                flows = abs(power_kw) > self._working_kw and (never_real or not explained)
                for name in names:
                    self._judge(name, why, True, flows, now_s)
                zeros = zeros if flows and never_real else []
            else:
                charging, doubtful = zeros[0] == names[0], never_real and not explained and soc is not None
                room = ((1 - (soc or 0.0)) if charging else soc or 0.0) - NEAR_END
                flows = doubtful and room > 0 and (-power_kw if charging else power_kw) > self._working_kw
                self._judge(zeros.pop(), why, True, flows, now_s, 0.0 if charging else TAKEN_OVER_S)
        if (name := battery.series("cell_c")) in readings:
            self._judge(name, Contradiction.NO_BMS, readings[name] == 0 and self._is_unlinked(battery), True, now_s)
        return tuple(zeros)

    def _is_unlinked(self, battery: Battery) -> bool:
        return all(name in self.found for name in bms_limits(battery))

    def _check_soc(self, battery: Battery, readings: Mapping[str, float], now_s: float) -> tuple[str, ...]:
        """An SOC of 0 sheds feeders within seconds, so one that the voltage speaks against is left out at once.

        A charge soon raises the voltage of an empty battery too. Then the SOC must also have jumped to 0.
        """
        if (soc := readings.get(name := battery.series("soc"))) is None:
            return ()
        if soc != 0:
            self._last_soc[name] = soc
            self._judge(name, Contradiction.NO_BMS, False, False, now_s)
            return ()
        charges = readings.get(battery.series("kw"), -math.inf) < -self._working_kw
        jumped = self._last_soc.get(name, 0.0) > SOUND_SOC
        sound = (over_flat(battery, readings) or 0.0) > SOUND and (jumped or not charges)
        if not sound:
            self._last_soc.pop(name, None)
        why = Contradiction.NO_BMS if self._is_unlinked(battery) else Contradiction.SOUND_VOLTAGE
        self._judge(name, why, True, sound or why == Contradiction.NO_BMS, now_s)
        return (name,) if sound else ()

    def _judge(
        self, name: str, why: Contradiction, suspect: bool, contradicted: bool, now_s: float, delay_s: float = 0.0
    ) -> None:
        if not suspect:
            self._timers.pop(name, None)
            self.found.pop(name, None)
        elif self._timers.setdefault(name, Timer()).lasted(contradicted, now_s, max(delay_s, self._delay_s)):
            self.found[name] = why

    def _flows(self, asset: Asset, readings: Mapping[str, float]) -> bool:
        return abs(readings.get(asset.series("kw"), 0.0) - readings.get(asset.series("dc_kw"), 0.0)) > self._working_kw

    def _is_live(self, asset: Asset, readings: Mapping[str, float]) -> bool:
        """Whether the power there needs a voltage. A genset may feed the loads past an inverter that is off."""
        if asset is not self._system.storage:
            return self._flows(asset, readings)
        discharges = readings.get(asset.series("kw"), 0.0) > self._working_kw
        return discharges and any(self._flows(load, readings) for load in self._system.load)
