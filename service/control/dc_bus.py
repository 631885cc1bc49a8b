"""The first battery's DC side. PV there charges without passing the inverter, and shares its rating with the battery.

The battery's `kw` is what balances the site's powers: the inverter's AC power, plus the DC loads, less the DC PV.
"""

import math
from collections.abc import Mapping

from optimizer.assets import Pv
from optimizer.system import System
from service.control.causes import Cause
from service.control.renewables import Renewables
from service.control.signals import Setpoint, Snapshot


def dc_share(pv: Pv, values: Mapping[str, float]) -> float:
    """The share of an array's power that is on the battery's bus: by a reading of that part, or else by `coupling`."""
    dc_kw, power_kw = values.get(pv.series("dc_kw")), values.get(pv.series("kw"))
    if dc_kw is None or not power_kw:
        return 1.0 if pv.coupling == "dc" else 0.0
    return min(max(dc_kw / power_kw, 0.0), 1.0)


def dc_pv_kw(system: System, values: Mapping[str, float]) -> float:
    """What PV is measured to give on the battery's bus."""
    return sum(dc_share(pv, values) * values.get(pv.series("kw"), 0.0) for pv in system.pv)


def dc_load_kw(system: System, values: Mapping[str, float]) -> float:
    """The part of the loads that is on the battery's bus."""
    return sum(max(values.get(load.series("dc_kw"), 0.0), 0.0) for load in system.load)


class DcBus:
    """Turns the battery's own limits into limits on its `kw`. With nothing on its bus, they stay as they are."""

    def __init__(self, system: System, snapshot: Snapshot, renewables: Renewables) -> None:
        self._battery, found, values = system.storage, snapshot.estimate.battery, snapshot.values
        self.pv_kw = sum(share * renewables.offered_kw(pv) for pv in system.pv if (share := dc_share(pv, values)))
        self.load_kw = dc_load_kw(system, values)
        self._relief = (
            Cause.INVERTER_OVERLOAD if found.overload else Cause.INVERTER_OVERHEATED if found.overheated else None
        )

    def inverter_room_kw(self, share: float = 1.0) -> float:
        """The battery's `kw` at which the inverter gives this share of its rating. More sun makes it negative."""
        return share * self._battery.discharge_max_kw + self.load_kw - self.pv_kw if self.pv_kw else math.inf

    def most(self, high: Setpoint, demand_kw: float | None) -> Setpoint:
        """The highest `kw`, if the battery may give `high`. An inverter in distress is relieved of the sun too."""
        if not self.pv_kw:
            return high
        if self._relief:
            return Setpoint(min(self.load_kw - self.pv_kw, high.value), self._relief)
        own_kw, room_kw = self._with_losses(high.value, demand_kw), self.inverter_room_kw()
        return high.at(own_kw) if own_kw <= room_kw else Setpoint(room_kw, Cause.RATING)

    def least(self, low: Setpoint, demand_kw: float | None) -> Setpoint:
        """The lowest `kw`, if the battery may take `-low`. The charger may be rated for less than the battery."""
        if not self.pv_kw and not self._battery.charger_max_kw:
            return low
        own_kw = self._with_losses(low.value, demand_kw) if self.pv_kw else low.value
        charger_kw = self.load_kw - self.pv_kw - self._battery.ac_charge_max_kw
        return low.at(own_kw) if own_kw >= charger_kw else Setpoint(charger_kw, Cause.RATING)

    def _with_losses(self, kw: float, demand_kw: float | None) -> float:
        """Sun that passes the inverter loses a little, which is booked on the battery. What is held back does not."""
        terminal_kw = self._battery.dc_kw(kw)
        used_kw = math.inf if demand_kw is None else max(self._battery.dc_kw(demand_kw) - terminal_kw, 0.0)
        return self._battery.kw_at_terminals(terminal_kw, min(self.pv_kw, used_kw))
