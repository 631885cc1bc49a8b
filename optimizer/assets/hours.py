"""A span of each day in the site's time, written "22:00-06:00"."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator

DAY_MINUTES = 1440


@lru_cache(maxsize=256)
def _minutes(text: str) -> tuple[int, int]:
    """When the span begins, and how long it is."""
    if found := re.fullmatch(r"(\d?\d):([0-5]\d) ?- ?(\d?\d):([0-5]\d)", text):
        begins, ends = (60 * int(found[hour]) + int(found[hour + 1]) for hour in (1, 3))
        if begins < DAY_MINUTES and ends <= DAY_MINUTES and begins != ends:
            return begins, (ends - begins) % DAY_MINUTES or DAY_MINUTES
    raise ValueError(f"is {text!r}, but it must be two different times of day, like '22:00-06:00'")


def _checked(text: str) -> str:
    _minutes(text)
    return text


DailyHours = Annotated[str, AfterValidator(_checked)]


def overlaps(hours: str, local_start: datetime, length: timedelta) -> bool:
    begins, minutes = _minutes(hours)
    since = (60 * local_start.hour + local_start.minute - begins) % DAY_MINUTES
    return since < minutes or since + length / timedelta(minutes=1) > DAY_MINUTES
