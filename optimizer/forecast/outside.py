"""What forecasts from outside said of some steps, as far as they had been issued at a given time."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.almanac import Almanac
from optimizer.history import EPOCH
from optimizer.issued import CLOUD_COVER, FADED_AT, FADES_FROM, IRRADIANCE, LONGEST_REACH, IssuedForecast

OVERCAST = 0.35  # of the clear sky's irradiance, under full cloud cover. A site learns how much more or less it loses
Columns = dict[str, Floats]  # by series, a value for each step; NaN where nothing is said


@dataclass
class _Issue:
    issued: datetime
    expires: datetime | None
    start: datetime
    step: timedelta
    series: Columns
    on_steps: tuple[int, Columns] | None = field(default=None)  # the first of the site's steps, and the means from it


class Issues:
    """The weather's forecasts, or those that were posted for one series. A step is named by its index since 1970."""

    def __init__(self, almanac: Almanac, step: timedelta) -> None:
        self._almanac, self._step, self._offset = almanac, step, timedelta()
        self._issues: list[_Issue] = []  # in the order of issue
        self._times: list[datetime] = []

    def add(self, forecast: IssuedForecast, names: list[str]) -> None:
        """Take these of its series. It replaces a forecast of the same time."""
        values = forecast.values
        series = {name: np.array(values.series[name], float) for name in names}
        same = slice(bisect_left(self._times, forecast.issued), bisect_right(self._times, forecast.issued))
        self._issues[same] = [_Issue(forecast.issued, forecast.expires, values.start, values.step, series)]
        self._times[same] = [forecast.issued]

    def align(self, offset: timedelta) -> None:
        """The site's steps begin so much after UTC's."""
        if offset != self._offset:
            self._offset = offset
            for issue in self._issues:
                issue.on_steps = None

    def time_of(self, index: int) -> datetime:
        return EPOCH + self._offset + index * self._step

    def forget(self, index: int) -> None:
        """Drop the forecasts that say nothing of this step, or of later ones."""
        old = bisect_left(self._times, self.time_of(index) - LONGEST_REACH)
        del self._issues[:old], self._times[:old]

    def said(self, now: datetime, first: int, count: int) -> tuple[Columns, float]:
        """What is known `now` of `count` steps, and from 1 down to 0 how much it still counts.

        A posted forecast stands alone until it expires. Of the weather, each step has the newest value that it was
        given, and all fades while no new forecast comes.
        """
        if not (known := bisect_right(self._times, now)):
            return {}, 0.0
        newest = self._issues[known - 1]
        if newest.expires:
            oldest, trust = known - 1, float(now < newest.expires)
        else:
            oldest = bisect_left(self._times, now - LONGEST_REACH)
            trust = min(max((FADED_AT - (now - newest.issued)) / (FADED_AT - FADES_FROM), 0.0), 1.0)
        columns: Columns = {}
        for issue in reversed(self._issues[oldest:known] if trust else []):
            if self._fill(columns, issue, first, count) and not any(np.isnan(one).any() for one in columns.values()):
                break
        return columns, trust

    def _fill(self, columns: Columns, issue: _Issue, first: int, count: int) -> bool:
        """Put the issue's values into the columns' gaps. False if it is about other steps."""
        begins, means = issue.on_steps = issue.on_steps or self._on_steps(issue)
        reached = False
        for name, values in means.items():
            low, high = max(begins, first), min(begins + len(values), first + count)
            if low < high:
                if name not in columns:
                    columns[name] = np.full(count, np.nan)
                part, reached = columns[name][low - first : high - first], True
                np.copyto(part, values[low - begins : high - begins], where=np.isnan(part))
        return reached

    def _on_steps(self, issue: _Issue) -> tuple[int, Columns]:
        """Means over the site's steps. A step that is less than half known is a gap."""
        first, late = divmod(issue.start - self.time_of(0), self._step)
        means = {}
        for name, values in issue.series.items():
            edges = late / self._step + np.arange(len(values) + 1) * (issue.step / self._step)
            steps = np.arange(np.ceil(edges[-1] - 1e-9) + 1)
            total, known = (
                np.diff(np.interp(steps, edges, np.append(0, part.cumsum()))) * (issue.step / self._step)
                for part in (np.nan_to_num(values), np.isfinite(values))
            )
            means[name] = total / np.where(known >= 0.5 - 1e-9, known, np.nan)
        if (cover := means.pop(CLOUD_COVER, None)) is not None and len(cover):
            clear_w_m2 = 1000 * self._almanac.steps(first, len(cover)).clear_sky
            means.setdefault(IRRADIANCE, clear_w_m2 * (1 - (1 - OVERCAST) * cover))
        return first, means
