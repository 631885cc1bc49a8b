import json
import logging
import re
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import options
from service.errors import InputError, ServiceError

if TYPE_CHECKING:
    from service.field.scan import FoundUnit

Entry = dict[str, object]
MOST_NAMED = 5  # of the other profiles that fit a unit
HEAD = "# Paste these into the site file. Check each table's assets against your own, and then run `gridhelm probe`."


def scan(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="One bus, such as modbus-tcp://192.0.2.10.", show_default=False)
    ],
    units: Annotated[str | None, typer.Option(metavar="IDS", help="Only these unit ids, as 1-10,100.")] = None,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="Wait so long for each answer.")] = None,
    as_json: options.Json = False,
) -> None:
    """Find the devices on one Modbus bus, and print their tables for the site file. It writes nothing."""
    import asyncio

    from drivers.device import OPC_UA, Address, DeviceError
    from service.field.scan import all_units
    from service.field.scan import scan as search

    try:
        address = Address.parse(url)
    except ValueError as error:
        raise InputError(f"The URL {error}") from None
    if address.scheme == OPC_UA:
        raise InputError("scan is for Modbus. An OPC-UA server has no units: list its device, and run `gridhelm probe`")
    if timeout is not None and not 0 < timeout <= 60:
        raise InputError(f"--timeout {timeout:g}: must be above 0 and at most 60 seconds")
    asked = all_units(address) if units is None else _listed(units, all_units(address))
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    if sys.stderr.isatty():
        typer.echo(f"Asking {len(asked)} unit ids at {address}. This can take a minute or two.", err=True)
    try:
        found = asyncio.run(search(address, asked, timeout))
    except DeviceError as error:
        raise ServiceError(f"{error}. {error.advice}") from None
    if as_json:
        typer.echo(json.dumps({"units": [_document(one, str(address)) for one in found]}))
    elif found:
        typer.echo("\n\n".join([HEAD, *(_describe(one, str(address)) for one in found)]))
    if not found:
        raise ServiceError(
            f"No device was found at {address}. Check that Modbus is switched on in it, "
            "and on a serial line the baud rate, parity and wiring. A slow device needs a longer --timeout"
        )


def _listed(text: str, possible: list[int]) -> list[int]:
    listed: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,3})(?:-(\d{1,3}))?\s*", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (-1, -1)
        if first > last or first not in possible or last not in possible:
            others = ", 0 or 255" if 0 in possible else ""
            raise InputError(f"--units {text}: write it as 1-10,100, with ids from 1 to 247{others}")
        listed += [unit for unit in range(first, last + 1) if unit in possible and unit not in listed]
    return listed


def _entries(found: "FoundUnit", url: str) -> list[Entry]:
    return [
        {"name": f"{fit.profile}-{found.unit}", "profile": fit.profile, "url": url, "unit": found.unit}
        | {"assets": fit.assets}
        | ({"ignore": fit.ignore} if fit.ignore else {})
        for fit in found.devices
    ]


def _document(found: "FoundUnit", url: str) -> Entry:
    about = {"unit": found.unit, "on_every_id": found.on_every_id, "also_fit": found.also_fit}
    return about | {"devices": _entries(found, url)}


def _describe(found: "FoundUnit", url: str) -> str:
    others = ", ".join(found.also_fit[:MOST_NAMED])
    if not found.devices:
        verdict = f"it may be {others}. List it yourself" if others else "no built-in profile fits it"
        return f"# Unit {found.unit} answers, but {verdict}."
    lines = [f"# Unit {found.unit}. It answers on every unit id." if found.on_every_id else f"# Unit {found.unit}"]
    lines += [f"# These fit too, but no better: {others}"] if others else []
    for fit, entry in zip(found.devices, _entries(found, url), strict=True):
        lines.append(f"[[device]]  # {fit.description}")
        lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items()]
    return "\n".join(lines)
