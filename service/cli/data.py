"""History in and out."""

import json
import sys
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from service.cli import options
from service.cli.reading import reads_series
from service.errors import InputError
from service.files.hints import NO_HINTS, DecimalMark, Hints
from service.files.text import writing

if TYPE_CHECKING:
    from service.files.importing import Import
    from service.files.weather import WeatherLog


@reads_series
def import_history(
    site_file: options.SiteFile,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="CSV or Excel, packed or not.", show_default=False)
    ] = None,
    weather_file: options.WeatherFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what was understood, and store nothing.")] = False,
    changes: options.Changes = None,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
    as_json: options.Json = False,
    hints: Hints = NO_HINTS,
) -> None:
    """Store the history in a portal's or a logger's file, for forecasts and charts. The service can keep running."""
    from service.files.importing import read_import, store_import
    from service.files.weather import read_weather
    from service.site.load import load_site
    from service.store.database import open_database
    from service.store.forecasts import put_forecasts

    if not (file or weather_file):
        raise InputError("Name a FILE with a history, or one with forecasts by --weather")
    site = load_site(site_file, changes or ())
    found = read_import(file, site, hints, datetime.now(UTC)) if file else None
    weather, stored = read_weather(weather_file, site.site.zone) if weather_file else None, None
    if not dry_run:
        with open_database(data_dir, database_url) as database:
            found = store_import(database, found) if found else None
            stored = put_forecasts(database, weather.forecasts) if weather else None
    if as_json:
        forecasts = {"weather": _weather_document(weather, stored)} if weather else {}
        typer.echo(json.dumps((_document(found) if found else {}) | forecasts))
        return
    if found:
        typer.echo(_summary(found, site.site.zone))
    if weather:
        typer.echo(_weather_summary(weather, stored, site.site.zone))


def _weather_document(log: "WeatherLog", stored: int | None) -> dict[str, Any]:
    return {
        "forecasts": len(log.forecasts),
        "first": f"{log.forecasts[0].issued:%FT%TZ}",
        "last": f"{log.forecasts[-1].issued:%FT%TZ}",
        "series": list(log.forecasts[0].values.series),
        "warnings": log.warnings,
        "stored": stored or 0,
    }


def _weather_summary(log: "WeatherLog", stored: int | None, zone: ZoneInfo) -> str:
    first, last = (forecast.issued.astimezone(zone) for forecast in (log.forecasts[0], log.forecasts[-1]))
    series = ", ".join(log.forecasts[0].values.series)
    lines = [f"{len(log.forecasts):,} forecasts of {series}, issued from {first:%F %R} to {last:%F %R %Z}"]
    lines += [f"Warning: {warning}" for warning in log.warnings]
    if stored is None:
        return "\n".join([*lines, "No forecast was stored, since this is a dry run"])
    return "\n".join([*lines, f"Stored {stored:,} forecasts" if stored else "No new forecast to store"])


def _statistics(found: "Import") -> dict[str, dict[str, float]]:
    return {
        name: {"min": min(values), "mean": round(sum(values) / len(values), 6), "max": max(values)}
        for name in found.history.series
        if (values := found.known(name))
    }


def _document(found: "Import") -> dict[str, Any]:
    return {
        "rows": found.rows,
        "first": f"{found.first:%FT%TZ}",
        "last": f"{found.last:%FT%TZ}",
        "energy_kwh": found.energy_kwh,
        "warnings": found.warnings,
        "step_minutes": found.history.step // timedelta(minutes=1),
        "series": _statistics(found),
        "understood": found.understood,
        "stored": found.stored or 0,
    }


def _summary(found: "Import", zone: ZoneInfo) -> str:
    step, energies = found.history.step, found.energy_kwh
    first, end = found.first.astimezone(zone), (found.last + step).astimezone(zone)
    lines = [*found.understood, ""]
    lines.append(f"{found.rows:,} intervals of {step // timedelta(minutes=1)} min, {first:%F %R} to {end:%F %R %Z}")
    for name, figures in _statistics(found).items():
        energy = f"{energies[name]:,.1f} kWh; " if name in energies else ""
        lines.append(f"  {name}: {energy}" + ", ".join(f"{kind} {value:.5g}" for kind, value in figures.items()))
    lines += [f"Warning: {warning}" for warning in found.warnings]
    if found.stored is None:
        return "\n".join([*lines, "Nothing was stored, since this is a dry run"])
    return "\n".join([*lines, f"Stored {found.stored:,} values" if found.stored else "Nothing new to store"])


def export(
    site_file: options.SiteFile,
    output: Annotated[Path | None, typer.Option(metavar="CSV", help="Write here, not to standard output.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The day after the last.")] = None,
    decimal: Annotated[DecimalMark, typer.Option(help="With comma, semicolons separate.")] = DecimalMark.POINT,
    changes: options.Changes = None,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Write the stored history as CSV, in the site's time zone."""
    from service.files.export import find_extent, write_history
    from service.site.load import load_site
    from service.store.database import open_database
    from service.store.engines import FILE_NAME, place, snapshot
    from service.store.queries import LONGEST_LEARNT

    zone = load_site(site_file, changes or ()).site.zone
    first, last = options.moment("--from", start, zone), options.moment("--to", end, zone)
    if not database_url and not (data_dir / FILE_NAME).is_file():
        raise InputError(f"{data_dir}: holds no database. Give the service's --data-dir, or its --database-url")
    if output and output.resolve() in (site_file.resolve(), (data_dir / FILE_NAME).resolve()):
        raise InputError(f"{output}: is read by this command, and would be overwritten")
    with open_database(data_dir, database_url) as database, snapshot(database) as connection:
        if (extent := find_extent(connection, first, last)) is None:
            raise InputError(f"{place(database)}: holds no history{' in that span' * bool(first or last)}")
        with writing(output) if output else nullcontext(sys.stdout) as file:
            rows = write_history(connection, extent, file, zone, decimal)
    if extent.longest > max(extent.step, LONGEST_LEARNT // timedelta(milliseconds=1)):
        spread = f"Rows of {extent.longest / 3.6e6:g} hours are spread evenly over the file's shorter steps"
        typer.echo(f"Warning: {spread}. To move a site, use backup, or it will learn flat days", err=True)
    if output:
        typer.echo(f"Wrote {rows:,} rows to {output}", err=True)
