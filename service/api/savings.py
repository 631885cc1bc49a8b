"""The route to what the plant has saved."""

from fastapi import APIRouter, Depends, HTTPException, Request

from service.api.access import may_read
from service.errors import ServiceError
from service.savings.document import Savings
from service.savings.ledger import Ledger

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])


@router.get("/savings")
async def savings(request: Request) -> Savings:
    """The last 30 days' record against load following, replayed on the same load and weather.

    It is worked out at most once an hour, and that request takes some seconds.
    """
    ledger: Ledger = request.app.state.ledger
    try:
        return await ledger.savings()
    except ServiceError as error:
        raise HTTPException(503, str(error)) from None
