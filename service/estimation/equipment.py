"""What the equipment does by itself: which side its PV is on, and whether it keeps to the limits that it is given."""

import math
from collections.abc import Mapping

from optimizer.system import System
from service.control.equipment import Equipment
from service.control.stored import CHARGE_ENDS_FROM_SOC
from service.estimation.observation import Observation
from service.estimation.timers import Timer

# Shares of an array's rating, and for how long each must show.
DC_SHOWN, DC_S = 0.02, 30.0
AC_SHOWN, AC_S = 0.2, 600.0
BEYOND = 0.05  # of a rating, and again of the limit: more than meters and a charger's regulation explain
LEAST_INSTALLED = 0.4  # of a genset's rating
OVERCHARGE_S = 45.0  # longer than it takes to refute a limit that no BMS has sent
REMEMBERED_S = 86400.0


class CouplingEstimator:
    """For an array whose `coupling` is unset, and whose device shows the DC part of its power as `<pv>_dc_kw`.

    One that has ever given DC power counts as DC-coupled, also if a part of it is not.
    """

    def __init__(self, system: System) -> None:
        self._arrays = [(pv, Timer(), Timer()) for pv in system.pv if not pv.coupling and pv.bus == system.storage.bus]
        self.found: dict[str, str] = {}  # "ac" or "dc", by name. It is replaced, and never changed

    def resume(self, learnt: Mapping[str, str]) -> None:
        self.found = {pv.name: learnt[pv.name] for pv, _, _ in self._arrays if pv.name in learnt} | self.found

    def update(self, seen: Observation) -> None:
        for pv, dc, ac in self._arrays:
            if self.found.get(pv.name) == "dc" or (dc_kw := seen.values.get(pv.series("dc_kw"))) is None:
                continue
            # Solar chargers would show while the battery takes charge.
            sunny = seen.values.get(pv.series("kw"), 0.0) > AC_SHOWN * pv.rated_kw
            only_ac = sunny and dc_kw == 0 and abs(seen.battery("kw") or 0.0) > seen.working_kw
            if dc.lasted(dc_kw > DC_SHOWN * pv.rated_kw, seen.now_s, DC_S):
                self.found = self.found | {pv.name: "dc"}
            elif ac.lasted(only_ac, seen.now_s, AC_S) and pv.name not in self.found:
                self.found = self.found | {pv.name: "ac"}


class OwnLimitsEstimator:
    """A stored limit is left at the installer's value. The meters show what the equipment makes of that."""

    def __init__(self, system: System, equipment: Equipment) -> None:
        self._system, self._watched = system, system.storage.series("charge_limit_kw") in equipment.stored
        self._delay_s = max(OVERCHARGE_S, 3 * equipment.latency_s)
        self._beyond, self._beyond_at_s = {"rating": Timer(), "bms": Timer()}, dict[str, float]()
        self._exceeded: set[tuple[str, float]] = set()

    def is_beyond_rating(self, seen: Observation) -> bool:
        """Whether, within a day, the battery has taken more than its rating, as from the sun and a genset together.

        That does not show that the equipment ignores the BMS.
        """
        return self._took_more(seen, "rating", self._system.storage.charge_max_kw)

    def is_overcharged(self, seen: Observation) -> bool:
        """Whether, within a day, the battery has taken more than its BMS or its cells allow."""
        battery, soc, bms_kw = self._system.storage, seen.battery("soc"), seen.battery("charge_max_kw")
        allowed_kw = math.inf if bms_kw is None else max(bms_kw, 0.0)
        if self._watched and soc is not None and battery.is_nonlinear:
            cells_kw = battery.limits_kw(soc)[0]
            allowed_kw = min(allowed_kw, cells_kw) if cells_kw < battery.charge_max_kw else allowed_kw
        return self._took_more(seen, "bms", allowed_kw)

    def _took_more(self, seen: Observation, limit: str, limit_kw: float) -> bool:
        if not self._watched:
            return False
        charging_kw = -(seen.battery("kw") or 0.0) - BEYOND * self._system.storage.charge_max_kw
        beyond = charging_kw > (1 + BEYOND) * limit_kw and (seen.battery("soc") or 0.0) < CHARGE_ENDS_FROM_SOC
        if self._beyond[limit].lasted(beyond, seen.now_s, self._delay_s):
            self._beyond_at_s[limit] = seen.now_s
        return seen.now_s - self._beyond_at_s.get(limit, -math.inf) < REMEMBERED_S

    def binding(self, installed_kw: Mapping[str, float], values: Mapping[str, float]) -> Mapping[str, float]:
        """The installer's limits, less a genset's that is too low to be true, or that it has been seen to exceed.

        Such a limit is a current, which reads a third of its power where the number of phases is unknown.
        """
        for genset in self._system.genset if installed_kw else ():
            limit_kw = installed_kw.get(name := genset.series("limit_kw"), math.inf)
            exceeded = values.get(genset.series("kw"), 0.0) > (1 + BEYOND) * limit_kw + BEYOND * genset.rated_kw
            if exceeded or limit_kw < LEAST_INSTALLED * genset.rated_kw:
                self._exceeded.add((name, limit_kw))
        return dict(installed_kw.items() - self._exceeded) if self._exceeded else installed_kw
