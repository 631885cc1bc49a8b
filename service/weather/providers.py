"""Open-Meteo and MET Norway: what each is asked, and how its reply becomes hourly means, stamped by their start."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field

from optimizer.history import History, Values
from optimizer.issued import AMBIENT, CLOUD_COVER, IRRADIANCE, WEATHER_RANGES, WIND
from optimizer.system import Place

HOUR = timedelta(hours=1)
LONGEST_STRIDE = timedelta(hours=6)  # between two instants that a value is interpolated from
DECIMALS = 4  # of a coordinate; MET Norway refuses more
M_S_PER_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "mp/h": 0.44704, "kn": 0.514444}
Instants = Mapping[datetime, float | None]


@dataclass(frozen=True)
class Provider:
    """`read` takes a reply's body, the first hour and how many are wanted. It raises ValueError for a broken one."""

    title: str
    url: str
    url_with_key: str | None  # None if it has no keys
    query: Callable[[Place, int], dict[str, str]]  # for so many hours from the present one
    read: Callable[[bytes, datetime, int], History]


class _OpenMeteoHours(BaseModel):
    time: list[datetime]  # seconds in UTC, or local times without an offset
    shortwave_radiation: list[float | None] | None = None
    temperature_2m: list[float | None] | None = None
    wind_speed_10m: list[float | None] | None = None


class _OpenMeteoReply(BaseModel):
    utc_offset_seconds: Annotated[int, Field(ge=-86400, le=86400)] = 0
    hourly_units: dict[str, str] = {}
    hourly: _OpenMeteoHours


def _open_meteo_query(place: Place, hours: int) -> dict[str, str]:
    return {
        "latitude": _degrees(place.latitude),
        "longitude": _degrees(place.longitude),
        "hourly": "shortwave_radiation,temperature_2m,wind_speed_10m",
        "forecast_hours": str(hours + 1),  # the last hour's radiation is stamped at its end
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    }


def _read_open_meteo(body: bytes, start: datetime, hours: int) -> History:
    """Radiation is the mean of the hour that ends at its stamp. Temperature and wind are of the instant."""
    reply = _OpenMeteoReply.model_validate_json(body)
    offset, hourly = timedelta(seconds=reply.utc_offset_seconds), reply.hourly
    times = [time if time.tzinfo else time.replace(tzinfo=UTC) - offset for time in hourly.time]

    def column(values: list[float | None] | None, name: str, scale: float = 1.0) -> Instants:
        return _plausible(dict(zip(times, values, strict=True)) if values else {}, name, scale)

    # The middle of a radiation's hour stands for it, which also serves where local hours are not UTC's.
    radiation = {time - HOUR / 2: value for time, value in column(hourly.shortwave_radiation, IRRADIANCE).items()}
    wind_scale = M_S_PER_UNIT.get(reply.hourly_units.get("wind_speed_10m", "m/s"), math.nan)
    instants = {
        IRRADIANCE: radiation,
        AMBIENT: column(hourly.temperature_2m, AMBIENT),
        WIND: column(hourly.wind_speed_10m, WIND, wind_scale),
    }
    return _hourly(instants, start, hours)


class _MetDetails(BaseModel):
    air_temperature: float | None = None
    cloud_area_fraction: float | None = None  # in per cent
    wind_speed: float | None = None


class _MetInstant(BaseModel):
    details: _MetDetails = _MetDetails()


class _MetData(BaseModel):
    instant: _MetInstant = _MetInstant()


class _MetEntry(BaseModel):
    time: AwareDatetime
    data: _MetData


class _MetProperties(BaseModel):
    timeseries: list[_MetEntry]


class _MetReply(BaseModel):
    properties: _MetProperties


def _met_norway_query(place: Place, hours: int) -> dict[str, str]:
    return {"lat": _degrees(place.latitude), "lon": _degrees(place.longitude)}


def _read_met_norway(body: bytes, start: datetime, hours: int) -> History:
    """Every value is of its instant. They are an hour apart for two days, and then six."""
    entries = _MetReply.model_validate_json(body).properties.timeseries
    details = {entry.time: entry.data.instant.details for entry in entries}
    instants = {
        CLOUD_COVER: _plausible({time: one.cloud_area_fraction for time, one in details.items()}, CLOUD_COVER, 0.01),
        AMBIENT: _plausible({time: one.air_temperature for time, one in details.items()}, AMBIENT),
        WIND: _plausible({time: one.wind_speed for time, one in details.items()}, WIND),
    }
    return _hourly(instants, start, hours)


def _degrees(angle: float) -> str:
    return f"{angle:.{DECIMALS}f}"


def _plausible(values: Instants, name: str, scale: float = 1.0) -> Instants:
    """Scaled, with a gap for each value that the weather cannot have."""
    low, high = WEATHER_RANGES[name]
    return {time: scale * x if x is not None and low <= scale * x <= high else None for time, x in values.items()}


def _hourly(instants: Mapping[str, Instants], start: datetime, hours: int) -> History:
    """Each hour's value is that of its middle. A series without any is left out."""
    middles = [start + (hour + 0.5) * HOUR for hour in range(hours)]
    series = {name: _interpolated(values, middles) for name, values in instants.items()}
    return History(start, HOUR, {name: values for name, values in series.items() if values.count(None) < hours})


def _interpolated(values: Instants, wanted: list[datetime]) -> Values:
    times = sorted(values)

    def at(time: datetime) -> float | None:
        if time in values:
            return values[time]
        if not 0 < (index := bisect_right(times, time)) < len(times):
            return None
        earlier, later = times[index - 1], times[index]
        before, after = values[earlier], values[later]
        if before is None or after is None or later - earlier > LONGEST_STRIDE:
            return None
        return before + (after - before) * ((time - earlier) / (later - earlier))

    return [None if value is None else round(value, 3) for value in map(at, wanted)]


PROVIDERS = {
    "open-meteo": Provider(
        "Open-Meteo",
        "https://api.open-meteo.com/v1/forecast",
        "https://customer-api.open-meteo.com/v1/forecast",
        _open_meteo_query,
        _read_open_meteo,
    ),
    "met-norway": Provider(
        "MET Norway",
        "https://api.met.no/weatherapi/locationforecast/2.0/compact",
        None,
        _met_norway_query,
        _read_met_norway,
    ),
}
