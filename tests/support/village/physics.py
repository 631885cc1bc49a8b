"""A mini-grid that shares no code with `simulator`, so that the two cannot share a mistake.

An inverter/charger forms the bus from a 16-cell LFP bank, and passes a genset through once it has watched it for a
while. Powers are in kW on the AC side, unless named DC.
"""

import math
from dataclasses import dataclass, field

import numpy as np

CELLS = 16
OCV_SOC = (0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.5, 0.9, 0.98, 1.0)
OCV_V = (2.7, 2.9, 3.03, 3.13, 3.2, 3.25, 3.29, 3.34, 3.38, 3.47)
CUT_OFF_V, RESTART_V = 2.9, 3.2  # of a cell
SAG_V = 0.15  # of a cell, at 1 C
EFFICIENCY, IDLE = 0.95, 0.005  # the idle draw is a share of the inverter's rating


@dataclass
class Feeder:
    demand_kw: float
    closed: bool = True
    cold_factor: float = 1.3  # after ten minutes off. It decays in about five
    cold: float = 0.0
    kw: float = 0.0

    @property
    def drawn_kw(self):
        return self.demand_kw * (1 + (self.cold_factor - 1) * self.cold) if self.closed else 0.0

    def advance(self, seconds, live):
        self.kw = self.drawn_kw if live else 0.0
        self.cold = self.cold * math.exp(-seconds / 150) if live and self.closed else min(self.cold + seconds / 600, 1)


@dataclass
class Overload:
    """An inverse-time trip: after `trip_s` at 30 % above the rating, and sooner at more."""

    trip_s: float
    heat: float = 0.0

    def trips(self, load, seconds):
        rate = (load**2 - 1) / (1.3**2 - 1) / self.trip_s if load > 1 else -1 / 60
        self.heat = max(self.heat + rate * seconds, 0.0)
        tripped = self.heat >= 1
        self.heat = 0.0 if tripped else self.heat
        return tripped


@dataclass
class Engine:
    capacity_kw: float
    crank_s: float = 6.0
    connect_s: float = 40.0
    cool_down_s: float = 30.0
    overload: Overload = field(default_factory=lambda: Overload(5.0))
    asked: bool = False
    by_hand: bool = False  # the panel is in manual, and the engine runs
    broken: bool = False
    running: bool = False
    connected: bool = False
    starts: int = 0
    kw: float = 0.0
    timer_s: float = 0.0
    cooled_s: float = 0.0

    def advance(self, seconds, may_connect):
        wanted = (self.asked or self.by_hand) and not self.broken
        self.timer_s = self.timer_s + seconds if wanted else 0.0
        self.cooled_s = 0.0 if wanted else self.cooled_s + seconds
        if wanted and not self.running and self.timer_s >= self.crank_s:
            self.running, self.starts, self.timer_s = True, self.starts + 1, 0.0
        elif self.broken or self.cooled_s >= self.cool_down_s:
            self.running = False
        self.connected = wanted and self.running and may_connect and self.timer_s >= self.connect_s

    def drop_off(self):
        """The inverter/charger rejects the sagging input, and watches it afresh."""
        self.connected, self.timer_s = False, 0.0


@dataclass
class Bank:
    capacity_kwh: float = 100.0
    inverter_kw: float = 30.0
    soc: float = 0.6
    soc_error: float = 0.0  # by so much the counted SOC is too high
    takes_kw: float = math.inf  # a limit that no register shows
    charge_limit_kw: float = math.inf  # DC, as set
    cell_c: float = 25.0
    overload: Overload = field(default_factory=lambda: Overload(10.0))
    flat: bool = False
    out: bool = False  # switched off for repair
    tripped_for_s: float = 0.0
    trips: int = 0
    kw: float = 0.0
    dc_kw: float = 0.0  # at the cells, positive when discharging

    @property
    def cell_v(self):
        return float(np.interp(self.soc, OCV_SOC, OCV_V)) - SAG_V * self.dc_kw / self.capacity_kwh

    @property
    def shown_percent(self):
        return round(100 * min(max(self.soc + self.soc_error, 0), 1))

    @property
    def inverts(self):
        return not (self.flat or self.out or self.tripped_for_s > 0)

    @property
    def room_kw(self):
        taper_kw = 8 * self.capacity_kwh * max(1 - self.soc, 0)
        return 0.0 if self.out else min(self.takes_kw, self.charge_limit_kw, taper_kw)

    def trip(self):
        """It tries again after 30 s, three times, and then waits for a source on its input."""
        self.trips += 1
        self.tripped_for_s = 30.0 if self.trips <= 3 else math.inf

    def advance(self, seconds, live, solar_kw):
        idle_kw = IDLE * self.inverter_kw if live and not self.out else 0.0
        self.dc_kw = (self.kw / EFFICIENCY if self.kw > 0 else self.kw * EFFICIENCY) + idle_kw - solar_kw
        self.soc = min(max(self.soc - self.dc_kw * seconds / 3600 / self.capacity_kwh, 0.0), 1.0)
        self.tripped_for_s = max(self.tripped_for_s - seconds, 0.0)
        self.flat = self.cell_v < (RESTART_V if self.flat else CUT_OFF_V)


@dataclass
class Solar:
    rated_kw: float = 40.0
    sun_kw: float = 0.0
    dc_coupled: bool = False
    limit_kw: float = math.inf
    reconnect_s: float = 60.0  # an AC-coupled inverter waits so long after the bus is back
    kw: float = 0.0


@dataclass
class Village:
    feeders: dict[str, Feeder]
    engines: dict[str, Engine]
    bank: Bank = field(default_factory=Bank)
    solar: Solar = field(default_factory=Solar)
    changeover: bool = False  # only one engine is connected at a time
    volts: float = 230.0
    hertz: float = 50.0
    live: bool = True
    live_for_s: float = 3600.0
    elapsed_s: float = 0.0
    dark_s: float = 0.0
    blackouts: int = 0

    @property
    def load_kw(self):
        return sum(feeder.kw for feeder in self.feeders.values())

    @property
    def genset_kw(self):
        return sum(engine.kw for engine in self.engines.values())

    @property
    def served(self):
        return {name for name, feeder in self.feeders.items() if feeder.closed and self.live}

    def advance(self, seconds):
        engines = self.engines.values()
        for engine in engines:
            taken = self.changeover and any(other.connected for other in engines if other is not engine)
            engine.advance(seconds, may_connect=not taken)
        connected = [engine for engine in engines if engine.connected]
        if connected:
            self.bank.tripped_for_s, self.bank.trips = 0.0, 0
        if connected and not self._pass_through(connected, seconds):
            for engine in connected:
                engine.drop_off()
            connected = []
        was_live, self.live = self.live, bool(connected) or self._invert(seconds)
        for engine in engines:
            engine.kw = engine.kw if engine.connected else 0.0
        if not self.live:
            self.bank.kw = 0.0
            self.solar.kw = min(self._offered_kw(dc=True), self.bank.room_kw)
        for feeder in self.feeders.values():
            feeder.advance(seconds, self.live)
        self.bank.advance(seconds, self.live, self.solar.kw if self.solar.dc_coupled else 0.0)
        self.elapsed_s += seconds
        self.live_for_s = self.live_for_s + seconds if self.live else 0.0
        self.dark_s += 0.0 if self.live else seconds
        self.blackouts += was_live and not self.live

    def _offered_kw(self, *, dc):
        solar = self.solar
        there = solar.dc_coupled == dc and (dc or self.live_for_s >= solar.reconnect_s)
        return min(solar.sun_kw, solar.limit_kw) if there else 0.0

    def _pass_through(self, connected, seconds):
        """The gensets set the frequency, so nothing but its own limit holds AC-coupled PV back."""
        bank, capacity_kw = self.bank, sum(engine.capacity_kw for engine in connected)
        ac_kw, dc_kw = self._offered_kw(dc=False), min(self._offered_kw(dc=True), bank.room_kw)
        net_kw = sum(feeder.drawn_kw for feeder in self.feeders.values()) - ac_kw
        charge_kw = min((bank.room_kw - dc_kw) / EFFICIENCY, bank.inverter_kw)
        assist_kw = bank.inverter_kw if bank.inverts else 0.0
        bank.kw = min(max(net_kw - capacity_kw, -charge_kw), assist_kw)
        self.solar.kw = ac_kw + dc_kw
        load = (net_kw - bank.kw) / capacity_kw
        for engine in connected:
            engine.kw = load * engine.capacity_kw
        return not any([engine.overload.trips(load, seconds) for engine in connected])  # noqa: C419 (each must heat)

    def _invert(self, seconds):
        """The inverter forms the bus, and sheds a surplus of AC-coupled PV by raising the frequency."""
        bank, load_kw = self.bank, sum(feeder.drawn_kw for feeder in self.feeders.values())
        if not bank.inverts:
            return False
        ac_kw = min(self._offered_kw(dc=False), load_kw + min(bank.room_kw / EFFICIENCY, bank.inverter_kw))
        self.solar.kw = ac_kw + min(self._offered_kw(dc=True), load_kw / EFFICIENCY + bank.room_kw)
        bank.kw = load_kw - ac_kw
        if bank.overload.trips(bank.kw / bank.inverter_kw, seconds):
            bank.trip()
        return bank.inverts
