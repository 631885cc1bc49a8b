"""Whether the bus is live, and why it went dead.

A dead bus and a village that draws nothing both read 0 kW. A voltage or a frequency tells them apart. Where there is
only power, a live inverter shows by what it draws while it idles, and a dead one by a demand that vanished at once.
"""

from collections.abc import Iterable

from optimizer.assets import Asset
from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import Blackout, BlackoutCause
from service.estimation.battery import has_flat_voltage, is_surely_unable, looks_flat
from service.estimation.observation import Observation
from service.estimation.timers import SlidingMax, SlidingMedian, Timer

LIVE_V, LIVE_HZ = 80.0, 20.0
RETURN_DELAY_S = 2.0
MEMORY_S = 15.0  # of what flowed before a collapse, beyond the meters' period
IDLE, IDLE_S = 0.002, 7.0  # of the rating, and over how long: real inverters idle at more
# Of the power of PV that may be DC-coupled. Sun that passes the inverter loses more, and two meters differ by less.
CONVERSION_LOSS = 0.03
COLLAPSE = 2.5  # times the meters' noise: a smaller demand may well end by itself
NEAR_LIMIT = 0.9
NOMINAL_HZ, UNDER_FREQUENCY = (50.0, 60.0), 0.97  # a governor holds more at full load


class BusEstimator:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._system, self._equipment = system, equipment
        self.live: bool | None = None
        self.blackout: Blackout | None = None
        self.looks_dead = False  # in this cycle, which may not yet have lasted
        self.had_demand = False  # when it was last seen live
        # A demand has vanished while gridhelm was not running, or while DC solar hid whether the inverter idles.
        self._demand_missing = False
        self._idled, self._idling = False, Timer()  # when it was last seen live
        self.frequency_sag = 0.0
        self._nominal_hz: float | None = None
        self._dead, self._back = Timer(), Timer()
        self._idles_when_dead = False
        memory_s = MEMORY_S + equipment.meter_period_s
        self._battery_kw, self._genset_kw = SlidingMax(memory_s), SlidingMax(memory_s)
        self._sources_kw, self._switched_off = SlidingMax(memory_s), SlidingMax(memory_s + equipment.latency_s)
        self._recent_idle_kw = SlidingMedian(IDLE_S)
        self._idle_kw: float | None = None
        self._switched_on: set[str] = set()
        self._overloaded, self._able, self._sagged = (SlidingMax(memory_s) for _ in range(3))  # each 0 or 1

    def resume(self, had_demand: bool) -> None:
        """Take up `had_demand` from before a restart."""
        if not self.live:
            self.had_demand = self._demand_missing = had_demand

    def update(self, seen: Observation, expected_kw: float, genset_capacity_kw: float) -> None:
        """The loads that are switched on drew `expected_kw` a moment ago. The capacity is that of connected gensets."""
        were_on, self._switched_on = (
            self._switched_on,
            {load.name for load in filter(seen.is_switched_on, self._system.load)},
        )
        self._switched_off.add(bool(were_on - self._switched_on), seen.now_s)
        self._idle_kw = self._recent_idle_kw.add(self._inverter_kw(seen), seen.now_s)
        self.frequency_sag = self._sag(seen)
        evidence = self._evidence(seen, expected_kw)
        self.looks_dead = evidence is False
        dead = self._dead.lasted(self.looks_dead, seen.now_s, self._system.protection.blackout_delay_s)
        if dead and self.blackout is None:
            on_genset = (self._genset_kw.value or 0.0) > seen.noise_kw
            by_power_alone = not _voltages(seen, [self._system.storage])
            self.live, self.blackout = (
                False,
                Blackout(seen.now_s, self._cause(seen, on_genset), by_power_alone, on_genset),
            )
            self._idles_when_dead = self._idles(seen)
        if self._back.lasted(evidence is True, seen.now_s, RETURN_DELAY_S if self.blackout else 0.0):
            self.live, self.blackout, self._demand_missing, self._idles_when_dead = True, None, False, False
            self.had_demand = expected_kw > COLLAPSE * seen.noise_kw * (1 if self.had_demand else 2)
            idles = self._idles(seen) and (self._inverter_kw(seen) or 0.0) < seen.working_kw
            at_rest = not _any_flows(seen, [*self._system.load, *self._system.generators, *self._system.supplies])
            self._idled = self._idling.lasted(idles and at_rest and not self.had_demand, seen.now_s, MEMORY_S)
            self._remember(seen, genset_capacity_kw)

    def _sag(self, seen: Observation) -> float:
        """Only an engine slows under load. The nominal frequency is the one that the bus was last seen near."""
        system = self._system
        readings = (seen.measured(asset, "frequency_hz") or 0.0 for asset in (system.storage, *system.load))
        frequency_hz = next((hz for hz in readings if hz > LIVE_HZ), None)
        if frequency_hz is None:
            return 0.0
        self._nominal_hz = next((hz for hz in NOMINAL_HZ if abs(frequency_hz - hz) < 1), self._nominal_hz)
        on_gensets = not seen.on_grid and any(seen.values.get(genset.series("on")) for genset in system.genset)
        if self._nominal_hz and on_gensets and frequency_hz < UNDER_FREQUENCY * self._nominal_hz:
            return 1 - frequency_hz / self._nominal_hz
        return 0.0

    def _evidence(self, seen: Observation, expected_kw: float) -> bool | None:
        """True if something shows the bus live just now, False if it looks dead, and None if nothing tells."""
        system = self._system
        loads = [load for load in system.load if seen.is_switched_on(load)]
        if _any_flows(seen, system.load) or any(_voltages(seen, [system.storage, *system.load, *system.renewables])):
            return True
        if _voltages(seen, [system.storage]) and not seen.battery_discharges:
            return False  # a genset may be charging through an inverter whose output is off
        ac_coupled = [source for source in system.renewables if source.name not in self._equipment.hybrid_pv]
        if _any_flows(seen, [*ac_coupled, *system.genset, *system.supplies]) or self._inverter_works(seen):
            return True
        if _voltages(seen, loads):
            return False
        return True if seen.on_grid else self._by_power_alone(seen, bool(loads), expected_kw)

    def _by_power_alone(self, seen: Observation, has_load: bool, expected_kw: float) -> bool | None:
        """No meter shows any power on the bus."""
        inverter_kw = self._inverter_kw(seen)
        if inverter_kw is None:
            heard = all(seen.measured(load) is not None for load in self._system.load if seen.is_switched_on(load))
            if not heard or (not self.looks_dead and expected_kw <= COLLAPSE * seen.noise_kw):
                return None
        collapsed = has_load and self._has_collapsed(seen, expected_kw)
        distressed = looks_flat(seen) or bool(seen.battery("overload") or self._overloaded.value)
        if self._idles(seen) and not self._idles_when_dead:
            tripped = collapsed and distressed and self.blackout is None  # an inverter in a fault may go on idling
            return not tripped
        engines_stand = all(seen.values.get(genset.series("on")) == 0 for genset in self._system.genset)
        no_source = engines_stand and seen.battery("discharge_max_kw") == 0
        no_voltage = seen.daylight and bool(_voltages(seen, self._system.pv))
        if self.blackout or self.looks_dead or no_source or no_voltage:
            return False
        self._demand_missing = has_load and (self._demand_missing or collapsed)
        if self._hybrid_kw(seen) > seen.working_kw and not distressed and (self._battery_kw.value or 0.0) <= 0:
            return None  # a battery that charges does not cut off
        if self._demand_missing or (has_load and self.live is None and distressed):
            return False
        stopped_idling = self._idled and abs(self._idle_kw or 0.0) < IDLE * self._system.storage.discharge_max_kw / 2
        return False if stopped_idling and all(seen.measured(pv) is not None for pv in self._system.pv) else None

    def _has_collapsed(self, seen: Observation, expected_kw: float) -> bool:
        """Whether a demand has vanished. Meters that the bus feeds fall silent with it, so the sources count too."""
        system, least_kw = self._system, COLLAPSE * seen.noise_kw
        if any(seen.values.get(g.series("on")) and seen.measured(g) is None for g in system.genset):
            sources_heard = False
        else:
            sources_heard = all(seen.measured(source) is not None for source in system.renewables)
        loads = [load for load in system.load if seen.is_switched_on(load)]
        if all(seen.measured(load) is not None for load in loads):
            return expected_kw > least_kw
        gave_kw = (self._sources_kw.value if sources_heard else self._battery_kw.value) or 0.0
        return (gave_kw > seen.working_kw and not self._switched_off.value) or (
            sources_heard and expected_kw > least_kw
        )

    def _hybrid_kw(self, seen: Observation) -> float:
        """The power of the PV that may be DC-coupled."""
        return sum(seen.measured(pv) or 0.0 for pv in self._system.pv if pv.name in self._equipment.hybrid_pv)

    def _inverter_kw(self, seen: Observation) -> float | None:
        """What the battery, the sun and the wind give together. With no load, that is what the inverter uses itself."""
        if (battery_kw := seen.measured(self._system.storage)) is None:
            return None
        return battery_kw + sum(seen.measured(source) or 0.0 for source in self._system.renewables)

    def _inverter_works(self, seen: Observation) -> bool:
        """Whether power passes between the battery and the bus. PV that is not heard may be charging on the DC side."""
        given_kw = self._inverter_kw(seen) or 0.0
        sun_heard = all(seen.measured(pv) is not None for pv in self._system.pv)
        least_kw = seen.working_kw + 2 * CONVERSION_LOSS * self._hybrid_kw(seen)
        return (abs(given_kw) if sun_heard else given_kw) > least_kw

    def _idles(self, seen: Observation) -> bool:
        """An idle inverter draws little more than a meter's noise, so several samples decide."""
        least_kw = IDLE * self._system.storage.discharge_max_kw + CONVERSION_LOSS * self._hybrid_kw(seen)
        smoothed = self._idle_kw is not None and abs(self._idle_kw) < seen.working_kw
        return ((self._idle_kw if smoothed else self._inverter_kw(seen)) or 0.0) > least_kw

    def _remember(self, seen: Observation, genset_capacity_kw: float) -> None:
        """Note what the sources do while the bus is live. Meters are late, so a cloud counts before it is seen."""
        system, battery_kw = self._system, seen.battery("kw") or 0.0
        limit_kw = system.storage.discharge_max_kw
        if bms_kw := seen.battery("discharge_max_kw"):
            limit_kw = min(limit_kw, bms_kw)
        if (served_kw := seen.total_kw(system.load)) is None:  # less what the inverter may lose of it
            losses_kw = 2 * CONVERSION_LOSS * abs(battery_kw)
            served_kw = (seen.total_kw([system.storage, *system.generators, *system.supplies]) or 0.0) - losses_kw
        exposed_kw = served_kw - genset_capacity_kw
        overloaded = battery_kw > NEAR_LIMIT * limit_kw or (exposed_kw > limit_kw and not seen.on_grid)
        self._overloaded.add(overloaded or bool(seen.battery("overload")), seen.now_s)
        self._battery_kw.add(battery_kw, seen.now_s)
        self._sources_kw.add(served_kw, seen.now_s)
        self._genset_kw.add(seen.total_kw(system.genset) or 0.0, seen.now_s)
        self._sagged.add(has_flat_voltage(seen), seen.now_s)
        self._able.add(not is_surely_unable(seen), seen.now_s)

    def _cause(self, seen: Observation, had_genset: bool) -> BlackoutCause:
        if self._sagged.value or has_flat_voltage(seen):  # a flat battery gives way at its hardest moment
            return BlackoutCause.CUT_OFF
        if self._overloaded.value or seen.battery("overload"):
            return BlackoutCause.OVERLOAD
        if self._battery_kw.value is None:  # it has been dark since the start
            return BlackoutCause.CUT_OFF if is_surely_unable(seen) else BlackoutCause.UNKNOWN
        if self._battery_kw.value > seen.working_kw or (had_genset and self._able.value):
            return BlackoutCause.CUT_OFF
        if had_genset:
            return BlackoutCause.GENSET_LOST
        return BlackoutCause.CUT_OFF if self._battery_kw.value > 0 else BlackoutCause.UNKNOWN


def _any_flows(seen: Observation, assets: Iterable[Asset]) -> bool:
    return any(abs(seen.measured(asset) or 0.0) > seen.noise_kw for asset in assets)


def _voltages(seen: Observation, assets: Iterable[Asset]) -> list[bool]:
    """For each fresh reading of an AC voltage or a frequency at these assets, whether it shows a live bus."""
    found = []
    for asset in assets:
        voltage = "ac_voltage_v" if asset is seen.system.storage else "voltage_v"
        for quantity, least in ((voltage, LIVE_V), ("frequency_hz", LIVE_HZ)):
            if (value := seen.measured(asset, quantity)) is not None:
                found.append(value > least)
    return found
