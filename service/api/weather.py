"""The weather feed, as the status shows it."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from service.weather.feed import WeatherFeed


class WeatherStatus(BaseModel):
    provider: str = Field(description="As in the site file. Its licence asks for credit wherever forecasts are shown")
    issued: datetime | None = Field(description="When the newest forecast came; null if none has")

    @classmethod
    def of(cls, feed: WeatherFeed) -> Self:
        return cls(provider=feed.source.name, issued=feed.issued.replace(microsecond=0) if feed.issued else None)
