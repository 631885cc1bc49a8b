import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from drivers.profile import BUILT_IN
from optimizer.assets.chemistry import CHEMISTRIES
from service.errors import InputError

T = TypeVar("T", str, float)
TRIES = 3
KNOWN = ", ".join(CHEMISTRIES)


def init(
    site_file: Annotated[Path, typer.Argument(metavar="[SITE]", help="The file to write.")] = Path("site.toml"),
    name: Annotated[str | None, typer.Option(help="The site's name.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Africa/Nairobi.")] = None,
    latitude: Annotated[float | None, typer.Option(help="Degrees north.")] = None,
    longitude: Annotated[float | None, typer.Option(help="Degrees east.")] = None,
    battery_kwh: Annotated[float | None, typer.Option(help="The battery's capacity.")] = None,
    battery_kw: Annotated[float | None, typer.Option(help="The battery inverter's rating.")] = None,
    pv_kw: Annotated[float | None, typer.Option(help="The PV inverters' rating; 0 for none.")] = None,
    genset_kw: Annotated[float | None, typer.Option(help="The genset's rating; 0 for none.")] = None,
    chemistry: Annotated[str | None, typer.Option(help=f"The battery's, for its full charges: {KNOWN}.")] = None,
    nominal_v: Annotated[float | None, typer.Option(help="The battery's nominal voltage, such as 51.2.")] = None,
    start_cost: Annotated[float | None, typer.Option(help="What one start of the genset costs in wear.")] = None,
    wind_kw: Annotated[float, typer.Option(help="The wind turbines' rating, if there are any.")] = 0.0,
    grid_kw: Annotated[float, typer.Option(help="The most that may be imported, if there is a grid.")] = 0.0,
    devices: Annotated[
        list[str] | None,
        typer.Option(
            "--device",
            metavar="ASSETS,PROFILE,URL[,UNIT]",
            help=f"Such as battery+load,victron-gx,modbus-tcp://HOST:502. The profiles: {', '.join(BUILT_IN)}.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented site file. It asks for whatever the options leave out.

    Given the place and all four ratings, as by a script, it asks nothing.
    """
    from service.site.template import Answers, render

    if site_file.exists() and not force:
        raise InputError(f"{site_file}: exists already. Give another name, or --force to replace it")
    answers = Answers(
        name=_answer(name, str, "name", "Name of the site"),
        timezone=_answer(timezone, str, "timezone", "Time zone, such as Africa/Nairobi"),
        latitude=_answer(latitude, float, "latitude", "Latitude, in degrees north"),
        longitude=_answer(longitude, float, "longitude", "Longitude, in degrees east"),
        battery_kwh=_answer(battery_kwh, float, "battery-kwh", "Battery capacity in kWh"),
        battery_kw=_answer(battery_kw, float, "battery-kw", "Battery inverter rating in kW"),
        pv_kw=_answer(pv_kw, float, "pv-kw", "PV inverter rating in kW, or 0"),
        genset_kw=_answer(genset_kw, float, "genset-kw", "Genset rating in kW, or 0"),
        devices=devices or [],
        wind_kw=wind_kw,
        grid_kw=grid_kw,
    )
    if None in (name, timezone, latitude, longitude, battery_kwh, battery_kw, pv_kw, genset_kw):
        with suppress(typer.Abort):  # the input has ended, and the rest can be left out
            chemistry = chemistry or _optional(f"Battery chemistry ({KNOWN})", _chemistry)
            if chemistry and nominal_v is None:
                nominal_v = _optional("Nominal battery voltage, such as 51.2", _amount) or None
            if answers.genset_kw and start_cost is None:
                start_cost = _optional("Cost of one genset start in wear, such as 1.5", _amount)
    answers = replace(answers, chemistry=chemistry, nominal_v=nominal_v, start_cost=start_cost)
    text = render(answers, site_file)
    try:
        site_file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{site_file}: cannot be written: {error.strerror}") from None
    following = f"run `gridhelm probe {site_file}`" if devices else "list your devices at its end"
    typer.echo(f"Wrote {site_file}, in observe mode. Go through its values, and then {following}.")


def _answer(given: T | None, kind: type[T], option: str, question: str) -> T:
    if given is not None:
        return given
    try:
        return kind(typer.prompt(question, type=kind))
    except typer.Abort:
        raise InputError(f"\nNo answer was given. Pass --{option}, or see `gridhelm init --help`") from None


def _optional(question: str, parse: Callable[[str], T]) -> T | None:
    """None for an empty answer, and after three that are not understood."""
    for _ in range(TRIES):
        if not (text := typer.prompt(f"{question}, or Enter to skip", default="", show_default=False).strip()):
            break
        try:
            return parse(text)
        except ValueError as error:
            typer.echo(f"Error: {error}")
    return None


def _chemistry(text: str) -> str:
    if (name := text.lower().replace(" ", "-")) not in CHEMISTRIES:
        raise ValueError(f"{text!r} is none of {KNOWN}.")
    return name


def _amount(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (number := float(text)) < math.inf:
            return number
    raise ValueError(f"{text!r} is not a number of 0 or more.")
