"""The route to the site's blackouts and the losses of its grid."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from service.api.access import Running, may_read
from service.api.history import Time, span
from service.store.engines import snapshot
from service.store.outages import BOUNDS, OutageKind, outages

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])
DEFAULT_SPAN = timedelta(days=30)


class RecordedOutage(BaseModel):
    kind: OutageKind = Field(description="`blackout`: the site's own bus was dead. `grid`: the grid was lost")
    start: datetime
    end: datetime | None = Field(description="Null while it lasts")
    end_seen: bool = Field(description="If not, the service was down or its clock was set back, and `end` is a guess")
    cause: str | None = Field(description="A blackout's likely cause")


class OutageList(BaseModel):
    outages: list[RecordedOutage] = Field(description="Newest first")


@router.get("/outages")
def recorded_outages(
    service: Running,
    start: Annotated[Time | None, Query(alias="from", description="30 days before `to` by default")] = None,
    end: Annotated[Time | None, Query(alias="to", description="Now by default")] = None,
) -> OutageList:
    """The blackouts and the losses of the grid that reach into the span, each in full."""
    start, end = span(service, start, end, DEFAULT_SPAN)
    with snapshot(service.database) as connection:
        found = [outage for kind in BOUNDS for outage in outages(connection, kind)]
    inside = [outage for outage in found if outage.start <= end and (outage.end is None or outage.end > start)]
    inside.sort(key=lambda outage: outage.start, reverse=True)
    return OutageList(outages=[RecordedOutage.model_validate(outage, from_attributes=True) for outage in inside])
