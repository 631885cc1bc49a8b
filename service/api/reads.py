"""Routes that show the plant. Those that query the store are plain functions, which run in a thread."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query

from service.api.access import Running, may_read
from service.api.devices import health
from service.api.schemas import DeviceList, Event, EventPage, HistoryPage, Problem, Status
from service.field.recorder import history_series
from service.planning.document import PlanDocument
from service.store import queries, schema

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)])
DEFAULT_SPAN = timedelta(days=1)


@router.get("/status")
async def status(service: Running) -> Status:
    return Status(
        site=service.site.site.name,
        time=service.clock.now(),
        mode=service.operator.mode,
        readings=service.readings.all(),
        setpoints=dict(service.control.setpoints),
        overrides=service.operator.overrides(),
        alarms=list(service.alarms.active.values()),
    )


@router.get("/plan", responses={404: {"model": Problem}})
async def plan(service: Running) -> PlanDocument:
    """The plan in force."""
    if service.plans.latest is None or service.plans.in_force() is None:
        raise HTTPException(404, "No plan is in force; the fallback rule is in control")
    return PlanDocument.of(service.plans.latest)


@router.get("/devices")
async def devices(service: Running) -> DeviceList:
    """How talking to each device goes, in the order of the site file."""
    links = sorted((link for poller in service.pollers for link in poller.links), key=lambda link: link.device.rank)
    return DeviceList(devices=[health(link, service.clock) for link in links])


@router.get("/history")
def history(
    service: Running,
    series: Annotated[list[str] | None, Query(description="Repeated or comma-separated; all by default")] = None,
    start: Annotated[datetime | None, Query(alias="from", description="A day before `to` by default")] = None,
    end: Annotated[datetime | None, Query(alias="to", description="Exclusive; now by default")] = None,
    raw: Annotated[bool, Query(description="Samples of the readings, not a row for each step")] = False,
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000,
) -> HistoryPage:
    known = list(service.readings.all()) if raw else history_series(service.site)
    names = [name for item in series for name in item.split(",")] if series else known
    for name in set(names) - set(known):
        raise HTTPException(422, f"series: {name!r} is not one of {', '.join(known)}")
    for moment in (start, end):
        if moment and not 1970 < moment.year < 2200:
            raise HTTPException(422, f"The year {moment.year} is out of range")
    start, end = (moment and moment.replace(tzinfo=moment.tzinfo or service.site.site.zone) for moment in (start, end))
    if start and end and start > end:
        raise HTTPException(422, "from is later than to")
    end = end or service.clock.now()
    table = schema.readings if raw else schema.intervals
    times, values, following = queries.page_of_values(
        service.database, table, names, start or end - DEFAULT_SPAN, end, limit
    )
    return HistoryPage(time=times, series=values, next=following)


@router.get("/events")
def events(
    service: Running,
    before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> EventPage:
    found = [Event(**row) for row in queries.newest(service.database, schema.events, limit + 1, before)]
    return EventPage(events=found[:limit], next=found[limit - 1].id if len(found) > limit else None)
