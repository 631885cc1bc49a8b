"""A plan and a promise as users see them: in `plan --json`, from the API, and in the store."""

from datetime import date, datetime
from statistics import fmean
from typing import Literal, Self

from pydantic import BaseModel, Field

from optimizer.assets.hours import DAY_MINUTES
from optimizer.exchange.promise import Certificate, Promise
from optimizer.plan import Band, Refinement
from service.planning.messages import Solved


class PlanDocument(BaseModel):
    status: Literal["optimal", "best_effort"]
    cost: float = Field(description="Over the horizon if the forecast comes true, in the site's currency")
    solve_s: float
    probability: dict[str, float] = Field(description="That each limit holds; a band, at all steps together")
    probability_in_auto: dict[str, float] | None = Field(
        None, description="In observe mode, where `probability` is that of the plant left as it is: the plan's own"
    )
    missed: dict[str, float] = Field(description="The levels that were asked for and are out of reach")
    time: list[datetime] = Field(description="The start of each step")
    series: dict[str, list[float]] = Field(description="Mean powers over each step, and states at its end")
    bands: dict[str, Band] = Field(description="The 5 % and 95 % quantiles of the states")
    storage_values: bool = Field(False, description="Whether trained values price what is left in storage")
    refinement: Refinement | None = Field(None, description="Where the battery is planned on its charge model")

    @classmethod
    def of(cls, solved: Solved, followed: bool = True) -> "PlanDocument":
        plan = solved.shown(followed)
        return cls(
            status=plan.status,
            cost=round(plan.cost, 6),
            solve_s=round(solved.solve_s, 4),
            probability=plan.probability,
            probability_in_auto=None if followed else solved.plan.probability,
            missed=plan.missed,
            time=plan.time,
            series=plan.series,
            bands=plan.bands,
            storage_values=solved.has_values,
            refinement=plan.refinement,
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
