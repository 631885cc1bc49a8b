"""The route to the batteries' wear."""

import asyncio
import math
from datetime import datetime, timedelta

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, Field
from sqlalchemy import Engine

from optimizer.ageing.wear import Wear, count_wear
from optimizer.history import step_start
from optimizer.system import System
from service.api.access import may_read
from service.clock import Clock
from service.store import queries

SPAN = timedelta(days=365)  # so that every season counts once
KEEP_S = 900.0

router = APIRouter(prefix="/api/v1", dependencies=[Depends(may_read)], tags=["Read"])


class AgeingDocument(BaseModel):
    start: datetime = Field(serialization_alias="from")
    end: datetime = Field(serialization_alias="to")
    batteries: dict[str, Wear | None] = Field(
        description="Each battery that has `[battery.ageing]`, by name; null while none of its SOC is recorded"
    )


class WearMeter:
    """However many ask, the history is read by one at a time, and seldom."""

    def __init__(self, system: System, database: Engine, clock: Clock) -> None:
        self._system, self._database, self._clock = system, database, clock
        self._turn = asyncio.Lock()
        self._kept: AgeingDocument | None = None
        self._until_s = -math.inf

    async def read(self) -> AgeingDocument:
        async with self._turn:
            if self._kept is None or self._clock.monotonic() >= self._until_s:
                self._kept = await asyncio.to_thread(self._count)
                self._until_s = self._clock.monotonic() + self._clock.at_least(KEEP_S, real_s=5.0)
            return self._kept

    def _count(self) -> AgeingDocument:
        planning, batteries = self._system.planning, {}
        end = step_start(self._clock.now(), planning.step)
        for battery in self._system.battery:
            if battery.ageing:
                names = [battery.series("soc"), battery.series("cell_c")]
                series = queries.whole_history(self._database, names, end - SPAN, end, planning.step).series
                socs, cells_c = (series[name] for name in names)
                batteries[battery.name] = count_wear(battery.ageing, battery.full_kwh, planning.step_h, socs, cells_c)
        return AgeingDocument(start=end - SPAN, end=end, batteries=batteries)


@router.get("/ageing")
async def ageing(request: Request) -> AgeingDocument:
    """Wear in the last 365 days' history, by rainflow counting, and the life to expect. It is up to 15 minutes old."""
    meter: WearMeter = request.app.state.wear_meter
    return await meter.read()
