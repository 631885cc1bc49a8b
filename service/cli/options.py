"""Arguments and options that several commands share."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from service.errors import InputError

DEFAULT_DATA_DIR = Path("gridhelm-data")
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8480

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override the site file.")]
WeatherFile = Annotated[
    Path | None,
    typer.Option(
        "--weather", metavar="CSV", help="Weather forecasts as they were issued: issued, time, irradiance_w_m2."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
DataDir = Annotated[Path, typer.Option(envvar="GRIDHELM_DATA_DIR", help="Where the database is kept.")]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        envvar="GRIDHELM_DATABASE_URL", metavar="URL", help="Use PostgreSQL: postgresql://user@host/database."
    ),
]
Host = Annotated[str, typer.Option(help="The address that the API listens on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The API's port; 0 takes a free one.")]
Replayed = Annotated[
    Path | None, typer.Option("--history", metavar="CSV", help="Replay this instead of made-up weather.")
]


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value <= 3600:
        raise typer.BadParameter("must be above 0 and at most 3600")
    return value


Speed = Annotated[float, typer.Option(callback=_positive, help="Simulated seconds per real second.")]
SpeedIfGiven = Annotated[
    float | None,
    typer.Option(callback=_positive, help="Run the clock so many times as fast, against a simulator on loopback."),
]
Days = Annotated[float | None, typer.Option(callback=_positive, help="Stop after so many simulated days.")]


def moment(flag: str, text: str | None, zone: ZoneInfo) -> datetime | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text}: must be a date like 2026-03-20, or a time like 2026-03-20T06:00") from None


def clock_start(text: str | None, zone: ZoneInfo) -> datetime | None:
    """The `--from` of a simulated clock."""
    start = moment("--from", text, zone)
    if start and not 1970 < start.year < 2200:
        raise InputError(f"--from: the year {start.year} is out of range")
    return start
