"""The promise to the grid."""

from fastapi import APIRouter, Depends, HTTPException

from service.api.access import Running, may_read
from service.api.schemas import Problem
from service.planning.document import PromiseDocument

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])


@router.get("/exchange", responses={404: {"model": Problem}})
async def exchange(service: Running) -> PromiseDocument:
    """Today's promised exchange with the grid. Where there is none, the refusal says why."""
    if service.exchange is None:
        raise HTTPException(404, "The site file has no [grid.exchange]")
    if service.exchange.promise is None:
        raise HTTPException(404, f"Nothing is promised: {service.exchange.why_not}")
    return PromiseDocument.of(service.exchange.promise)
