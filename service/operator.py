"""What the operator has asked for: the mode, and overrides that expire."""

import secrets
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from service.clock import Clock
from service.site.schema import Mode
from service.store import schema
from service.store.journal import Journal


@dataclass(frozen=True)
class Override:
    id: str
    setpoint: str
    value: float
    expires: datetime


class Operator:
    def __init__(self, site_mode: Mode, journal: Journal, clock: Clock) -> None:
        self._site_mode, self._journal, self._clock = site_mode, journal, clock
        self._overrides: dict[str, tuple[Override, float]] = {}
        self._chosen = False
        self.mode = site_mode

    def resume(self, mode: Mode) -> None:
        """Take up the mode from before the restart, unless one has been chosen since."""
        if not self._chosen:
            self.mode = mode
            self._remember_mode()

    def set_mode(self, mode: Mode, by: str) -> None:
        self.mode, self._chosen = mode, True
        self._remember_mode()
        self._journal.event("mode", f"{by} set the mode to {mode}")

    def _remember_mode(self) -> None:
        self._journal.add(schema.modes, mode=self.mode, site_mode=self._site_mode)

    def override(self, setpoint: str, value: float, duration_s: float, by: str) -> Override:
        """It replaces any other override of the same setpoint."""
        override = Override(secrets.token_hex(6), setpoint, value, self._clock.now() + timedelta(seconds=duration_s))
        self._overrides[setpoint] = override, self._clock.monotonic() + duration_s
        length = f"{duration_s:g} s" if duration_s % 60 else f"{duration_s / 60:g} min"
        self._journal.event("override", f"{by} set {setpoint} to {value:g} for {length}")
        return override

    def cancel(self, identifier: str, by: str) -> bool:
        for override in self.overrides():
            if override.id == identifier:
                del self._overrides[override.setpoint]
                self._journal.event("override", f"{by} cancelled the override of {override.setpoint}")
                return True
        return False

    def overrides(self) -> list[Override]:
        for setpoint, (_, until_s) in list(self._overrides.items()):
            if self._clock.monotonic() >= until_s:
                del self._overrides[setpoint]
                self._journal.event("override", f"The override of {setpoint} expired")
        # The monotonic clock times them, so the expiry that is shown must follow a wall clock that is set.
        origin = self._clock.origin()
        return [replace(o, expires=origin + timedelta(seconds=until_s)) for o, until_s in self._overrides.values()]
