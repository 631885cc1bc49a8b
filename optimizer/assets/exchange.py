"""The terms on which a site promises its exchange to the grid."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from optimizer.assets.base import Fraction, Table
from optimizer.assets.hours import DAY_MINUTES


class Exchange(Table):
    """The defaults are those of Ioli et al. (2017), section 5."""

    window_minutes: Annotated[int, Field(ge=1, le=360)] = 10
    violation: Annotated[Fraction, Field(ge=0.02, le=0.5)] = 0.15
    confidence: Annotated[Fraction, Field(ge=0.5, le=0.999999)] = 0.999
    soc_min: Fraction | None = None
    profile_kw: Annotated[list[float], Field(min_length=1, max_length=DAY_MINUTES)] | None = None

    @model_validator(mode="after")
    def _fills_a_day(self) -> Self:
        if DAY_MINUTES % self.window_minutes:
            raise ValueError(f"has window_minutes = {self.window_minutes}, which does not divide a day")
        if self.profile_kw and DAY_MINUTES % len(self.profile_kw):
            raise ValueError(
                f"has {len(self.profile_kw)} values in profile_kw, which do not share a day in whole minutes. "
                "Give 24 for hours, or 96 for quarter hours"
            )
        return self
