"""The running service: its parts, wired together."""

import asyncio
from collections import defaultdict

from sqlalchemy import Engine

from drivers.buses import open_bus
from drivers.device import Address, Device
from service.alarms import Alarms
from service.clock import Clock
from service.field.control_loop import ControlLoop
from service.field.poller import Poller
from service.field.readings import Readings
from service.field.recorder import Recorder
from service.operator import Operator
from service.planning.loop import PlanLoop
from service.site.schema import Mode, Site
from service.store import queries, schema
from service.store.journal import Journal


class Service:
    def __init__(self, site: Site, devices: list[Device], database: Engine, clock: Clock) -> None:
        self.site, self.database, self.clock = site, database, clock
        self.journal = journal = Journal(database, clock)
        self.alarms = alarms = Alarms(journal, clock)
        self.operator = Operator(site.control.mode, _starting_mode(site, database), journal, clock)
        self.readings = readings = Readings((name for device in devices for name in device.readings), clock)
        self.control = ControlLoop(site, readings, lambda: self.plans.in_force(), self.operator, journal, alarms, clock)
        self._recorder = Recorder(site, readings, self.control, journal, clock)
        self.plans: PlanLoop = PlanLoop(site, readings, self._recorder, database, journal, alarms, clock)
        buses: dict[Address, list[Device]] = defaultdict(list)
        for device in devices:
            buses[device.address].append(device)
        self.pollers = [
            Poller(open_bus(address), members, readings, self.control.to_write, journal, alarms, clock)
            for address, members in buses.items()
        ]

    async def run(self) -> None:
        """Runs until it is cancelled."""
        self.journal.event("service", f"Started in {self.operator.mode} mode")
        try:
            async with asyncio.TaskGroup() as tasks:
                for poller in self.pollers:
                    tasks.create_task(poller.run())
                for run in (self.control.run, self._recorder.run, self.plans.run, self.journal.run):
                    tasks.create_task(run())
        finally:
            self.journal.event("service", "Stopped")
            await self.journal.flush()


def _starting_mode(site: Site, database: Engine) -> Mode:
    """The operator's last choice outlasts a restart, unless the site file's mode has been changed since."""
    for last in queries.newest(database, schema.modes, limit=1):
        if last["site_mode"] == site.control.mode:
            return "auto" if last["mode"] == "auto" else "observe"
    return site.control.mode
