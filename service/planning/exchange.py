"""The promised exchange's design as a background job, and the promise as users see it."""

import hashlib
from datetime import date, timedelta
from statistics import fmean
from typing import Self

from pydantic import BaseModel, Field

from optimizer.assets.hours import DAY_MINUTES
from optimizer.exchange.certificate import days_used
from optimizer.exchange.promise import MINUTE, RENEW_EVERY, Certificate, Design, Promise, as_reservoir, minute_series
from optimizer.system import System
from service.planning.background import Job
from service.planning.document import PlanDocument

SPAN_PER_DAY_USED = 1.1  # some days are not whole


def exchange_job(system: System) -> Job[Design]:
    grid, terms = system.grid, system.exchange
    assert grid and terms
    limits = {"capacity_kwh", "charge_max_kw", "discharge_max_kw", "charge_efficiency", "discharge_efficiency"}
    plant = (
        terms.model_dump(exclude_defaults=True),
        (system.site.timezone, grid.import_max_kw, grid.export_max_kw, minute_series(system)),
        as_reservoir(system).model_dump(include=limits | {"soc_min", "soc_max"}),
        [source.rated_kw for source in system.renewables],
    )
    return Job(
        name="exchange",
        title="Promised exchange",
        function="optimizer.exchange.design:design",
        result=Design,
        system=system,
        plant=hashlib.sha256(repr(plant).encode()).hexdigest(),
        series=minute_series(system),
        step=MINUTE,
        span=timedelta(days=round(SPAN_PER_DAY_USED * days_used(terms.violation, terms.confidence))),
        every=RENEW_EVERY,
    )


class PromiseDocument(BaseModel):
    day: date
    certificate: Certificate
    nominal_kw: list[float] = Field(description="The mean exchange in each window, from the site's midnight")
    tube_kw: list[float] = Field(description="How far each window's mean may be from that, either way")

    @classmethod
    def of(cls, promise: Promise) -> Self:
        length = promise.design.certificate.window_minutes
        starts = range(0, DAY_MINUTES, length)
        return cls(
            day=promise.day,
            certificate=promise.design.certificate,
            nominal_kw=[round(fmean(map(promise.nominal_kw, range(at, at + length))), 6) for at in starts],
            tube_kw=[round(promise.tube_kw(at), 6) for at in starts],
        )


class PromisedPlanDocument(PlanDocument):
    """What `plan --json` prints for a site with [grid.exchange]."""

    exchange: PromiseDocument

    @classmethod
    def on(cls, promise: Promise, plan: PlanDocument) -> Self:
        return cls(**dict(plan), exchange=PromiseDocument.of(promise))
