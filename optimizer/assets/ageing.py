from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from optimizer.assets.base import Fraction, Positive, Table

MOST_POINTS = 101


class Ageing(Table):
    """How a battery wears, and what a new one costs. The defaults are those of Aaslid's thesis, Paper V."""

    replacement_cost_per_kwh: Positive
    priced: bool = True
    law: Literal["datasheet", "schmalstieg"] = "datasheet"
    # Each life is that under its own stress alone.
    cycle_life: Annotated[float, Field(ge=50, le=1e7)] = 5000.0
    cycle_depth: Annotated[Fraction, Field(ge=0.05)] = 0.8
    depth_exponent: Annotated[float, Field(ge=1, le=4)] = 2.0
    calendar_life_years: Annotated[float, Field(ge=0.5, le=100)] = 20.0
    # The paper has no temperature. This is the rate at 25 degrees in Schmalstieg et al. (2014).
    doubling_k: Annotated[float, Field(ge=3, le=1000)] = 6.8
    stress_soc: Annotated[list[Fraction], Field(max_length=MOST_POINTS)] = []
    stress: list[Annotated[float, Field(ge=0.01, le=100)]] = []

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        given = {key for key, field in Ageing.model_fields.items() if getattr(self, key) != field.default}
        if self.law != "datasheet" and (unused := given - {"replacement_cost_per_kwh", "priced", "law"}):
            raise ValueError(f'has {min(unused)}, which law = "{self.law}" does not use. Leave out one of the two')
        if len(self.stress_soc) != len(self.stress):
            raise ValueError(f"has {len(self.stress_soc)} values in stress_soc but {len(self.stress)} in stress")
        if any(left >= right for left, right in pairwise(self.stress_soc)):
            raise ValueError("needs stress_soc to rise from each value to the next")
        if len(self.stress) == 1:
            raise ValueError("needs at least two values in stress_soc and in stress")
        return self
