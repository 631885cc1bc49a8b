"""Sun and wind in one cycle: what each source offers, and the limit that is wished for it."""

from collections.abc import Mapping

from optimizer.assets import Renewable
from optimizer.system import System
from service.control.causes import Cause
from service.control.gensets import NEGLIGIBLE_KW
from service.control.signals import Allowed, Setpoint, Snapshot


class Renewables:
    def __init__(self, system: System, snapshot: Snapshot, planned: Mapping[str, float] | None) -> None:
        """`planned` is the row of a plan that fixes the curtailment, as one without recourse does."""
        self.all, self._has_wind, values = system.renewables, bool(system.wind), snapshot.values
        self.curtailable = [one for one in self.all if one.series("limit_kw") not in snapshot.missing_levers]
        self.sun_kw = {pv.name: values.get(pv.series("available_kw"), values.get(pv.series("kw"))) for pv in self.all}
        self.wishes = self._wishes(snapshot, planned)

    def _wishes(self, snapshot: Snapshot, planned: Mapping[str, float] | None) -> dict[str, Setpoint]:
        wishes = {}
        for pv in self.all:
            wishes[pv.name] = Setpoint(pv.rated_kw, Cause.NO_CURTAILMENT)
            if pv.series("limit_kw") in snapshot.missing_levers:
                continue
            if pv.series("limit_kw") in snapshot.overrides:
                wishes[pv.name] = Setpoint(snapshot.overrides[pv.series("limit_kw")], Cause.OVERRIDE)
            elif pv.series("limit_kw") in snapshot.stored_levers:
                continue
            elif planned and planned["curtailed_kw"] > NEGLIGIBLE_KW:
                sun_kw = sum(planned[other.series("kw")] for other in self.all)
                kept = 1 - planned["curtailed_kw"] / max(sun_kw, planned["curtailed_kw"])
                wishes[pv.name] = Setpoint(kept * planned[pv.series("kw")], Cause.PLAN)
        return wishes

    def keep_within(self, lines: Mapping[str, Allowed]) -> None:
        for pv in self.curtailable:
            self.wishes[pv.name] = min(self.wishes[pv.name], lines[pv.name].high, key=lambda wish: wish.value)

    def offered_kw(self, source: Renewable) -> float:
        return max(min(self.sun_kw[source.name] or 0.0, self.wishes[source.name].value), 0.0)

    def curtailable_kw(self) -> float:
        return sum(map(self.offered_kw, self.curtailable))

    def share_kw(self, source: Renewable, total_kw: float) -> float:
        """Arrays under one sky share by rating. Wind and sun come apart, so there what each offers counts first."""
        by_rating = source.rated_kw / sum(other.rated_kw for other in self.curtailable)
        offered_kw = self.curtailable_kw() if self._has_wind else 0.0
        if offered_kw == 0:
            return by_rating * total_kw
        return self.offered_kw(source) * min(total_kw / offered_kw, 1.0) + by_rating * max(total_kw - offered_kw, 0.0)
