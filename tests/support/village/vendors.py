"""The village's devices, as raw registers from their makers' maps. Nothing here comes from a profile.

Each device serves only what the first release read, and `RawServer` refuses the rest.
"""

import math
import random
import struct
from dataclasses import dataclass, field

from tests.support.raw_modbus import HOLDING, INPUT, flat
from tests.support.registers import AT_123, MODEL_123, model, sunspec
from tests.support.village.physics import CELLS


def word(value):
    return round(value) & 0xFFFF


def two_words(value):
    return [round(value) >> 16 & 0xFFFF, word(value)]


def f32(value):
    return list(struct.unpack(">HH", struct.pack(">f", value)))


@dataclass
class Unit:
    """One Modbus unit. `gain` and `noise` are the errors of its power readings, as shares."""

    assets: tuple[str, ...]
    gain: float = 1.0
    noise: float = 0.004
    noise_kw: float = 0.0  # on top, at any power
    late_s: int = 0
    silent: bool = False
    keys: dict = field(default_factory=dict)  # further keys of its entry in the site file
    dice: random.Random = field(default_factory=lambda: random.Random(1))

    profile, table = "", HOLDING

    def watts(self, kw):
        return 1000 * (kw * self.gain * (1 + self.dice.gauss(0, self.noise)) + self.dice.gauss(0, self.noise_kw))

    def unsigned_watts(self, kw):
        return max(self.watts(kw), 0.0)

    def engine(self, village):
        return next((village.engines[name] for name in self.assets if name in village.engines), None)

    def answers(self, village):
        return not self.silent

    def settings(self, village):
        """The writable registers at the start."""
        return {}

    def obey(self, village, held):
        """Act on the holding registers."""


class VictronSystem(Unit):
    profile = "victron-gx"

    def settings(self, village):
        return {2705: 0xFFFF}

    def registers(self, village):
        bank, solar, volts = village.bank, village.solar, CELLS * village.bank.cell_v
        ac_kw, dc_kw = (0, solar.kw) if solar.dc_coupled else (solar.kw, 0)
        pv, load, genset = (
            [word(watts / 3)] * 3
            for watts in (
                self.unsigned_watts(ac_kw),
                self.unsigned_watts(village.load_kw),
                self.watts(village.genset_kw),
            )
        )
        watts = -self.watts(bank.dc_kw)
        battery = [word(10 * volts), word(10 * watts / volts), word(watts), bank.shown_percent]
        return {808: pv + [0] * 6, 817: load, 823: genset, 840: battery, 850: word(self.unsigned_watts(dc_kw))}

    def obey(self, village, held):
        amps = math.inf if held[2705] == 0xFFFF else held[2705]
        village.bank.charge_limit_kw = amps * CELLS * village.bank.cell_v / 1000


class VictronGenerator(Unit):
    """The GX knows only its own relay: it shows "running" from the moment that it asks."""

    profile = "victron-generator"

    def settings(self, village):
        return {3500: int(self.engine(village).asked)}

    def registers(self, village):
        engine = self.engine(village)
        return {3506: 10 if engine.by_hand else int(engine.asked), 3508: 0}  # 10: remote start is disabled

    def obey(self, village, held):
        self.engine(village).asked = held[3500] == 1


class Deye(Unit):
    """The three-phase map. Its PV strings are DC-coupled."""

    profile = "deye-three-phase"

    def settings(self, village):
        return {108: 600}

    def registers(self, village):
        bank = village.bank
        return {
            212: [600, 700],
            534: [0, 0],
            586: [word(10 * bank.cell_c + 1000), word(100 * CELLS * bank.cell_v), bank.shown_percent],
            590: word(self.watts(bank.dc_kw)),
            653: word(self.watts(village.load_kw)),
            655: word(100 * village.hertz * village.live),
            667: word(self.watts(village.genset_kw)),
            672: [word(self.unsigned_watts(village.solar.kw) / 2)] * 2,
        }

    def obey(self, village, held):
        village.bank.charge_limit_kw = held[108] * CELLS * village.bank.cell_v / 1000


class DeepSea(Unit):
    profile = "dse-gencomm"

    def settings(self, village):
        return {4104: [0, 0]}

    def registers(self, village):
        engine = self.engine(village)
        speed = [word(30 * village.hertz), word(10 * village.hertz)] if engine.running else [0, 0]
        return {772: 2 if engine.by_hand else 1, 1025: 70, 1027: 80, 1029: [262, *speed]} | {
            1536: two_words(self.watts(engine.kw))
        }

    def obey(self, village, held):
        if held[4104] in (35732, 35733) and held[4104] + held[4105] == 0xFFFF:
            self.engine(village).asked = held[4104] == 35732


class SunnyIsland(Unit):
    profile = "sma-sunny-island"

    def settings(self, village):
        return {40055: [0, 381]}

    def registers(self, village):
        bank, engine, state = village.bank, self.engine(village), 303  # off
        if engine and engine.connected:
            state = 1791
        elif engine and engine.running:
            state = 1789 if engine.asked or engine.by_hand else 1794  # warming up, or running down
        values = {30775: self.watts(bank.kw), 30845: bank.shown_percent, 30849: 10 * bank.cell_c, 30917: state}
        return {at: two_words(value) for at, value in (values | {30861: self.watts(village.load_kw)}).items()}

    def obey(self, village, held):
        if engine := self.engine(village):
            engine.asked = held[40056] == 1467


class Eastron(Unit):
    """A meter on a feeder, ahead of its relay, or on a genset or the PV."""

    profile, table = "eastron-sdm630", INPUT

    def registers(self, village):
        (name,) = self.assets
        kw = {**village.feeders, **village.engines, "pv": village.solar}[name].kw
        live = village.engines[name].running if name in village.engines else village.live
        return {0: f32(village.volts * live), 0x34: f32(self.watts(kw)), 0x46: f32(village.hertz * live) + f32(0)}


class BusPoweredEastron(Eastron):
    """It takes its own supply from the bus."""

    def answers(self, village):
        return village.live and not self.silent


class Relay(Unit):
    profile, table = "generic-relay", INPUT

    def settings(self, village):
        return {0: int(village.feeders[self.assets[0]].closed)}

    def registers(self, village):
        return self.settings(village)

    def obey(self, village, held):
        village.feeders[self.assets[0]].closed = held[0] == 1


class SunSpecInverter(Unit):
    """Models 103, 121 and 123. It reads 0 Hz while the bus is dead."""

    profile = "sunspec"

    def settings(self, village):
        return sunspec(model(103, 50, {}), model(121, 30, {2: word(100 * village.solar.rated_kw), 22: 1}), MODEL_123)

    def registers(self, village):
        points = {14: word(self.watts(village.solar.kw) / 10), 15: 1, 16: word(100 * village.hertz * village.live)}
        return flat(sunspec(model(103, 50, points | {17: 0xFFFE, 24: 0, 25: 1, 26: 0}))) | {40121: 121, 40122: 30}

    def obey(self, village, held):
        solar = village.solar
        solar.limit_kw = held[AT_123 + 5] / 1000 * solar.rated_kw if held[AT_123 + 9] else math.inf
