"""The peak that a demand charge bills: the highest mean import over `demand_minutes` in the billing period."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from optimizer.assets import Grid
from optimizer.history import step_start

JITTER = timedelta(minutes=1)


class Demand:
    """The utility's meter, as far as the import is known."""

    def __init__(self, grid: Grid, zone: ZoneInfo, start: datetime) -> None:
        self._grid, self._zone, self._length = grid, zone, timedelta(minutes=grid.demand_minutes)
        self.peaks_kw: dict[str, float] = {}  # by billing period, with the latest last
        self.window, self.window_kwh = self._window_at(start), 0.0

    def count(self, grid_kw: float, start: datetime, end: datetime) -> float:
        """Count a steady power. Returns by how much that raises the peaks."""
        risen_kw = 0.0
        while start < end:
            # A sample that reaches a little way back, as the clocks' jitter makes it do, counts in the open window.
            if self.window - JITTER < start < self.window < end:
                start = self.window
            if (window := self._window_at(start)) != self.window:
                self.window, self.window_kwh = window, 0.0
            until = min(window + self._length, end)
            self.window_kwh += max(grid_kw, 0.0) * ((until - start) / timedelta(hours=1))
            was_kw = self.peaks_kw.pop(period := self._period(window), 0.0)
            self.peaks_kw[period] = max(was_kw, self.window_kwh * 60 / self._grid.demand_minutes)
            risen_kw, start = risen_kw + self.peaks_kw[period] - was_kw, until
        return risen_kw

    def peak_kw(self, moment: datetime) -> float:
        """So far, in the billing period that `moment` lies in."""
        return self.peaks_kw.get(self._period(moment), 0.0)

    def _period(self, moment: datetime) -> str:
        return str(self._grid.billing_period(moment, self._zone))

    def _window_at(self, moment: datetime) -> datetime:
        """By the site's clock, which may be half an hour off UTC's."""
        offset = moment.astimezone(self._zone).utcoffset() or timedelta()
        return step_start(moment + offset, self._length) - offset
