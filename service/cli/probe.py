import json
import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import options
from service.errors import InputError, ServiceError

if TYPE_CHECKING:
    from service.field.probe import Finding


def probe(
    site_file: options.SiteFile,
    only: Annotated[list[str] | None, typer.Option("--device", metavar="NAME", help="Only this device.")] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
) -> None:
    """Read each device once, and show its values or what is wrong. It writes nothing."""
    import asyncio

    from service.field.probe import probe as look
    from service.site.load import load_site
    from service.site.wiring import wire

    devices = wire(load_site(site_file, changes or ()), site_file)
    names = [device.name for device in devices]
    if not devices:
        raise InputError(
            f"{site_file}: lists no [[device]], so there is nothing to probe. "
            "Add one with its name, profile, url and assets, or see --device in `gridhelm init --help`"
        )
    for name in set(only or ()) - set(names):
        raise InputError(f"{site_file}: has no device {name!r}, only {', '.join(names)}")
    for library in ("pymodbus", "asyncua"):  # their failures are among the findings
        logging.getLogger(library).setLevel(logging.CRITICAL)
    findings = asyncio.run(look([device for device in devices if device.name in (only or names)]))
    if as_json:
        typer.echo(json.dumps({"devices": [asdict(finding) for finding in findings]}))
    else:
        typer.echo("\n\n".join(map(_describe, findings)))
    if failed := [finding.name for finding in findings if not finding.ok]:
        raise ServiceError(f"{len(failed)} of {len(findings)} devices need attention: {', '.join(failed)}")


def _describe(finding: "Finding") -> str:
    lines = [f"{finding.name} ({finding.profile}) at {finding.url}, unit {finding.unit}"]
    lines.append(f"  FAILED: {finding.error}" if finding.error else f"  answered in {finding.response_s:.2f} s")
    width = max(map(len, finding.readings), default=0)
    for name, found in finding.readings.items():
        if found.value is None:
            shown = f"unknown: {found.problem}"
        else:
            shown = f"{100 * found.value:g} %" if found.unit == "fraction" else f"{found.value:g} {found.unit}"
        lines.append(f"  {name:{width}}  {shown}".rstrip())
    return "\n".join([*lines, *(f"  Try: {advice}" for advice in finding.advice)])
