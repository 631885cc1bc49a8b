import ipaddress
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime

import typer

from service.cli import options
from service.errors import InputError, ServiceError


def simulate(
    site_file: options.SiteFile,
    history_file: options.Replayed = None,
    speed: options.Speed = 1,
    days: options.Days = None,
    changes: options.Changes = None,
) -> None:
    """Run the simulated plant alone, at the site's device addresses."""
    from service.cli.foreground import run_until_signalled, until_first_ends
    from service.cli.narration import narrate, summary
    from service.clock import FastClock
    from service.files.series import read_history
    from service.site.load import load_site
    from service.site.wiring import wire
    from simulator.live import LivePlant
    from simulator.plant import Plant
    from simulator.weather import MadeUpWeather, Replay

    site = load_site(site_file, changes or ())
    devices = wire(site, site_file)
    if not devices:
        raise InputError(
            f"{site_file}: lists no [[device]], so there is no address to serve. `gridhelm demo` supplies some"
        )
    units = Counter((device.address, device.unit) for device in devices)
    for device in devices:
        if not _is_loopback(device.address.host):
            raise InputError(
                f"{site_file}: device {device.name!r} is at {device.address}, but the simulator serves loopback only"
            )
        if device.address.scheme != "opc.tcp" and units[device.address, device.unit] > 1:
            raise InputError(
                f"{site_file}: device {device.name!r} shares unit {device.unit} at {device.address} with another"
            )
    weather = Replay(site, read_history(history_file, site)) if history_file else MadeUpWeather(site)

    async def serve() -> None:
        live, clock = LivePlant(Plant(site), weather), FastClock(datetime.now(UTC), speed)
        try:
            async with live.serve(devices, clock.now()):
                for device in devices:
                    typer.echo(f"{device.name}: {device.address}, unit {device.unit}")
                try:
                    await until_first_ends(narrate(live.plant, clock, days), live.run(clock.now))
                finally:
                    typer.echo(summary(live.plant, clock))
        except OSError as error:
            raise ServiceError(str(error)) from None

    run_until_signalled(serve())


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
