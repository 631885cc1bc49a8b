"""The real service on 50 simulated devices in real time, while the planner runs flat out and one unit is dead."""

import asyncio
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.ports import free_port
from service.clock import Clock
from service.field.poller import Poller
from service.runtime import Service
from service.site.load import load_site
from service.site.wiring import wire
from service.store.database import open_database

SECONDS = 300.0
PAUSE_S = 0.01  # between requests, in place of the time that frames take on a wire
ON_EACH_BUS = [*[("pylontech-hv", "battery")] * 2, *[("sunspec", "pv")] * 4, *[("eastron-sdm630", "load")] * 3]
# The tenth unit of each bus. The last two buses are alike, but for the dead unit on the very last.
TENTHS = [
    ("dse-gencomm", "genset"),
    ("generic-battery-inverter", "battery"),
    ("generic-cooling", "battery"),
    ("imt-si", ""),
    ("imt-si", ""),
]
DEAD = "dead"


def run(cases: Path) -> None:
    ports = [free_port() for _ in TENTHS]
    text = (cases / "thermal-day" / "site.toml").read_text()
    for bus, port in enumerate(ports):
        for unit, (profile, asset) in enumerate([*ON_EACH_BUS, TENTHS[bus]], start=1):
            text += _device(f"bus{bus}-unit{unit}", profile, asset, port, unit)
    with TemporaryDirectory() as name:
        served, polled = Path(name) / "served.toml", Path(name) / "polled.toml"
        served.write_text(text)
        polled.write_text(text + _device(DEAD, "imt-si", "", ports[-1], 11))
        command = [sys.executable, "-c", "from service.cli.main import main; main()", "simulate", str(served)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
            try:
                if not (simulator.stdout and simulator.stdout.readline()):
                    raise SystemExit("the simulator did not start")
                asyncio.run(_measure(polled))
            finally:
                simulator.terminate()
                simulator.communicate()


async def _measure(path: Path) -> None:
    site, clock = load_site(path, ["control.mode=auto"]), Clock()
    with open_database(path.parent / "data") as database:
        service = Service(site, wire(site, path), database, clock)
        starts_s, cycle = [], service.control.cycle

        def timed_cycle() -> None:
            starts_s.append(time.monotonic())
            cycle()

        service.control.cycle = timed_cycle  # type: ignore[method-assign]
        running = asyncio.create_task(service.run())
        async for _ in clock.ticks(0.5):  # the first plan may have to compile the kernel
            if service.plans.latest or running.done():
                break
        twin, burdened = service.pollers[-2:]
        before, plans = (_answers(twin), _answers(burdened)), service.plans.outcomes.total()
        first = len(starts_s)
        end_s = time.monotonic() + SECONDS
        async for _ in clock.ticks(0.02):
            await service.plans.request()
            if time.monotonic() >= end_s or running.done():
                break
        healthy, slowed = _answers(twin) - before[0], _answers(burdened) - before[1]
        failures = sum(link.failures for poller in service.pollers for link in poller.links if link.device.name != DEAD)
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
    # Cycles are due on a fixed grid, and none is early, so the promptest marks the grid.
    offsets_s = [start_s - index * service.control.period_s for index, start_s in enumerate(starts_s)]
    late_ms = [1e3 * (offset_s - min(offsets_s[first:])) for offset_s in offsets_s[first:]]
    p99_ms = statistics.quantiles(late_ms, n=100, method="inclusive")[-1]
    print(f"  {SECONDS:g} s, {service.plans.outcomes.total() - plans} plans, {failures} failed polls of live units")
    print(
        f"  Lateness of {len(late_ms)} control cycles of {service.control.period_s:g} s: median "
        f"{statistics.median(late_ms):.1f} ms, 99th percentile {p99_ms:.1f} ms, most {max(late_ms):.1f} ms"
    )
    print(f"  Polls beside the dead unit: {slowed}, against {healthy} on a twin bus; {1 - slowed / healthy:.1%} fewer")


def _answers(poller: Poller) -> int:
    return sum(link.polls - link.failures for link in poller.links)


def _device(name: str, profile: str, asset: str, port: int, unit: int) -> str:
    return (
        f'\n[[device]]\nname = "{name}"\nprofile = "{profile}"\nurl = "modbus-rtu-tcp://127.0.0.1:{port}"\n'
        f"unit = {unit}\nassets = {asset.split()}\npause_s = {PAUSE_S}\n"
    )
