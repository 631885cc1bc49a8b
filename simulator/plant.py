"""The island's power balance: what happens under given weather, demand and setpoints."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from optimizer.assets import Genset
from optimizer.system import System
from simulator.battery import SimulatedBattery
from simulator.faults import Faults, GensetFaults

START_DELAY_S = 30.0
# An installer sets the inverter's own cut-off below the band that the energy manager keeps.
CUT_OFF_BELOW_BAND = 0.05


@dataclass
class Totals:
    fuel_l: float = 0.0
    genset_kwh: float = 0.0
    genset_starts: int = 0
    genset_hours: float = 0.0
    unserved_kwh: float = 0.0
    curtailed_kwh: float = 0.0


@dataclass
class _Engine:
    spec: Genset
    asked_for_s: float = 0.0
    released_for_s: float = 0.0
    will_fire: bool = True
    running: bool = False
    power_kw: float = 0.0

    def obey(self, asked: bool, seconds: float, start_delay_s: float, faults: GensetFaults) -> bool:
        """Whether the engine runs after so long with the remote start request on or off."""
        asked = asked and faults.by_hand is None
        if asked and self.asked_for_s == 0 and not self.running:
            self.will_fire = faults.failing_starts == 0
            faults.failing_starts -= not self.will_fire
        self.asked_for_s = self.asked_for_s + seconds if asked else 0.0
        self.released_for_s = 0.0 if asked else self.released_for_s + seconds
        if faults.tripped or faults.out_of_fuel:
            self.will_fire = False  # until it is asked afresh
            return False
        if faults.by_hand is not None:
            return faults.by_hand
        if self.running:
            return self.released_for_s <= faults.slow_stop_s
        return self.will_fire and self.asked_for_s > start_delay_s + faults.slow_start_s

    def move_towards(self, limit_kw: float, most_kw: float) -> float:
        """Move the power towards a limit, by no more than `most_kw`. Returns how far it went."""
        change = min(max(limit_kw - self.power_kw, -most_kw), most_kw) if self.running else 0.0
        self.power_kw += change
        return abs(change)


class Plant:
    """The battery inverter forms the grid and takes what is left, within its limits.

    Past them, the frequency moves. In a surplus, gensets fall back to their minimum load and then PV is
    curtailed. In a deficit, running gensets pick up, then the cooling stops, and then load is lost.
    A genset whose power is never set gives all that the bus takes, so the charge limit loads it.
    """

    def __init__(self, system: System, *, whole_intervals: bool = False) -> None:
        """A backtest takes `whole_intervals`: gensets run for all of a step, and the battery ends at its band."""
        self.system, spec = system, system.storage
        self._start_delay_s = 0.0 if whole_intervals else START_DELAY_S
        widest = max(spec.soc_min - CUT_OFF_BELOW_BAND, 0.0), 1.0
        self.battery = SimulatedBattery(spec, (spec.soc_min, spec.soc_max) if whole_intervals else widest)
        self._engines = [_Engine(genset) for genset in system.genset]
        self.totals = Totals()
        self.faults = Faults()
        self.readings: dict[str, float] = {}
        self._by_thermostat = False
        # As the devices come from the factory.
        self.setpoints = {spec.series("charge_limit_kw"): spec.charge_max_kw, "cooling_kw": 0.0}
        self.setpoints |= {pv.series("limit_kw"): pv.rated_kw for pv in system.pv}
        self.setpoints |= {load.series("on"): 1.0 for load in system.load}
        for genset in system.genset:
            self.setpoints |= {genset.series("on"): 0.0, genset.series("kw"): genset.rated_kw}
        if spec.thermal:
            self.setpoints["cooling_c"] = (spec.thermal.min_c + spec.thermal.max_c) / 2

    def fit(self, levers: Collection[str]) -> None:
        """Name the setpoints that the devices take. Without `cooling_kw`, the cooling follows `cooling_c`."""
        self._by_thermostat = "cooling_kw" not in levers

    def step(self, seconds: float, conditions: Mapping[str, float]) -> None:
        """`conditions` holds each load's demand, each PV's available power, `ambient_c` and the irradiance."""
        system, spec = self.system, self.system.storage
        demand = {load.name: conditions[load.series("kw")] for load in system.load}
        connected = {load.name: demand[load.name] * bool(self.setpoints[load.series("on")]) for load in system.load}
        available = {pv.name: min(conditions[pv.series("kw")], pv.rated_kw) for pv in system.pv}
        solar = {pv.name: min(available[pv.name], self.setpoints[pv.series("limit_kw")]) for pv in system.pv}
        cooling_kw = self._cooling_kw(seconds, conditions["ambient_c"])
        for engine in self._engines:
            self._govern(engine, seconds)

        bms_take_kw, give_kw = self._limits_kw(seconds)
        take_kw = min(bms_take_kw, self.setpoints[spec.series("charge_limit_kw")])
        left_kw = sum(connected.values()) + cooling_kw - sum(solar.values()) - sum(e.power_kw for e in self._engines)
        battery_kw = min(max(left_kw, -take_kw), give_kw)
        surplus_kw, deficit_kw = max(battery_kw - left_kw, 0.0), max(left_kw - battery_kw, 0.0)
        for engine in self._engines:
            surplus_kw -= engine.move_towards(engine.spec.min_kw, surplus_kw)
            deficit_kw -= engine.move_towards(engine.spec.rated_kw, deficit_kw)
        solar, dumped_kw = _cut(solar, surplus_kw)  # an engine's minimum load can exceed all demand
        cooling_kw, deficit_kw = max(cooling_kw - deficit_kw, 0.0), max(deficit_kw - cooling_kw, 0.0)
        served, _ = _cut(connected, deficit_kw)
        self.battery.step(seconds, battery_kw, cooling_kw, conditions["ambient_c"])

        hours = seconds / 3600
        self.totals.unserved_kwh += (deficit_kw + (sum(demand.values()) - sum(connected.values()))) * hours
        curtailed_kw = sum(available.values()) - sum(solar.values()) + dumped_kw
        self.totals.curtailed_kwh += curtailed_kw * hours
        self.readings = {
            "ambient_c": conditions["ambient_c"],
            "irradiance_w_m2": conditions["irradiance_w_m2"],
            "cooling_kw": cooling_kw,
            spec.series("kw"): battery_kw,
            "curtailed_kw": curtailed_kw,
            **self.states(),
            spec.series("charge_max_kw"): bms_take_kw,
            spec.series("discharge_max_kw"): give_kw,
        }
        for load in system.load:
            self.readings[load.series("kw")] = served[load.name]
            self.readings[load.series("shed_kw")] = demand[load.name] - served[load.name]
            self.readings[load.series("on")] = float(bool(self.setpoints[load.series("on")]))
        for pv in system.pv:
            self.readings[pv.series("kw")] = solar[pv.name]
            self.readings[pv.series("available_kw")] = available[pv.name]
        for engine in self._engines:
            self._meter(engine, hours)

    def states(self) -> dict[str, float]:
        """What carries over from one step to the next."""
        spec, battery = self.system.storage, self.battery
        states = {spec.series("soc"): battery.soc, spec.series("cell_c"): battery.cell_c}
        states[spec.series("enclosure_c")] = battery.enclosure_c
        return states | {engine.spec.series("on"): float(engine.running) for engine in self._engines}

    def bms_limits(self, seconds: float) -> dict[str, float]:
        names = (self.system.storage.series(quantity) for quantity in ("charge_max_kw", "discharge_max_kw"))
        return dict(zip(names, self._limits_kw(seconds), strict=True))

    def _limits_kw(self, seconds: float) -> tuple[float, float]:
        take_kw, give_kw = self.battery.limits_kw(seconds)
        return min(take_kw, self.faults.charge_max_kw), min(give_kw, self.faults.discharge_max_kw)

    def _cooling_kw(self, seconds: float, ambient_c: float) -> float:
        thermal = self.system.storage.thermal
        if thermal is None:
            return 0.0
        if self._by_thermostat:
            return self.battery.thermostat_kw(thermal, self.setpoints["cooling_c"], seconds, ambient_c)
        return min(self.setpoints["cooling_kw"], thermal.cooling_max_kw)

    def _govern(self, engine: _Engine, seconds: float) -> None:
        spec = engine.spec
        asked = bool(self.setpoints[spec.series("on")])
        running = engine.obey(asked, seconds, self._start_delay_s, self.faults.genset[spec.name])
        self.totals.genset_starts += running and not engine.running
        engine.running = running
        engine.power_kw = min(max(self.setpoints[spec.series("kw")], spec.min_kw), spec.rated_kw) * running

    def _meter(self, engine: _Engine, hours: float) -> None:
        spec, running_h = engine.spec, hours * engine.running
        self.readings[spec.series("kw")] = engine.power_kw
        self.readings[spec.series("auto")] = float(self.faults.genset[spec.name].by_hand is None)
        self.readings[spec.series("fault")] = float(self.faults.genset[spec.name].tripped)
        self.totals.genset_hours += running_h
        self.totals.genset_kwh += engine.power_kw * running_h
        self.totals.fuel_l += (spec.idle_fuel_l_per_hour + spec.fuel_l_per_kwh * engine.power_kw) * running_h


def _cut(powers: dict[str, float], by_kw: float) -> tuple[dict[str, float], float]:
    """Reduce the powers in proportion. Returns them, and what was left to cut when they reached zero."""
    total = sum(powers.values())
    if by_kw >= total:
        return dict.fromkeys(powers, 0.0), by_kw - total
    return {name: power * (1 - by_kw / total) for name, power in powers.items()}, 0.0
