"""The installer's values of the limits that devices store. gridhelm never exceeds such a value, and restores it.

A register cannot say who wrote it. So each of gridhelm's own values is noted on disk before it is sent, and any other
value that turns up there is the installer's.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from drivers.device import Device, adds_up
from drivers.values import Unknown, Value
from service.codes import EventCode
from service.site.points import is_stored_limit
from service.store.journal import Journal

UNBEARABLE = 0.03  # of the rating: no installer leaves a plant with less, but a crash may have
AS_LOGGED = 0.15  # the log holds kW, and a limit in amperes has moved with the voltage since
SAVE_REAL_S = 0.25  # a disk that takes longer holds up no write
MOST_WRITTEN = 8


class Setting:
    """One stored limit. Its values are in the register's terms, and None is a limit that is switched off."""

    def __init__(self, device: Device, name: str, owner: "InstalledSettings", kept: Mapping[str, Any]) -> None:
        self._device, self._name, self._lever, self._owner = device, name, device.setpoints[name], owner
        self._rating_kw = device.ratings.get(name, 0.0) * (device.share(name) if adds_up(self._lever) else 1.0)
        self.is_known = "installed" in kept
        self.installed: float | None = kept.get("installed")
        self._written: list[float] = list(kept.get("written", ()))  # those that the register may still hold
        self.is_changed = bool(self._written)  # it does not hold the installer's value
        self._just_written, self._looked = False, False
        self.installed_kw: float | None = None

    @property
    def ceiling(self) -> float:
        return math.inf if self.installed is None else self.installed

    def kept(self) -> dict[str, Any]:
        return {"written": list(self._written)} | ({"installed": self.installed} if self.is_known else {})

    def see(self, found: Value, factor: float) -> bool:
        """Take in a read of the register. Returns whether that shows a new value of the installer's."""
        if isinstance(found, Unknown) and not self._lever.release:
            return False
        if found == 0 and self._lever.asset == "genset":
            return False  # a device may show that while no input is active, and no genset could run on it
        held, was = None if isinstance(found, Unknown) or found < 0 else found, self.kept()
        ours = [value for value in self._written if self._is_same(value, held)]
        is_new = False
        if self.is_known and self._is_same(held, self.installed):
            self._written = self._written if self._just_written else []  # a device may take a moment
        elif held is not None and (ours or self._just_written):  # or it has rounded or clamped ours
            self._written = [*self._written, held][-MOST_WRITTEN:] if self._just_written else [held]
        elif held is not None and not self._looked and self._is_left_behind(held * factor):
            self._written = [held]
            self._note("left_behind", held * factor)
        else:
            self.installed, self.is_known, self._written, is_new = held, True, [], True
            self._note("unlimited" if held is None else "installed", None if held is None else held * factor)
        self.is_changed = not (self.is_known and self._is_same(held, self.installed))
        if is_new or not self._looked:
            self.installed_kw = None if self.installed is None else round(self.installed * factor, 2)
            self._owner.publish(self._name)
        self._just_written, self._looked = False, True
        if self.kept() != was:
            self._owner.save()
        return is_new

    def to_restore(self, factor: float) -> float | None:
        """Where the installer's value was lost, the limit is switched off, or else set to the rating."""
        if not self.is_known:
            self.installed, self.is_known = None if self._lever.release else self._rating_kw / factor, True
        return self._rating_kw / factor if self.installed is None and not self._lever.release else self.installed

    def before_write(self, value: float | None) -> None:
        self._just_written, self.is_changed = True, True
        if value is not None and value not in self._written:
            self._written = [*self._written, value][-MOST_WRITTEN:]
            self._owner.save()

    def restored(self) -> None:
        """The device has acknowledged the installer's value. A read-back, if there is one, has the last word."""
        self.is_changed = False
        if self._lever.confirm != "read-back":
            self._written = []
            self._owner.save()

    def _is_same(self, one: float | None, other: float | None) -> bool:
        if one is None or other is None:
            return one is other
        step = 0.0 if self._lever.type.startswith("f") else abs(self._lever.scale)
        return math.isclose(one, other, rel_tol=1e-3, abs_tol=0.51 * step)

    def _is_left_behind(self, held_kw: float) -> bool:
        """At the first look. Before these values were noted, only the log of writes could tell."""
        logged_kw = None if self.is_known else self._owner.logged_kw.get((self._device.name, self._name))
        is_logged = logged_kw is not None and math.isclose(held_kw, logged_kw, rel_tol=AS_LOGGED)
        return held_kw < UNBEARABLE * self._rating_kw or is_logged

    def _note(self, finding: str, power_kw: float | None) -> None:
        parameters = {"device": self._device.name, "series": self._name, "finding": finding, "kw": power_kw}
        self._owner.journal.event(EventCode.SETTING_FOUND, **parameters)


class InstalledSettings:
    """Those of a whole site. `kept` is what `save` was last given, and `installed_kw` is filled in by series.

    `unrestored_kw` gives the values that the log of writes ends with. It is asked once, before the service runs.
    """

    def __init__(
        self,
        journal: Journal,
        installed_kw: dict[str, float],
        kept: Mapping[str, Any] | None = None,
        save: Callable[[dict[str, Any]], None] | None = None,
        unrestored_kw: Callable[[], Mapping[tuple[str, str], float]] | None = None,
    ) -> None:
        self.journal, self._installed_kw, self._unrestored_kw = journal, installed_kw, unrestored_kw
        self.logged_kw: Mapping[tuple[str, str], float] = {}
        self._kept, self._save = dict(kept) if isinstance(kept, Mapping) else {}, save
        self._settings: dict[tuple[str, str], Setting] = {}
        self._saving = ThreadPoolExecutor(1)

    def of(self, device: Device, name: str) -> Setting | None:
        """None unless the setpoint is a stored limit."""
        if not is_stored_limit(device.setpoints[name]):
            return None
        setting = Setting(device, name, self, self._kept.get(f"{device.name}: {name}", {}))
        if not setting.is_known and self._unrestored_kw:
            self.logged_kw, self._unrestored_kw = self._unrestored_kw(), None
        return self._settings.setdefault((device.name, name), setting)

    def publish(self, series: str) -> None:
        """Devices that share a limit add up, so it binds only if each has one."""
        parts_kw = [setting.installed_kw for (_, name), setting in self._settings.items() if name == series]
        self._installed_kw.pop(series, None)
        if None not in parts_kw:
            self._installed_kw[series] = sum(kw or 0.0 for kw in parts_kw)

    def save(self) -> None:
        self._kept |= {f"{device}: {name}": setting.kept() for (device, name), setting in self._settings.items()}
        if self._save:
            wait([self._saving.submit(self._save, dict(self._kept))], SAVE_REAL_S)
