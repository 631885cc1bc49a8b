"""Routes for the forecast in use, and for forecasts from outside."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from optimizer.assets.grid import PRICES
from optimizer.history import History
from optimizer.system import System
from service.api.access import Running, Writer, may_read
from service.api.schemas import Problem, written_out
from service.codes import EventCode
from service.errors import ServiceError
from service.files.ranges import plausible_ranges
from service.planning.messages import SeriesForecast
from service.store.intervals import put_history

router = APIRouter(prefix="/api/v1")
MOST_TIMES = 5000
SHORTEST_STEP, LONGEST_STEP = timedelta(minutes=1), timedelta(hours=6)


class ForecastDocument(BaseModel):
    time: list[datetime] = Field(description="The start of each step")
    series: dict[str, SeriesForecast] = Field(description="The mean, and the 5 % and 95 % quantiles")


class OutsideForecast(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    time: list[Annotated[datetime, BeforeValidator(written_out)]] = Field(
        min_length=2, max_length=MOST_TIMES, description="The start of each interval, evenly spaced"
    )
    series: dict[str, list[float | None]] = Field(min_length=1, description="Means; null leaves an interval alone")
    fresh_s: float = Field(6 * 3600, gt=0, le=7 * 86400, description="For how long it is used")


class Accepted(BaseModel):
    series: list[str]
    expires: datetime


@router.get("/forecast", tags=["Read"], dependencies=[Depends(may_read)], responses={404: {"model": Problem}})
async def forecast(service: Running) -> ForecastDocument:
    """The forecast that the plan in force was made on."""
    latest, step = service.plans.latest, service.site.planning.step
    if latest is None or latest.forecast is None or service.plans.in_force() is None:
        raise HTTPException(404, "There is no forecast, since no plan is in force")
    times = [latest.forecast.start + index * step for index in range(len(latest.plan.time))]
    return ForecastDocument(time=times, series=latest.forecast.series)


@router.post("/forecasts", tags=["Operate"], status_code=201, responses={503: {"model": Problem}})
async def post_forecast(posted: OutsideForecast, service: Running, by: Writer) -> Accepted:
    """Plan on these means while they are fresh. The service's own forecast fills in what they leave out.

    Posts are stored. At first they count in full, and later by what they have proved to be worth.

    `import_price` and `export_price` are stored, and hold until they are replaced. The tariff fills in around them.
    """
    site, now = service.site, service.clock.now()
    start, step = _grid(posted.time, site)
    _check_values(posted, site)
    given = History(start, step, posted.series)
    expires = now + timedelta(seconds=posted.fresh_s)
    if given.end <= now:
        raise HTTPException(422, f"time: the forecast ended at {given.end.isoformat()}, and now is {now.isoformat()}")
    prices = {name: values for name, values in posted.series.items() if name in PRICES}
    means = {name: values for name, values in posted.series.items() if name not in PRICES}
    if means and start >= expires + site.planning.steps * site.planning.step:
        raise HTTPException(422, "time: the forecast starts beyond every plan that is made while it is fresh")
    if prices:
        try:
            await asyncio.to_thread(put_history, service.database, History(start, step, prices))
        except ServiceError:
            raise HTTPException(503, "The store cannot be written, so nothing was accepted") from None
    service.plans.outside.post(History(start, step, means), posted.fresh_s, site.planning.steps * site.planning.step)
    service.journal.event(EventCode.FORECAST_POSTED, by=by, series=list(posted.series))
    await service.plans.request()
    return Accepted(series=list(posted.series), expires=min(expires, given.end) if means else given.end)


def _grid(written: list[datetime], system: System) -> tuple[datetime, timedelta]:
    times = [time.replace(tzinfo=time.tzinfo or system.site.zone).astimezone(UTC) for time in written]
    step = times[1] - times[0]
    if not SHORTEST_STEP <= step <= LONGEST_STEP:
        raise HTTPException(422, f"time: must rise in steps of {SHORTEST_STEP} to {LONGEST_STEP}")
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later - earlier != step:
            raise HTTPException(422, f"time.{index}: is not {step} after the time before it, as the others are")
    return times[0], step


def _check_values(posted: OutsideForecast, system: System) -> None:
    ranges, names = plausible_ranges(system), [*system.uncertain_series, *(PRICES if system.grid else ())]
    for name, values in posted.series.items():
        if name not in names:
            raise HTTPException(422, f"series: {name!r} is not one of {', '.join(names)}")
        if len(values) != len(posted.time):
            raise HTTPException(422, f"series.{name}: has {len(values)} values for {len(posted.time)} times")
        if all(value is None for value in values):
            raise HTTPException(422, f"series.{name}: has nothing but null")
        low, high, unit = ranges[name]
        for index, value in enumerate(values):
            if value is not None and not low <= value <= high:
                cause = f"is {value:g}, but at this site it must lie between {low:g} and {high:g} {unit}"
                raise HTTPException(422, f"series.{name}.{index}: {cause}")
