"""Where the vendors' inverter/chargers differ. The facts are those of their manuals and register lists."""

from collections.abc import Iterable, Sequence

from drivers.device import Device
from optimizer.assets import Pv
from optimizer.system import System
from simulator.faults import GensetFaults
from simulator.realistic.gensets import SwitchedGenset
from simulator.realistic.start_stop import StartStopRule

# An installer leaves the energy manager its band: the plant's own rule starts below it, and charges by so much.
BACKSTOP_BELOW_BAND, LOWEST_BACKSTOP_SOC, BACKSTOP_RISE = 0.1, 0.05, 0.3


class Vendor:
    """An inverter of no particular make. It has no rule of its own, and its charge limit is on the AC side."""

    profiles: tuple[str, ...] = ()  # how the names of its built-in profiles begin
    has_solar_chargers = False  # an array that its devices read is DC-coupled, unless the site file says otherwise
    ac_limit_holds_pv = False  # whether its AC charge limit also holds back the charging from AC-coupled PV
    ac_limit_is_current = False  # whether that limit is on the current into the battery, after the charger's loss

    def __init__(self, devices: Sequence[Device] = ()) -> None:
        self._devices = [device for device in devices if device.profile.startswith(self.profiles)]
        self._read_as_dc = {name for one in devices for name, sensor in one.readings.items() if sensor.coupling == "dc"}
        limits = (lever for one in devices for lever in one.setpoints.values() if lever.quantity == "charge_limit_kw")
        self.limit_holds_dc_pv = bool(self.profiles) or all(lever.holds_back_dc_pv for lever in limits)

    def own_rule(self, system: System) -> StartStopRule | None:
        """As an installer leaves it beside an energy manager."""
        if not (self.profiles and system.genset):
            return None
        start_soc = max(system.storage.soc_min - BACKSTOP_BELOW_BAND, LOWEST_BACKSTOP_SOC)
        return StartStopRule(start_soc, min(start_soc + BACKSTOP_RISE, system.storage.soc_max))

    def is_dc(self, pv: Pv) -> bool:
        """As the site file says, or else as the devices that read the array suggest."""
        if pv.coupling:
            return pv.coupling == "dc"
        own = self.has_solar_chargers and any(pv.series("kw") in device.readings for device in self._devices)
        return own or not self._read_as_dc.isdisjoint((pv.series("kw"), pv.series("held_back")))

    def request(self, genset: SwitchedGenset, *, manual: bool, automatic: bool) -> bool:
        """Whether the engine is asked to run. Withdrawing a manual start leaves an automatic one in force."""
        return manual or automatic

    def codes(self, genset: SwitchedGenset, faults: GensetFaults) -> dict[int, int]:
        """The raw state codes of a genset, by their register."""
        return {}


class Victron(Vendor):
    """A Multi or Quattro under a GX device with DVCC."""

    profiles = ("victron-",)
    has_solar_chargers = True
    STATE, ERROR, UNDETECTED = 3506, 3507, 3508
    UNDETECTED_AFTER_S = 300.0

    def codes(self, genset: SwitchedGenset, faults: GensetFaults) -> dict[int, int]:
        """The state is that of the GX's own sequence, whatever the engine does."""
        error = 2 if faults.tripped else 1 if faults.by_hand is not None else 0
        if error:
            state = 10
        elif genset.asked_for_s:
            state = 1 if genset.connected or genset.asked_for_s > genset.connect_s else 2
        else:
            state = 3 if genset.running else 0
        undetected = genset.asked_for_s > self.UNDETECTED_AFTER_S and not genset.connected
        return {self.STATE: state, self.ERROR: error, self.UNDETECTED: 2 if undetected else 0}


class SunnyIsland(Vendor):
    """All its charging passes the inverter. After every stop, the genset is locked for the minimum stop time."""

    profiles = ("sma-sunny-island",)
    ac_limit_holds_pv = True
    STATE = 30917
    MINIMUM_STOP_S = 900.0

    def __init__(self, devices: Sequence[Device] = ()) -> None:
        super().__init__(devices)
        self._manual: set[str] = set()

    def request(self, genset: SwitchedGenset, *, manual: bool, automatic: bool) -> bool:
        """A manual stop also ends an automatic run, and skips the cool-down. A start waits for the lock to end."""
        name = genset.spec.name
        if not any(genset.spec.series("on") in device.setpoints for device in self._devices):
            return manual or automatic  # its panel is started directly
        if name in self._manual and not manual:
            genset.halt()
        self._manual = self._manual | {name} if manual else self._manual - {name}
        return (manual or automatic) and not self._is_locked(genset)

    def codes(self, genset: SwitchedGenset, faults: GensetFaults) -> dict[int, int]:
        if faults.tripped:
            state = 1392
        elif genset.connected:
            state = 1791
        elif genset.running:
            state = 1789 if genset.selected else 1794
        elif genset.asked_for_s:
            state = 1787
        else:
            state = 1795 if self._is_locked(genset) else 303
        return {self.STATE: state}

    def _is_locked(self, genset: SwitchedGenset) -> bool:
        return not genset.running and genset.stopped_for_s < self.MINIMUM_STOP_S


class Deye(Vendor):
    """A hybrid inverter, with the arrays on its own trackers and the genset on its GEN port."""

    profiles = ("deye-",)
    ac_limit_is_current = True
    has_solar_chargers = True


def vendor_of(system: System, devices: Iterable[Device]) -> Vendor:
    """The make of the first battery's inverter, by the devices that serve that battery."""
    devices, prefix = list(devices), system.storage.series("")
    serving = [one.profile for one in devices if any(name.startswith(prefix) for name in one.readings | one.setpoints)]
    makes = (make for make in (SunnyIsland, Deye, Victron) if any(name.startswith(make.profiles) for name in serving))
    return next(makes, Vendor)(devices)
