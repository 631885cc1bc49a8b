"""The route to what has been recorded."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import BeforeValidator

from optimizer.history import Values
from service.api.access import Running, may_read
from service.api.schemas import HistoryPage, written_out
from service.field.recorder import history_series
from service.runtime import Service
from service.store import queries, schema

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])
DEFAULT_SPAN, LONGEST_SPAN = timedelta(days=1), timedelta(days=11_000)
MOST_VALUES = 50_000  # in a reply, whose encoding holds up the control loop
DIGITS = 4

Time = Annotated[datetime, BeforeValidator(written_out)]


@router.get("/history")
def history(
    service: Running,
    series: Annotated[
        list[str] | None,
        Query(description="Repeated or comma-separated; all by default", examples=[["load_kw", "battery_soc"]]),
    ] = None,
    start: Annotated[Time | None, Query(alias="from", description="A day before `to` by default")] = None,
    end: Annotated[Time | None, Query(alias="to", description="Exclusive; now by default")] = None,
    raw: Annotated[bool, Query(description="Samples of the readings, not a row for each step")] = False,
    limit: Annotated[int, Query(ge=1, le=5000, description="The most rows in a page")] = 1000,
    points: Annotated[
        int | None, Query(ge=1, le=5000, description="Downsample the whole span to at most so many rows")
    ] = None,
) -> HistoryPage:
    """The recorded rows in pages or, with `points`, the mean, least and most of evenly spaced buckets."""
    names = _names(series, list(service.readings.all()) if raw else history_series(service.site))
    start, end = span(service, start, end, DEFAULT_SPAN)
    most_rows = MOST_VALUES // max(len(names), 1)
    if points is None:
        table, rows = schema.readings if raw else schema.intervals, min(limit, most_rows)
        times, values, following = queries.page_of_values(service.database, table, names, start, end, rows)
        return HistoryPage(time=times, series=values, next=following)
    found = queries.downsampled(service.database, names, start, end, min(points, most_rows // 3), raw=raw)
    return HistoryPage(
        time=found.time,
        series=_rounded(found.mean),
        next=None,
        step_s=found.step.total_seconds(),
        low=_rounded(found.least),
        high=_rounded(found.most),
    )


def _names(asked: list[str] | None, known: list[str]) -> list[str]:
    names = list(dict.fromkeys(name for item in asked for name in item.split(","))) if asked else known
    for name in set(names) - set(known):
        raise HTTPException(422, f"series: {name!r} is not one of {', '.join(known)}")
    return names


def span(service: Service, start: datetime | None, end: datetime | None, usual: timedelta) -> tuple[datetime, datetime]:
    """A query's `from` and `to`. Without them, it is the `usual` length up to now."""
    start, end = (moment and moment.replace(tzinfo=moment.tzinfo or service.site.site.zone) for moment in (start, end))
    if start and end and start > end:
        raise HTTPException(422, "from is later than to")
    end = end or service.clock.now()
    start = min(start or end - usual, end)
    if end - start > LONGEST_SPAN:
        raise HTTPException(422, f"from and to are over {LONGEST_SPAN.days:,} days apart. Ask for less at a time")
    return start, end


def _rounded(series: dict[str, Values]) -> dict[str, Values]:
    """The last dozen digits of a mean say nothing, and would be most of a reply."""
    return {name: [value and round(value, DIGITS) for value in values] for name, values in series.items()}
