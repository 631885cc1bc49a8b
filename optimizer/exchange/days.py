"""The scenarios: whole days of the site's clock, minute by minute, from a history."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.hours import DAY_MINUTES
from optimizer.exchange import pv
from optimizer.exchange.promise import MINUTE
from optimizer.history import History, step_start
from optimizer.system import System

MOST_MISSING = 14  # minutes of a day, which is then 99 % whole
DAY = timedelta(days=1)


@dataclass(frozen=True)
class Days:
    """A row for each day, oldest first."""

    load_kw: Floats  # all NaN on a day without it
    renewable_kw: Floats
    notes: list[str]


def by_minute(history: History) -> History | None:
    """None if it is coarser than that."""
    start = step_start(history.start, MINUTE)
    if history.step >= MINUTE:
        return History(start, MINUTE, history.series) if history.step == MINUTE else None
    return history.resample(start, MINUTE, (history.end - start) // MINUTE)


def whole_days(system: System, minutes: History) -> Days:
    """Those on which all sun and wind are known, if need be from the weather."""
    sources, notes = renewable_kw(system, minutes)
    starts = list(_day_starts(system, minutes))
    supply = _rows(sum(sources.values(), np.zeros(len(minutes))), starts)
    load = _rows(sum((_column(minutes, one.series("kw")) for one in system.load), np.zeros(len(minutes))), starts)
    whole = ~np.isnan(supply if sources else load).any(axis=1)
    if coarse := sum(map(is_held, load[whole])):
        notes.append(
            f"On {coarse} days the load is coarser than a minute, and its swings within a step are not covered"
        )
    return Days(load[whole], supply[whole], notes)


def renewable_kw(system: System, minutes: History) -> tuple[dict[str, Floats], list[str]]:
    """Each source's series, with PV's gaps filled by its model, and what there is to say of the models."""
    starts, notes = list(_day_starts(system, minutes)), []

    def fine(name: str) -> Floats:
        values = _column(minutes, name)
        for start in starts:
            if is_held(day := values[start : start + DAY_MINUTES]):
                day[:] = np.nan
        return values

    found = {one.series("kw"): np.minimum(fine(one.series("kw")), one.rated_kw) for one in system.renewables}
    irradiance_w_m2, ambient_c = fine("irradiance_w_m2"), _column(minutes, "ambient_c")
    for array in system.pv:
        power_kw = found[name := array.series("kw")]
        gaps = np.isnan(power_kw) & ~np.isnan(irradiance_w_m2 + ambient_c)
        if not gaps.any():
            continue
        fitted = pv.fit(irradiance_w_m2, ambient_c, power_kw, array.rated_kw)
        model = fitted[0] if fitted else pv.PvModel(array.rated_kw)
        power_kw[gaps] = np.minimum(model.power_kw(irradiance_w_m2, ambient_c), array.rated_kw)[gaps]
        basis = f"fitted with an error of {fitted[1]:.2g} kW" if fitted else "assumed, for want of measured power"
        notes.append(
            f"{name} is modelled from the weather for {gaps.sum():,} minutes: {model.peak_kw:.3g} kW "
            f"less {100 * model.loss_per_k:.2f} % per K, {basis}"
        )
    return found, notes


def is_held(day: Floats) -> bool:
    """Whether longer intervals were spread over its minutes. Such a day hides the swings that the tube is about."""
    changes = np.flatnonzero(np.abs(np.diff(day)) > 1e-9)
    return len(changes) > 2 and bool(np.gcd.reduce(np.diff(changes)) > 1)


def _column(minutes: History, name: str) -> Floats:
    values = np.array(minutes.series.get(name, ()), float)
    return np.append(values, np.full(len(minutes) - len(values), np.nan))


def _day_starts(system: System, minutes: History) -> Iterator[int]:
    """The rows at which days begin. One on which the clocks change is left out."""
    zone = system.site.zone
    midnight = datetime.combine(minutes.start.astimezone(zone).date(), time(), zone)
    while (end := (midnight + DAY).astimezone(UTC)) <= minutes.end:
        if (start := midnight.astimezone(UTC)) >= minutes.start and end - start == DAY:
            yield (start - minutes.start) // MINUTE
        midnight += DAY


def _rows(values: Floats, starts: list[int]) -> Floats:
    rows = np.full((len(starts), DAY_MINUTES), np.nan)
    for row, start in zip(rows, starts, strict=True):
        if np.isnan(day := values[start : start + DAY_MINUTES]).sum() <= MOST_MISSING:
            row[:] = pv.bridged(day)
    return rows
