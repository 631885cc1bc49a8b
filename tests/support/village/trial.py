"""The real service, polling the village over Modbus TCP, on a clock that moves a second at a time."""

import json
from collections import deque
from contextlib import asynccontextmanager
from datetime import timedelta

from service.clock import Clock
from service.runtime import Service
from service.site.load import load_site
from service.site.wiring import wire
from service.store.database import open_database
from tests.support.raw_modbus import HOLDING, RawServer
from tests.support.sites import MIDNIGHT

NO_ANSWER_FROM_UNIT = 11  # a gateway's exception. True silence would cost a timeout of real time


class Gateway(RawServer):
    """Serves the village's units, numbered from 1."""

    def __init__(self, village, units):
        super().__init__()
        self.village, self.units = village, dict(enumerate(units, 1))
        self._samples = {number: deque(maxlen=unit.late_s + 1) for number, unit in self.units.items()}
        self.tamper = self._unless_silent
        for number, unit in self.units.items():
            self.put(number, unit.settings(village))
        self.advance()

    def advance(self):
        """By one second."""
        for number, unit in self.units.items():
            unit.obey(self.village, self.tables[number, HOLDING])
        self.village.advance(1)
        for number, unit in self.units.items():
            self._samples[number].append(unit.registers(self.village))
            self.put(number, self._samples[number][0], unit.table)

    def _unless_silent(self, reply):
        answers = self.units[reply[0]].answers(self.village)
        return reply if answers else bytes([reply[0], reply[1] | 0x80, NO_ANSWER_FROM_UNIT])

    def site_file(self, folder, **changes):
        """A site file in the first release's keys. The first feeder is the dearest to lose.

        `changes` gives further keys, by the name of an asset or a table.
        """
        village, bank = self.village, self.village.bank
        costs = {name: 2 * (len(village.feeders) - rank) for rank, name in enumerate(village.feeders)}
        genset = {"rated_kw": 25, "min_load": 0.3, "fuel_l_per_kwh": 0.27, "idle_fuel_l_per_hour": 1.5}
        battery = {"capacity_kwh": bank.capacity_kwh, "charge_max_kw": bank.inverter_kw}
        tables = [
            ("[site]", {"name": "Village", "timezone": "UTC", "latitude": 0, "longitude": 0}),
            ("[control]", {"mode": "auto"}),
            *(("[[load]]", {"name": name, "lost_load_cost_per_kwh": cost}) for name, cost in costs.items()),
            ("[[pv]]", {"name": "pv", "rated_kw": village.solar.rated_kw}),
            *(("[[genset]]", {"name": name, **genset}) for name in village.engines),
            ("[[battery]]", {"name": "battery", "discharge_max_kw": bank.inverter_kw, **battery}),
        ]
        tables = [(head, keys | changes.get(keys.get("name", head[1:-1]), {})) for head, keys in tables]
        for number, unit in self.units.items():
            entry = {"name": f"{unit.profile}-{number}", "profile": unit.profile, "url": self.url, "unit": number}
            tables.append(("[[device]]", entry | {"assets": unit.assets, "timeout_s": 30} | unit.keys))
        lines = (line for head, keys in tables for line in (head, *(f"{k} = {json.dumps(v)}" for k, v in keys.items())))
        (folder / "site.toml").write_text("\n".join(lines))
        return folder / "site.toml"


class VillageClock(Clock):
    def __init__(self, village, start):
        self._village, self._start = village, start

    def now(self):
        return self._start + timedelta(seconds=self.monotonic())

    def monotonic(self):
        return self._village.elapsed_s


class Trial:
    """No plan is solved, so the fallback rule and protection are in charge."""

    def __init__(self, gateway, site_file, database, start):
        self.gateway, self.village = gateway, gateway.village
        self._site_file, self._database, self._clock = site_file, database, VillageClock(gateway.village, start)
        self.alarms_seen = set()
        self.start_service()

    def start_service(self):
        site = load_site(self._site_file)
        self.service = Service(site, wire(site, self._site_file), self._database, self._clock)

    @property
    def alarms(self):
        return set(self.service.alarms.active)

    async def step(self):
        self.gateway.advance()
        for poller in self.service.pollers:
            await poller.sweep()
        self.service.control.cycle()
        self.service.recorder.record()
        self.alarms_seen |= self.alarms

    async def run(self, seconds):
        for _ in range(seconds):
            await self.step()

    async def until(self, condition, within_s):
        """Returns how many seconds it took."""
        for seconds in range(within_s + 1):
            if condition():
                return seconds
            await self.step()
        raise AssertionError(
            f"not within {within_s} s: {self.village}\n{self.alarms}\n{self.service.control.setpoints}"
        )


@asynccontextmanager
async def served(village, units):
    gateway = Gateway(village, units)
    await gateway.start()
    try:
        yield gateway
    finally:
        await gateway.stop()


@asynccontextmanager
async def on_trial(village, units, folder, start=MIDNIGHT, **changes):
    async with served(village, units) as gateway:
        with open_database(folder / "data") as database:
            trial = Trial(gateway, gateway.site_file(folder, **changes), database, start)
            try:
                yield trial
            finally:
                for poller in trial.service.pollers:
                    await poller.shut_down()
