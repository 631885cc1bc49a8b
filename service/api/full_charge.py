"""The first battery's full charges, as the API shows them."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from service.control.signals import ChargeStage
from service.field.full_charge import FullChargeOnSite


class FullCharges(BaseModel):
    last: datetime | None = Field(description="When the battery was last full; null if that is not on record")
    planned: datetime = Field(description="When the next full charge is to end. A sunny day may bring it forward")
    due: datetime = Field(description="When the interval ends, or after a top-up that was given up, the next try")
    stage: ChargeStage

    @classmethod
    def of(cls, charges: FullChargeOnSite) -> Self:
        last, planned, due = charges.last, charges.planned, charges.due
        return cls(last=last and _minute(last), planned=_minute(planned), due=_minute(due), stage=charges.stage)


def _minute(time: datetime) -> datetime:
    return time.replace(second=0, microsecond=0)
