"""Conditions that need an operator's eye. Each change is an event."""

from dataclasses import dataclass
from datetime import datetime

from service.clock import Clock
from service.store.journal import Journal


@dataclass(frozen=True)
class Alarm:
    name: str
    message: str
    since: datetime


class Alarms:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal, self._clock = journal, clock
        self.active: dict[str, Alarm] = {}

    def set(self, name: str, message: str | None) -> None:
        """Raise the alarm or update its message. None clears it."""
        old = self.active.get(name)
        if message is not None:
            self.active[name] = Alarm(name, message, old.since if old else self._clock.now())
            if old is None:
                self._journal.event("alarm_raised", message, "warning")
        elif old:
            del self.active[name]
            self._journal.event("alarm_cleared", f"Cleared: {old.message}")
