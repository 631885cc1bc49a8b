"""An engine's log: its run hours, its service interval, the length of its present run, and its exercise runs.

All times are counted on the monotonic clock while the service runs, so setting the clock makes nothing fall due.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime

from optimizer.assets import Genset
from service.control.engine_needs import Exercise, Urgency

DAY_S = 86400.0
PANEL_STEP_H = 1.0  # some panels count whole hours
STANDSTILL_S = 30.0  # a shorter one is a wrong reading, and ends no run
OVERRUN_GRACE_S = 900.0  # for a hand-over and a cool-down
# An exercise may come early by a day, or by a quarter of its interval if that is less.
EARLY_S, EARLY_SHARE = DAY_S, 0.25
OVERDUE_S = 2 * DAY_S
FLAT_OUT_ENOUGH_S = 1800.0  # an engine that has filled the battery in no less has worked hard enough
# No exercise begins so soon after the service has started, or after one was broken off.
AFTER_START_S, AFTER_ATTEMPT_S = 1800.0, 3600.0


@dataclass
class EngineRecord:
    """What outlasts a restart."""

    run_hours: float = 0.0
    panel_hours: float | None = None  # the panel's last reading
    # The hours since the last service. The count misses those that gridhelm did not see, and a panel's may stick.
    counted_hours: float = 0.0
    metered_hours: float = 0.0
    serviced: datetime | None = None
    run_s: float = 0.0  # of the present run; after the maximum run time, until the rest is over
    stood_s: float = 0.0
    unexercised_s: float = 0.0  # since it last had worked for as long as an exercise takes
    worked_s: float = 0.0  # under load, towards that


class EngineLog:
    def __init__(self, genset: Genset) -> None:
        self.genset, self.record = genset, EngineRecord()
        self.from_panel = False  # whether `run_hours` is being read
        self.exercising = False
        self._interval_s = DAY_S * (genset.exercise_days or math.inf)
        self._opens_s = self._interval_s - min(EARLY_S, EARLY_SHARE * self._interval_s)
        self._most_s = 60 * (genset.max_run_minutes or math.inf)
        self._wait_s = AFTER_START_S
        self._panel_unheard_s = 0.0
        self._has_worked = False  # enough, in the present run

    def resume(self, kept: EngineRecord, down_s: float) -> None:
        """Take up the record from before a restart, `down_s` ago, and add what has been counted since the start."""
        since = self.record.counted_hours
        self.record = replace(kept, run_hours=kept.run_hours + since, counted_hours=kept.counted_hours + since)
        self._panel_unheard_s = down_s

    def advance(self, seconds: float, *, running: bool | None, loaded: bool, panel_hours: float | None) -> None:
        """Count so much time. Nothing is counted for an engine of which it is not known whether it is `running`."""
        record = self.record
        if running:
            record.run_hours += seconds / 3600
            record.counted_hours += seconds / 3600
            record.run_s, record.stood_s = record.run_s + seconds, 0.0
        elif running is not None and record.run_s:
            record.stood_s += seconds
            if record.stood_s >= max(STANDSTILL_S, 60 * self.genset.min_rest_minutes if self.overrun else 0.0):
                record.run_s, self._has_worked = 0.0, False
        self._read_panel(seconds, panel_hours)
        if self.genset.exercise_days:
            self._count_work(seconds, bool(running) and (loaded or self.exercising))

    def _read_panel(self, seconds: float, hours: float | None) -> None:
        """A 0 is a register that the panel does not fill. A leap is another panel, and brings no service nearer."""
        record = self.record
        self._panel_unheard_s += seconds
        self.from_panel = bool(hours)
        if hours:
            gained = 0.0 if record.panel_hours is None else hours - record.panel_hours
            if 0 < gained <= self._panel_unheard_s / 3600 + PANEL_STEP_H:
                record.metered_hours += gained
            record.run_hours = record.panel_hours = hours
            self._panel_unheard_s = 0.0

    def _count_work(self, seconds: float, working: bool) -> None:
        record = self.record
        self._wait_s -= seconds
        if record.unexercised_s < self._opens_s <= record.unexercised_s + seconds and not working:
            record.worked_s = 0.0  # it has not run enough, so it gets a whole exercise
        record.unexercised_s += seconds
        if working:
            record.worked_s += seconds
            self._has_worked |= record.worked_s >= 60 * self.genset.exercise_minutes
            if self._has_worked:
                record.unexercised_s, record.worked_s, self.exercising = 0.0, 0.0, False

    def break_off_exercise(self, *, battery_full: bool) -> None:
        self.exercising, self._wait_s = False, AFTER_ATTEMPT_S
        if battery_full and self.record.worked_s >= FLAT_OUT_ENOUGH_S:
            self.record.unexercised_s, self.record.worked_s = 0.0, 0.0

    def note_service(self, time: datetime, run_hours: float | None) -> None:
        """`run_hours` is what the engine's hour meter shows, if that is known."""
        record = self.record
        record.counted_hours, record.metered_hours, record.serviced = 0.0, 0.0, time
        if run_hours is not None and not self.from_panel:
            record.run_hours = run_hours

    @property
    def since_service_hours(self) -> float:
        return max(self.record.counted_hours, self.record.metered_hours)

    @property
    def service_in_hours(self) -> float | None:
        """Negative when the service is overdue; None without a service interval."""
        return None if self.genset.service_hours is None else self.genset.service_hours - self.since_service_hours

    @property
    def overrun(self) -> bool:
        """Whether it has reached its maximum run time, and has not rested since."""
        return self.record.run_s >= self._most_s

    @property
    def cannot_rest(self) -> bool:
        """Whether it runs on, well beyond its maximum run time."""
        return self.record.run_s >= self._most_s + OVERRUN_GRACE_S and not self.record.stood_s

    @property
    def exercise_in_s(self) -> float | None:
        """Until an exercise is due, and negative after that; None without an interval."""
        return self._interval_s - self.record.unexercised_s if self.genset.exercise_days else None

    @property
    def exercise_overdue(self) -> bool:
        return self.record.unexercised_s >= self._interval_s + OVERDUE_S

    @property
    def exercise(self) -> Exercise | None:
        """The exercise run that may begin, or go on."""
        record = self.record
        if record.unexercised_s < self._opens_s or self._wait_s > 0:
            return None
        urgency = Urgency.SOON if record.unexercised_s < self._interval_s else Urgency.OVERDUE
        return Exercise(
            60 * self.genset.exercise_minutes - record.worked_s, Urgency.BEGUN if self.exercising else urgency
        )
