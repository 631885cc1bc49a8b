"""Forecasts that were made elsewhere, each with the time from which it was known. Plain data."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from optimizer.history import History

Source = Literal["weather", "outside"]  # the second is a forecast that was posted for one of the site's series
IRRADIANCE, AMBIENT, WIND = "irradiance_w_m2", "ambient_c", "wind_m_s"
CLOUD_COVER = "cloud_cover"  # a fraction of the sky, from a provider that has no irradiance
WEATHER_RANGES = {IRRADIANCE: (-50.0, 2500.0), AMBIENT: (-70.0, 70.0), WIND: (0.0, 100.0), CLOUD_COVER: (0.0, 1.0)}
# The weather counts in full while the newest forecast is no older than the first, and not at all from the second on.
FADES_FROM, FADED_AT = timedelta(hours=24), timedelta(hours=72)
LONGEST_REACH = timedelta(days=16)  # what a forecast says of later times is not used


@dataclass(frozen=True)
class IssuedForecast:
    """Of the weather, with the series in `WEATHER_RANGES`; or, if it `expires`, posted for the site's own series."""

    issued: datetime
    values: History
    expires: datetime | None = None

    @property
    def is_posted(self) -> bool:
        return self.expires is not None
