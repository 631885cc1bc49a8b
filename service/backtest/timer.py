"""The hours that an owner might set on an inverter's timer, to charge from the grid while it is cheap."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.hours import DAY_MINUTES
from service.backtest.period import Period

SHORTEST_SLOT_MINUTES = 15
MOST_SPANS = 3  # a day. Six switching times are usual
PRICE_LEVELS = 12


def cheap_hours(period: Period) -> list[tuple[str, ...]]:
    """For each of some price levels, the spans of the day whose mean price is no higher. A flat tariff has none."""
    if period.system.grid is None:
        return []
    slot_minutes = max(period.system.planning.step_minutes, SHORTEST_SLOT_MINUTES)
    prices = _by_time_of_day(period, slot_minutes)
    levels = np.unique(np.nanquantile(prices, np.arange(PRICE_LEVELS) / PRICE_LEVELS, method="lower"))
    found = (_spans(prices <= level, slot_minutes) for level in levels[levels < np.nanmax(prices)])
    return [spans for spans in found if len(spans) <= MOST_SPANS]


def _by_time_of_day(period: Period, slot_minutes: int) -> Floats:
    """The mean import price in each slot of the site's clock. NaN in a slot that the period never meets."""
    times = (period.time(index).astimezone(period.system.site.zone) for index in range(len(period)))
    slots = [(60 * time.hour + time.minute) // slot_minutes for time in times]
    counts = np.bincount(slots, minlength=DAY_MINUTES // slot_minutes)
    sums = np.bincount(slots, period.series["import_price"], len(counts))
    return np.round(sums / np.where(counts, counts, np.nan), 6)


def _spans(chosen: np.ndarray, slot_minutes: int) -> tuple[str, ...]:
    """Each run of chosen slots, such as "22:00-06:00"."""
    before = np.roll(chosen, 1)
    starts, ends = (slot_minutes * np.flatnonzero(edges) for edges in (chosen & ~before, before & ~chosen))
    ends = np.roll(ends, -1) if ends[0] < starts[0] else ends
    pairs = zip(starts.tolist(), ends.tolist(), strict=True)
    return tuple(f"{start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02}" for start, end in pairs)
