"""The grid's outages in a backtest: those of a log, or those that the history itself recorded."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from optimizer.arrays import Floats
from optimizer.outages import HOUR, Blackout, merged, share_down
from optimizer.system import System
from service.files.outages import OutageLog


def grid_on(shares_up: Floats) -> Floats:
    """An interval is atomic, so it lacks the grid if half of it or more did. Where nothing is known, it has one."""
    return np.asarray(~(shares_up <= 0.5 + 1e-9), float)


def replayed(log: OutageLog, system: System, start: datetime, count: int, warnings: list[str]) -> Floats:
    """`grid_on` for `count` intervals. A log of other dates is moved by whole days, to begin on the first of them."""
    zone, step, blackouts = system.site.zone, system.planning.step, log.blackouts
    end = start + count * step
    warnings += [f"{log.path.name}: {warning}" for warning in log.warnings]
    if blackouts[-1].end <= start or blackouts[0].start >= end:
        days = start.astimezone(zone).date() - blackouts[0].start.astimezone(zone).date()
        blackouts = merged(_moved(blackout, days, zone) for blackout in blackouts)
        warnings.append(f"The outages are of other dates, and are moved by {days.days:+,} days")
    shares = np.array(share_down(blackouts, start, step, count))
    up = grid_on(1 - shares)
    within = sum(blackout.end > start and blackout.start < end for blackout in blackouts)
    warnings.append(
        f"Outages in the period: {within:,}, of {shares.sum() * (step / HOUR):,.1f} hours in all. An interval lacks "
        f"the grid if half of it does, which makes {(1 - up).sum() * (step / HOUR):,.1f} hours"
    )
    if end - blackouts[-1].end > max(timedelta(weeks=1), (end - start) / 4):
        warnings.append(f"The last outage ends on {blackouts[-1].end.astimezone(zone):%Y-%m-%d}. The grid then holds")
    if not system.planning.outage_steps:
        warnings.append(
            "The site has no [grid.outage], so plans store for outages only as far as that pays, and promise no "
            "reserve. `gridhelm outages` gives its keys"
        )
    return up


def _moved(blackout: Blackout, days: timedelta, zone: ZoneInfo) -> Blackout:
    """It keeps its time on the site's clock, and its length."""
    start = (blackout.start.astimezone(zone) + days).astimezone(blackout.start.tzinfo)
    return Blackout(start, start + (blackout.end - blackout.start))
