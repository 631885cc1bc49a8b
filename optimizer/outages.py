"""Outages of the grid that have happened, and what they say about those to come."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from optimizer.assets.grid import Outage

HOUR = timedelta(hours=1)


@dataclass(frozen=True, order=True)
class Blackout:
    start: datetime
    end: datetime

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR


def merged(blackouts: Iterable[Blackout]) -> list[Blackout]:
    """In order, with those that overlap or touch as one."""
    apart: list[Blackout] = []
    for blackout in sorted(blackouts):
        if apart and blackout.start <= apart[-1].end:
            apart[-1] = Blackout(apart[-1].start, max(apart[-1].end, blackout.end))
        else:
            apart.append(blackout)
    return apart


@dataclass(frozen=True)
class OutageEstimate:
    outages: int
    days: int  # on which the grid was watched
    hours_down: float
    median_hours: float
    mean_hours: float
    longest_hours: float
    daily_probability: float  # the share of the days on which an outage began
    covering_hours: float  # `covered` of the outages were no longer
    covered: float

    def to_plan_for(self, most_hours: float) -> Outage:
        """In whole quarters of an hour, and hundredths."""
        hours = max(math.ceil(4 * self.covering_hours - 1e-9), 1) / 4
        odds = max(round(self.daily_probability, 2), 0.01)
        return Outage(daily_probability=odds, duration_hours=min(hours, most_hours))


def estimate_outages(blackouts: Sequence[Blackout], days: int, zone: ZoneInfo, covered: float) -> OutageEstimate:
    """Outages come in bursts, so the daily probability counts days and assumes no Poisson law.

    Their lengths are heavy-tailed: most of the time without a grid lies in outages far longer than the mean, which
    Ouanes et al. plan for. So the duration to plan for is a quantile.
    """
    hours = sorted(blackout.hours for blackout in blackouts)
    struck = len({blackout.start.astimezone(zone).date() for blackout in blackouts})
    days = max(days, struck)
    return OutageEstimate(
        outages=len(hours),
        days=days,
        hours_down=math.fsum(hours),
        median_hours=statistics.median(hours),
        mean_hours=statistics.fmean(hours),
        longest_hours=hours[-1],
        daily_probability=struck / days,
        covering_hours=hours[math.ceil(covered * len(hours) - 1e-9) - 1],
        covered=covered,
    )


def share_down(blackouts: Iterable[Blackout], start: datetime, step: timedelta, count: int) -> list[float]:
    """For each of `count` intervals, the share of it without a grid. The blackouts must not overlap."""
    shares = [0.0] * count
    for blackout in blackouts:
        first, last = (blackout.start - start) / step, (blackout.end - start) / step
        for index in range(max(math.floor(first), 0), min(math.ceil(last), count)):
            shares[index] += min(last, index + 1) - max(first, index)
    return shares


def share_up(blackouts: Sequence[Blackout], start: datetime, step: timedelta, count: int) -> list[float | None]:
    """A log's outages as `grid_on`. It says nothing of the intervals before its first, but for the one just before."""
    known_from = (blackouts[0].start - start) // step - 1
    shares = share_down(blackouts, start, step, count)
    return [max(1 - share, 0.0) if index >= known_from else None for index, share in enumerate(shares)]
