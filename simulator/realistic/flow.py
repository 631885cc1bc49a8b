"""The realistic plant's powers at one moment, and the true readings that follow from them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from optimizer.assets.renewable import Renewable
from optimizer.system import System
from simulator.realistic.gensets import SwitchedGenset

BUS_V, BUS_HZ = 230.0, 50.0
NEGLIGIBLE_KW = 1e-6


@dataclass(slots=True)
class Flow:
    """The powers while nothing trips, but for those that gensets and supplies hold themselves. By default, all dark."""

    live: bool = False
    drawn_kw: dict[str, float] = field(default_factory=dict)  # from the AC bus, by series: loads, cooling and heater
    renewable_kw: dict[str, float] = field(default_factory=dict)  # into the AC bus, by name
    battery_kw: float = 0.0  # the inverter's, on its AC side
    inverter_dc_kw: float = 0.0
    battery_dc_kw: float = 0.0
    dc_sun_kw: dict[str, float] = field(default_factory=dict)  # by name
    dc_loads_kw: dict[str, float] = field(default_factory=dict)  # by the series of the whole load
    ac_lacking_kw: float = 0.0  # what is drawn from the AC bus, less what PV and wind offer there
    lacking_kw: float = 0.0  # the same for both buses together
    room_kw: float = 0.0  # how much more the bank could take, if no setpoint held it back
    inverter_loading: float = 0.0
    source_loading: float = 0.0  # of the gensets and the grid together, when the inverter cannot help them
    volts: float = 0.0
    hertz: float = 0.0

    @property
    def given_kw(self) -> dict[str, float]:
        """By name, the power of each PV and wind that is working."""
        return self.renewable_kw | self.dc_sun_kw

    def readings(
        self,
        system: System,
        renewables: Sequence[Renewable],
        gensets: Iterable[SwitchedGenset],
        conditions: Mapping[str, float],
    ) -> dict[str, float]:
        """The battery's `kw` is the power that balances the others, so the inverter's loss is booked on it."""
        battery, given, volts, hertz = system.storage.series, self.given_kw, self.volts, self.hertz
        now = {
            "bus_live": float(self.live),
            "curtailed_kw": 0.0,
            battery("kw"): self.battery_kw + sum(self.dc_loads_kw.values()) - sum(self.dc_sun_kw.values()),
            battery("dc_kw"): self.battery_dc_kw,
            battery("ac_voltage_v"): volts,
            battery("frequency_hz"): hertz,
        }
        for load in system.load:
            series, power = load.series, load.series("kw")
            now[series("dc_kw")] = dc_kw = self.dc_loads_kw.get(power, 0.0)
            now[power] = served_kw = self.drawn_kw.get(power, 0.0) + dc_kw
            now[series("shed_kw")] = max(conditions[power] - served_kw, 0.0)
            now[series("voltage_v")], now[series("frequency_hz")] = volts, hertz
        for one in renewables:
            name, series, power = one.name, one.series, one.series("kw")
            now[power] = given_kw = given.get(name, 0.0)
            now[series("dc_kw")] = self.dc_sun_kw.get(name, 0.0)
            now[series("available_kw")] = available_kw = min(conditions[power], one.rated_kw)
            now[series("held_back")] = float(name in given and available_kw - given_kw > NEGLIGIBLE_KW)
            now[series("voltage_v")], now[series("frequency_hz")] = volts, hertz
            now["curtailed_kw"] += available_kw - given_kw
        for genset in gensets:
            series, unloaded = genset.spec.series, (BUS_V, BUS_HZ) if genset.running else (0.0, 0.0)
            now[series("voltage_v")], now[series("frequency_hz")] = (volts, hertz) if genset.connected else unloaded
        return now
