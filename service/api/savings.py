"""The route to what the plant has saved."""

from fastapi import APIRouter, Depends, Request

from service.api.access import may_read
from service.jobs.on_demand import OnDemand
from service.savings.document import Savings

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])


@router.get("/savings")
async def savings(request: Request) -> Savings:
    """The last 30 days' record against load following, replayed on the same load and weather.

    It is worked out at most once an hour, and that request takes some seconds.
    """
    job: OnDemand = request.app.state.savings
    found: Savings = (await job.get())[0]
    return found
