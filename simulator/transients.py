"""What happens within seconds, and so is missing from a history: motors that start, and the shadows of clouds."""

import random
from datetime import datetime
from functools import lru_cache

from optimizer.history import History
from optimizer.system import System
from simulator.weather import MadeUpWeather, Replay, Weather

MOTOR_EVERY_S = 600
# A motor takes 10 to 25 % of its feeder's demand, and five or six times its power while it starts.
INRUSH_SHARES = (0.5, 1.5)
CLOUD_SLOT_S, SPELL_S = 900, 3 * 3600
BROKEN_SKY_CHANCE, CLOUD_CHANCE = 0.4, 0.7  # of a spell, and of a slot within such a spell
CLOUD_DEPTHS, CLOUD_LENGTHS_S, CLOUD_EDGE_S = (0.5, 0.8), (30.0, 180.0), 5.0


class Transients:
    """Adds both to any weather, and keeps its energy. A function of the time and the seed alone.

    Each load has a motor start of one second in every ten minutes, as its `inrush_kw`. A cloud takes 50 to 80 % of
    the PV within 5 s, for up to three minutes, and the rest of its quarter of an hour is brighter to make up for it.
    """

    def __init__(
        self, system: System, weather: Weather, seed: int = 0, *, clouds: bool = True, step_s: float = 1.0
    ) -> None:
        """A plant that asks only every `step_s` is given the motor that starts within that step."""
        self._step_s = step_s
        self._system, self._weather, self._seed, self._clouds = system, weather, seed, clouds

    def at(self, moment: datetime) -> dict[str, float]:
        conditions, now_s = dict(self._weather.at(moment)), moment.timestamp()
        slot, second = divmod(int(now_s), MOTOR_EVERY_S)
        for load in self._system.load:
            start, share = _motor(self._seed, load.name, slot)
            starts = second <= start < second + self._step_s
            conditions[load.series("inrush_kw")] = share * conditions[load.series("kw")] if starts else 0.0
            conditions[load.series("kw")] *= 1 - share / MOTOR_EVERY_S
        if self._clouds and self._system.pv and (cloud := _cloud(self._seed, int(now_s // CLOUD_SLOT_S))):
            brightest = max(conditions[pv.series("kw")] / pv.rated_kw for pv in self._system.pv)
            factor = _sunshine(now_s % CLOUD_SLOT_S, *cloud, headroom=max(1 - brightest, 0.0))
            for name in ("irradiance_w_m2", *(pv.series("kw") for pv in self._system.pv)):
                conditions[name] *= factor
        return conditions


def site_weather(system: System, history: History | None) -> Weather:
    """The history, or made-up weather, with transients. A history of short steps has its own clouds."""
    if history is None:
        return Transients(system, MadeUpWeather(system))
    return Transients(system, Replay(system, history), clouds=history.step.total_seconds() >= CLOUD_SLOT_S)


def _sunshine(second: float, start_s: float, length_s: float, depth: float, headroom: float) -> float:
    """A factor whose mean over the slot is 1. The cloud thins where the rating leaves no room to make up for it."""
    covered = (length_s - CLOUD_EDGE_S) / CLOUD_SLOT_S
    depth = min(depth, headroom / covered)
    shade = min(max(min(second - start_s, start_s + length_s - second) / CLOUD_EDGE_S, 0.0), 1.0)
    return (1 - depth * shade) / (1 - depth * covered)


@lru_cache(maxsize=256)
def _motor(seed: int, load: str, slot: int) -> tuple[int, float]:
    """The second of the slot in which it starts, and its inrush as a share of the demand."""
    draw = random.Random(f"motor {seed} {load} {slot}")
    return draw.randrange(MOTOR_EVERY_S), draw.uniform(*INRUSH_SHARES)


@lru_cache(maxsize=16)
def _cloud(seed: int, slot: int) -> tuple[float, float, float] | None:
    """Its start within the slot, its length and its depth."""
    spell, draw = random.Random(f"spell {seed} {slot * CLOUD_SLOT_S // SPELL_S}"), random.Random(f"cloud {seed} {slot}")
    if spell.random() > BROKEN_SKY_CHANCE or draw.random() > CLOUD_CHANCE:
        return None
    length_s = draw.uniform(*CLOUD_LENGTHS_S)
    return draw.uniform(0, CLOUD_SLOT_S - length_s), length_s, draw.uniform(*CLOUD_DEPTHS)
