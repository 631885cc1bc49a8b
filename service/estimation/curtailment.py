"""Whether sun or wind is held back, by gridhelm or by the equipment, and by about how much.

Few devices say so. But a source that is held back shows too little, and a forecast must not learn that as weather.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from optimizer.assets import Renewable
from optimizer.assets.chemistry import CHEMISTRIES
from optimizer.system import System
from service.control.dc_bus import dc_share
from service.control.equipment import Equipment
from service.control.protection import device_range
from service.estimation.observation import Observation
from service.estimation.timers import Timer

AT_LIMIT = 0.97  # of a source's own limit
AT_CHARGE_LIMIT = 0.9  # which may be kept on the other side of the inverter, and at another voltage
AT_TAPER = 0.6  # of what the chemistry is taken to accept, since banks differ
FULL_SOC, ABSORBING_SOC = 0.95, 0.7
AT_FULL_V, BEYOND_FULL_V = 0.99, 1.15  # of the full voltage
USUAL_FULL_V = (13.8, 27.6, 55.2)  # where the site file gives none
ALL_DC = 0.95  # of an array's power, but for rounding
SHIFTED_HZ = 0.15  # above 50 or 60 Hz
RESTING_S = 300.0  # sun that matches the load so exactly for so long follows it
LEAST_W_M2, RECENT_S = 50.0, 3600.0


@dataclass(frozen=True)
class _Free:
    """A source's last output while nothing held it back."""

    power_kw: float
    irradiance_w_m2: float | None
    at_s: float


class CurtailmentEstimator:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._system, self._sources, self._hybrid_pv = system, system.renewables, equipment.hybrid_pv
        self._arrays = {pv.name: pv for pv in system.pv}
        self._resting, self._free = Timer(), dict[str, _Free]()

    def update(self, seen: Observation, forecast: Mapping[str, float]) -> dict[str, float | None]:
        """The sources that are held back, each with the power that it probably loses; None if nothing tells.

        One that reports what is available is left out.
        """
        values, found = seen.values, dict[str, float | None]()
        sources = [one for one in self._sources if one.series("available_kw") not in values]
        refuses = bool(sources) and self._battery_refuses(seen)
        for source in sources:
            if (power_kw := values.get(source.series("kw"))) is None:
                continue
            offered_kw = self._offered_kw(source, seen, forecast)
            shines = max(power_kw, offered_kw or 0.0) > seen.noise_kw or seen.daylight
            if shines and self._is_held_back(source, seen, power_kw, refuses):
                found[source.name] = None if offered_kw is None else max(offered_kw - power_kw, 0.0)
            else:
                self._free[source.name] = _Free(power_kw, values.get("irradiance_w_m2"), seen.now_s)
        return found

    def _is_held_back(self, source: Renewable, seen: Observation, power_kw: float, battery_refuses: bool) -> bool:
        limit_kw = seen.asked.get(source.series("limit_kw"), source.rated_kw)
        if limit_kw < source.rated_kw and power_kw >= AT_LIMIT * limit_kw:
            return True
        array, said = self._arrays.get(source.name), seen.values.get(source.series("held_back"))
        on_dc = array is not None and dc_share(array, seen.values) > ALL_DC
        if said or (said == 0 and on_dc):
            return bool(said)
        system = self._system
        if seen.on_grid and system.grid:
            fed_kw = seen.values.get("grid_kw", 0.0)
            if system.grid.export_max_kw + min(fed_kw, 0.0) > seen.working_kw:
                return False  # there is room to export
        else:
            fed_kw = sum(seen.values.get(genset.series("kw"), 0.0) for genset in system.genset)
        if fed_kw <= seen.working_kw:
            return battery_refuses or (not (on_dc or seen.on_grid) and self._is_frequency_shifted(seen))
        # A genset or the grid holds the frequency, so AC power flows freely. DC solar goes before their charger.
        charger_rests = -(seen.battery("kw") or 0.0) <= power_kw + seen.working_kw
        return battery_refuses and source.name in self._hybrid_pv and charger_rests

    def _battery_refuses(self, seen: Observation) -> bool:
        """Whether it takes all that it may or can: at a limit, near full, or at rest for no reason that shows."""
        battery, power_kw = self._system.storage, seen.battery("kw")
        rests = self._resting.lasted(power_kw is not None and abs(power_kw) < seen.noise_kw, seen.now_s, RESTING_S)
        if power_kw is None or seen.battery_discharges:
            return False
        allowed_kw = -device_range(battery, seen.values).low.value
        allowed_kw = min(allowed_kw, seen.asked.get(battery.series("charge_limit_kw"), allowed_kw))
        if rests or -power_kw >= AT_CHARGE_LIMIT * allowed_kw - seen.working_kw:
            return True
        if (soc := seen.battery("soc")) is not None and soc < ABSORBING_SOC:
            return False
        if soc is not None:
            accepted_kw = battery.full_kwh * (1 - soc) / CHEMISTRIES[battery.chemistry or "lfp"].taper_h
            if soc >= FULL_SOC or -power_kw >= AT_TAPER * accepted_kw:
                return True
        voltage_v = seen.battery("voltage_v") or 0.0
        levels_v = (battery.full_v,) if battery.full_v else USUAL_FULL_V
        return any(AT_FULL_V <= voltage_v / full_v < BEYOND_FULL_V for full_v in levels_v)

    def _is_frequency_shifted(self, seen: Observation) -> bool:
        assets = (self._system.storage, *self._system.load, *self._sources)
        frequency_hz = next((hz for asset in assets if (hz := seen.measured(asset, "frequency_hz"))), 0.0)
        return frequency_hz > (50.0 if frequency_hz < 55 else 60.0) + SHIFTED_HZ

    def _offered_kw(self, source: Renewable, seen: Observation, forecast: Mapping[str, float]) -> float | None:
        """By the irradiance and the last yield; or else the higher of the forecast and a recent free output."""
        free, irradiance = self._free.get(source.name), seen.values.get("irradiance_w_m2")
        then = free.irradiance_w_m2 or 0.0 if free and source.name in self._arrays else 0.0
        if free and irradiance is not None and then >= LEAST_W_M2:
            return min(free.power_kw * irradiance / then, source.rated_kw)
        recent_kw = free.power_kw if free and seen.now_s - free.at_s < RECENT_S else None
        return max((kw for kw in (recent_kw, forecast.get(source.series("kw"))) if kw is not None), default=None)
