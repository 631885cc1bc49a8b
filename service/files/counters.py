"""Energy counters: telling one from the energy of each interval, and the power between its readings."""

import numpy as np

from optimizer.arrays import Floats
from service.files.dates import DAY_S
from service.files.hints import Findings
from service.files.steps import Spans
from service.files.zones import Mask, Seconds

FEWEST_RISES = 12
LONGEST_DIP_ROWS = 300


def is_counter(values: Floats, days: Seconds) -> bool | None:
    """A counter rises, where the energy of intervals falls about as often. None where the numbers do not tell."""
    known = ~np.isnan(values)
    values, days = values[known], days[known]
    if not values.any() or values.min() < 0:
        return False
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int(((changes < 0) & ~_daily_resets(values, days)).sum())
    if not len(rises):
        return False if falls > 1 else None
    far_from_zero = values[0] > 50 * np.median(rises) and np.median(values) > 50 * np.median(rises)
    if falls >= 0.25 * (falls + len(rises)):
        return False
    if falls <= 0.05 * len(rises) + far_from_zero and (len(rises) >= FEWEST_RISES or far_from_zero):
        return True
    return None


def _daily_resets(values: Floats, days: Seconds) -> Mask:
    """For each change, whether it is a fall to about nothing with a day's first or second reading."""
    changes, new_day = np.diff(values), np.diff(days) > 0
    if 3 * new_day.sum() > len(changes):
        return np.zeros(len(changes), bool)
    early = new_day | np.roll(new_day, 1)
    resets = early & (changes < 0) & (values[1:] <= np.minimum(values[:-1] / 2, 2 * changes.max(initial=0)))
    # A counter for good that reads zero once, and happens to do so at midnight, is back with the next reading.
    return np.asarray(resets & (np.append(values[2:], 0) < values[:-1]))


def counted(times: Seconds, values: Floats, days: Seconds, lines: Seconds, name: str, findings: Findings) -> Spans:
    """The mean power from each reading to the next."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.diff(times[rows], prepend=-DAY_S) > 0]
    dips = _dips(values[rows], _daily_resets(values[rows], days[rows]))
    findings.count(f"Readings of {name} that dip and come back, left out", lines[rows[dips]].tolist())
    rows = rows[~dips]
    times, values, days, lines = times[rows], values[rows], days[rows], lines[rows]
    strides = np.diff(times)
    energy = np.where(_daily_resets(values, days), values[1:], np.diff(values))
    findings.count(f"Restarts of the counter of {name}, left as gaps", lines[1:][energy < 0].tolist())
    usual = np.median(strides) if len(strides) else 0
    spread, lost = (energy > 0) & (strides > 1.5 * max(usual, 3600)), (energy > 0) & (strides > max(DAY_S, 3 * usual))
    findings.count(f"Pauses in {name}, with their energy spread evenly", lines[1:][spread & ~lost].tolist())
    fault = f"Pauses of over a day in {name}, left as gaps with their {energy[lost].sum():,.1f} kWh"
    findings.count(fault, lines[1:][lost].tolist())
    return Spans(times[:-1], times[1:], np.where((energy < 0) | lost, np.nan, energy * 3600 / strides), lines[1:])


def _dips(values: Floats, resets: Mask) -> Mask:
    """A logger that cannot reach its meter may write zero. Unlike a restart, that ends in a jump back."""
    dips = np.zeros(len(values), bool)
    for row in np.flatnonzero((np.diff(values) < 0) & ~resets):
        level, later = values[row], values[row + 1 : row + 1 + LONGEST_DIP_ROWS]
        back = int(np.argmax(later >= level))
        if back and not dips[row] and later[back] - later[back - 1] >= (level - later[0]) / 2:
            dips[row + 1 : row + 1 + back] = True
    return dips
