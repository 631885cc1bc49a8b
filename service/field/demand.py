"""The peak that a demand charge bills: the highest mean import over `demand_minutes` in the billing period."""

from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from optimizer.assets import Grid
from optimizer.history import step_start
from service.clock import Clock
from service.store.journal import Journal
from service.store.memory import GRID_PEAK

KEEP_EVERY_S = 60.0
LONGEST_GAP_S = 60.0  # a sample stands for no longer than this
PERIODS_KEPT = 3  # so that a clock that is wrong for a while does not erase this month's peak


class DemandMeter:
    """Import that was not seen is not counted. So the peak is never overstated, which would make power look free."""

    def __init__(self, grid: Grid, zone: ZoneInfo, journal: Journal, clock: Clock) -> None:
        self._grid, self._zone, self._journal, self._clock = grid, zone, journal, clock
        self._length = timedelta(minutes=grid.demand_minutes)
        self._peaks_kw: dict[str, float] = {}  # by billing period
        self._window, self._window_kwh = self._window_at(clock.now()), 0.0
        self._sampled_s = self._kept_s = clock.monotonic()
        self._resumed = False

    def resume(self, kept: Any) -> None:
        """Take up the stored document, or None. Nothing is stored until then, since that would replace it."""
        self._resumed = True
        if kept:
            self._peaks_kw = kept["peaks_kw"] | {
                period: max(peak_kw, kept["peaks_kw"].get(period, 0.0)) for period, peak_kw in self._peaks_kw.items()
            }
            if kept["window"] == self._window.isoformat():
                self._window_kwh += kept["window_kwh"]

    def measure(self, grid_kw: float | None) -> float:
        """Count `grid_kw` for the time since the last call. Returns the billing period's peak so far."""
        now, now_s = self._clock.now(), self._clock.monotonic()
        seconds = min(now_s - self._sampled_s, self._clock.at_least(LONGEST_GAP_S, real_s=2.0))
        self._sampled_s, import_kw = now_s, max(grid_kw or 0.0, 0.0)
        window = self._window_at(now)
        ended = window != self._window
        if ended:
            since_s = min((now - window).total_seconds(), seconds)
            self._count(import_kw, min(seconds - since_s, self._length.total_seconds()))
            self._window, self._window_kwh, seconds = window, 0.0, since_s
        peak_kw = self._count(import_kw, seconds)
        if self._resumed and (ended or now_s - self._kept_s >= self._clock.at_least(KEEP_EVERY_S, real_s=1.0)):
            self._kept_s = now_s
            self._peaks_kw = dict(list(self._peaks_kw.items())[-PERIODS_KEPT:])
            document = {"peaks_kw": dict(self._peaks_kw), "window": window.isoformat(), "window_kwh": self._window_kwh}
            self._journal.keep(GRID_PEAK, document)
        return peak_kw

    def _count(self, import_kw: float, seconds: float) -> float:
        self._window_kwh += import_kw * seconds / 3600
        period = str(self._grid.billing_period(self._window, self._zone))
        mean_kw = self._window_kwh * 60 / self._grid.demand_minutes
        self._peaks_kw[period] = max(self._peaks_kw.pop(period, 0.0), mean_kw)  # the latest goes last
        return self._peaks_kw[period]

    def _window_at(self, moment: datetime) -> datetime:
        """By the site's clock, which may be half an hour off UTC's."""
        offset = moment.astimezone(self._zone).utcoffset() or timedelta()
        return step_start(moment + offset, self._length) - offset
