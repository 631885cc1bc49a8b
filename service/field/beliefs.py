"""From the readings to the values that control acts on: without what cannot be true, and with what follows."""

from optimizer.system import System
from service.clock import Clock
from service.control import balance
from service.control.equipment import Equipment
from service.control.lines import measured_flows
from service.control.protection import bms_limits
from service.field.demand import DemandMeter
from service.field.readings import Readings
from service.field.watch import Watch
from service.store.journal import Journal

BMS_GRACE_S = 5.0  # one bad sample of the SOC or a limit is no reason to start an engine


class Beliefs:
    def __init__(
        self, system: System, equipment: Equipment, readings: Readings, watch: Watch, journal: Journal, clock: Clock
    ) -> None:
        self._system, self._equipment, self._readings, self._watch = system, equipment, readings, watch
        self._bms_heard: dict[str, tuple[float, float]] = {}  # each value, and when it was last good
        self._balance = balance.BalanceCheck()
        self._derived = balance.derivable(system, equipment.measured)
        self.demand: DemandMeter | None = None
        if system.grid and system.grid.demand_charge_per_kw:
            self.demand = DemandMeter(system.grid, system.site.zone, journal, clock)

    def latest(self) -> dict[str, float]:
        """The good readings, less any that cannot be true or that the balance shows to be wrong."""
        suspect = self._balance.found.suspect if self._balance.found else None
        good = self._readings.good()
        return balance.trusted(self._system, {name: value for name, value in good.items() if name != suspect})

    def advance(self, now_s: float) -> dict[str, float]:
        """Once in each control cycle. Returns the values of its snapshot."""
        return self._bridge_gaps(self._take_readings(now_s), now_s)

    def _take_readings(self, now_s: float) -> dict[str, float]:
        """What is measured and believed. The powers that follow from it are published as readings."""
        values = {name: value for name, value in self._readings.good().items() if name not in self._derived}
        self._balance = self._balance.advance(self._system, values, now_s, self._equipment.latency_s)
        self._watch.balance(found := self._balance.found)
        if found and found.suspect:
            values.pop(found.suspect, None)
        values = balance.trusted(self._system, values)
        if self._derived:
            derived = balance.derive(self._system, values)
            self._readings.update({name: derived.get(name) for name in self._derived})
        if self._system.line:
            flows_kw = measured_flows(self._system, values | balance.derive(self._system, values))
            self._readings.update(flows_kw)
            self._watch.lines(flows_kw, now_s, self._equipment.latency_s)
        if self.demand:
            values["grid_peak_kw"] = self.demand.measure(self.latest().get("grid_kw"))
            self._readings.update({"grid_peak_kw": values["grid_peak_kw"]})
        return values

    def _bridge_gaps(self, values: dict[str, float], now_s: float) -> dict[str, float]:
        """The values, with the last SOCs, BMS limits and `grid_on` standing in for any that are newly unknown."""
        names = ["grid_on", *(name for one in self._system.storages for name in (one.series("soc"), *bms_limits(one)))]
        self._bms_heard |= {name: (values[name], now_s) for name in names if name in values}
        grace_s = BMS_GRACE_S + self._equipment.bms_period_s  # a bad sample stands until the next
        return values | {name: value for name, (value, at_s) in self._bms_heard.items() if now_s - at_s < grace_s}
