"""Conditions that need an operator's eye. Each change is an event."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from service.clock import Clock
from service.store.journal import Journal

Change = Literal["raised", "acknowledged", "cleared"]


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    time: datetime


@dataclass(frozen=True)
class Alarm:
    name: str
    message: str
    since: datetime
    acknowledged: Acknowledgement | None = None


class Alarms:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal, self._clock = journal, clock
        self.active: dict[str, Alarm] = {}
        self.listeners: list[Callable[[Change, Alarm], None]] = []  # called from the control loop, so none may wait

    def set(self, name: str, message: str | None) -> None:
        """Raise the alarm or update its message. None clears it."""
        old = self.active.get(name)
        if message is None:
            if old:
                del self.active[name]
                self._journal.event("alarm_cleared", f"Cleared: {old.message}")
                self._tell("cleared", old)
        elif old:
            self.active[name] = replace(old, message=message)
        else:
            self.active[name] = alarm = Alarm(name, message, self._clock.now())
            self._journal.event("alarm_raised", message, "warning")
            self._tell("raised", alarm)

    def acknowledge(self, name: str, by: str) -> Alarm | None:
        """Note that someone has seen the alarm. It stays raised, and the first to have seen it stays named."""
        alarm = self.active.get(name)
        if alarm and not alarm.acknowledged:
            self.active[name] = alarm = replace(alarm, acknowledged=Acknowledgement(by, self._clock.now()))
            self._journal.event("alarm_acknowledged", f"{by} acknowledged: {alarm.message}")
            self._tell("acknowledged", alarm)
        return alarm

    def _tell(self, change: Change, alarm: Alarm) -> None:
        for listener in self.listeners:
            listener(change, alarm)
