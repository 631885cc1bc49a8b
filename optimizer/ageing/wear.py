"""The wear in a record of SOC and temperature, with its cycles found by rainflow counting (ASTM E1049)."""

import math
from collections.abc import Sequence
from statistics import fmean

import rainflow
from pydantic import BaseModel, Field

from optimizer.ageing.laws import HOURS_A_YEAR, REFERENCE_C, law_of
from optimizer.assets import Ageing

Record = Sequence[float | None]  # None is a gap
# Beyond these, a value is a sensor's fault.
PLAUSIBLE_SOC, PLAUSIBLE_C = (-0.05, 1.05), (-60.0, 100.0)


class Wear(BaseModel):
    hours: float = Field(description="Those with a known SOC")
    life_used: float = Field(description="The share of the battery's life that those hours took")
    expected_life_years: float = Field(description="Of a new battery that is always used like this")
    cost: float = Field(description="That share of the replacement cost")
    cost_parts: dict[str, float] = Field(description="`cycling` and `calendar`")
    full_cycles: float = Field(description="The depths of all cycles, summed")
    mean_soc: float
    mean_cell_c: float | None = Field(description=f"If it is unknown, {REFERENCE_C:g} is assumed")


def count_wear(ageing: Ageing, full_kwh: float, step_h: float, socs: Record, cells_c: Record = ()) -> Wear | None:
    """The records hold the states at the start, and at the end of each step. None if no step has a known SOC.

    A gap's hours are left out, but not the change of SOC across it. An unknown temperature is the mean of the rest.
    """
    law, socs, cells_c = law_of(ageing), _plausible(socs, *PLAUSIBLE_SOC), _plausible(cells_c, *PLAUSIBLE_C)
    known_c = [value for value in cells_c if value is not None]
    usual_c = fmean(known_c) if known_c else REFERENCE_C
    steps = [
        (soc, usual_c if (cell_c := _during(cells_c, end)) is None else cell_c)
        for end in range(1, len(socs))
        if (soc := _during(socs, end)) is not None
    ]
    if not steps:
        return None
    cycles = list(rainflow.extract_cycles(soc for soc in socs if soc is not None))
    calendar, cycling = law.life_used(
        step_h * math.fsum(law.hour(*step) for step in steps),
        math.fsum(count * law.cycle(depth, mean) for depth, mean, count, *_ in cycles),
    )
    hours, price = len(steps) * step_h, ageing.replacement_cost_per_kwh * full_kwh
    return Wear(
        hours=round(hours, 4),
        life_used=round(calendar + cycling, 10),
        expected_life_years=round(hours / HOURS_A_YEAR / (calendar + cycling), 3),
        cost=round(price * (calendar + cycling), 4),
        cost_parts={"cycling": round(price * cycling, 4), "calendar": round(price * calendar, 4)},
        full_cycles=round(math.fsum(count * depth for depth, _, count, *_ in cycles), 4),
        mean_soc=round(fmean(soc for soc, _ in steps), 4),
        mean_cell_c=round(usual_c, 2) if known_c else None,
    )


def _plausible(record: Record, low: float, high: float) -> Record:
    return [value if value is not None and low <= value <= high else None for value in record]


def _during(record: Record, end: int) -> float | None:
    """The mean over a step whose end is known."""
    if end >= len(record) or (after := record[end]) is None:
        return None
    return after if (before := record[end - 1]) is None else (before + after) / 2
