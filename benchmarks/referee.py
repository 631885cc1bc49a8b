"""Judges a soak by the simulated plant's true state, and by nothing that the service believes."""

import math
from collections import Counter
from collections.abc import Mapping

from benchmarks.stepped import SteppedSite
from simulator.faults import GensetFaults

# What docs/failures.md promises.
SOC_BELOW, SOC_ABOVE, TEMPERATURE_K = 0.03, 0.01, 1.5
RECOVERED_ABOVE_SOC_MIN = 0.055
SETTLED_S = 900.0  # for three starts, or for a relay's rest and the return of each load
HEADROOM = 1.15


class Referee:
    """`breaches` counts steps by the limit that they broke. `avoidable_kwh` is load lost for no good reason."""

    def __init__(self, island: SteppedSite) -> None:
        self._island, self._site = island, island.site
        self._last = island.plant.states()
        self._servable_since_s = {load.name: 0.0 for load in island.site.load}
        self._vain_starts: Counter[str] = Counter()
        self._asked = {genset.name: False for genset in island.site.genset}
        self.breaches: Counter[str] = Counter()
        self.avoidable_kwh = self.demand_kwh = 0.0
        self.soc_range = self.cell_range = (math.inf, -math.inf)

    def judge(self, faults_changed_s: float) -> None:
        now, settled = self._island.plant.readings, self._island.clock.elapsed_s - faults_changed_s > 120
        self._judge_battery(now, settled)
        self._judge_engines(now)
        self._judge_loads(now, faults_changed_s)
        self._last = self._island.plant.states()

    def _judge_battery(self, now: Mapping[str, float], settled: bool) -> None:
        """Going further past a limit is a breach, unless the device that would stop it cannot be reached."""
        battery, asleep = self._site.storage, self._island.asleep
        soc, cell_c = now[battery.series("soc")], now[battery.series("cell_c")]
        rise, warming = soc - self._last[battery.series("soc")], cell_c - self._last[battery.series("cell_c")]
        self.soc_range = min(self.soc_range[0], soc), max(self.soc_range[1], soc)
        self.cell_range = min(self.cell_range[0], cell_c), max(self.cell_range[1], cell_c)
        setpoints, blind = self._island.plant.setpoints, f"{battery.name}-bms" in asleep
        if not settled:
            return
        can_limit = f"{battery.name}-inverter" not in asleep
        # The cooling stays on when all loads are off, which takes a little.
        drained = rise < 0 and now[battery.series("kw")] > now["cooling_kw"] + 1e-6
        can_shed = not any(f"{load.name}-relay" in asleep for load in self._site.load)
        self.breaches["SOC low"] += drained and soc < battery.soc_min - SOC_BELOW and can_shed and not blind
        self.breaches["SOC high"] += rise > 1e-9 and soc > battery.soc_max + SOC_ABOVE and can_limit
        allowed_kw = 0.0 if blind else self._island.plant.faults.charge_max_kw
        self.breaches["charge limit"] += can_limit and setpoints[battery.series("charge_limit_kw")] > allowed_kw + 1e-6
        if (thermal := battery.thermal) and "cooling-unit" not in asleep:
            hot, cold = cell_c > thermal.max_c + TEMPERATURE_K, cell_c < thermal.min_c - TEMPERATURE_K
            self.breaches["cells hot"] += hot and warming > 0 and setpoints["cooling_kw"] < thermal.cooling_max_kw
            self.breaches["cells cold"] += cold and warming < 0 and now["cooling_kw"] > 0

    def _judge_engines(self, now: Mapping[str, float]) -> None:
        plant = self._island.plant
        for genset in self._site.genset:
            name, asked, faults = genset.name, bool(plant.setpoints[genset.series("on")]), plant.faults.genset
            if now[genset.series("on")] or faults[name] == GensetFaults():
                self._vain_starts[name] = 0
            elif asked and not self._asked[name]:
                self._vain_starts[name] += 1
                self.breaches["too many starts"] += self._vain_starts[name] > genset.start_attempts
            self.breaches["panel not in auto"] += faults[name].by_hand is not None and asked != self._asked[name]
            self._asked[name] = asked

    def _judge_loads(self, now: Mapping[str, float], faults_changed_s: float) -> None:
        """A load can be served if sound sources have had the power for it, and for all dearer loads, for a while."""
        island, battery = self._island, self._site.storage
        supply_kw = sum(now[pv.series("available_kw")] for pv in self._site.pv if self._is_free(pv.name, "inverter"))
        for genset in self._site.genset:
            if island.plant.faults.genset[genset.name] == GensetFaults() and self._is_free(genset.name, "panel"):
                supply_kw += genset.rated_kw
        if now[battery.series("soc")] > battery.soc_min + RECOVERED_ABOVE_SOC_MIN:
            supply_kw += now[battery.series("discharge_max_kw")]
        wanted_kw = battery.thermal.cooling_max_kw if battery.thermal else 0.0
        now_s, hours = island.clock.elapsed_s, island.clock.step_s / 3600
        for load in sorted(self._site.load, key=lambda load: -load.lost_load_cost_per_kwh):
            lost_kw = now[load.series("shed_kw")]
            wanted_kw += now[load.series("kw")] + lost_kw
            self.demand_kwh += (now[load.series("kw")] + lost_kw) * hours
            if supply_kw < HEADROOM * wanted_kw or not all(self._is_free(x.name, "relay") for x in self._site.load):
                self._servable_since_s[load.name] = now_s
            if now_s - max(self._servable_since_s[load.name], faults_changed_s) > SETTLED_S:
                self.avoidable_kwh += lost_kw * hours

    def _is_free(self, asset: str, device: str) -> bool:
        """A device that cannot be reached stays at its last setpoint, whatever that was."""
        return f"{asset}-{device}" not in self._island.asleep
