"""Histories and forecasts from users' files."""

import logging
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from optimizer.assets.grid import PRICES
from optimizer.history import History
from optimizer.system import System
from service.errors import InputError
from service.files.hints import NO_HINTS, Hints
from service.files.plausible import importable_ranges
from service.files.reader import Wanted, read_series
from service.files.spikes import unlearnt_spikes

WEATHER = ("ambient_c", "irradiance_w_m2")


@dataclass(frozen=True)
class Log:
    """A history, and what had to be put right in its file."""

    path: Path
    history: History
    repairs: list[str]

    def warn(self, learner: System | None = None) -> None:
        """For a command whose result has no place for warnings. With a `learner`, also of what it takes for false."""
        for repair in self.repairs + (unlearnt_spikes(learner, self.history) if learner else []):
            logging.getLogger("gridhelm").warning("%s: %s", self.path, repair)


def read_history(path: Path, system: System, hints: Hints = NO_HINTS) -> History:
    log = read_log(path, system, hints)
    log.warn()
    return log.history


def read_log(path: Path, system: System, hints: Hints = NO_HINTS, *, needs_load: bool = True) -> Log:
    """On the file's step, with its gaps. Each load, PV and wind needs a column; weather and prices are optional.

    For a promised exchange, the weather can stand in for PV.
    """
    powers = [name for name in system.uncertain_series if name != "ambient_c"]
    optional = {asset.series("kw") for asset in (*system.pv * bool(system.exchange), *system.load * (not needs_load))}
    by_name = [*powers, *WEATHER, *((*PRICES, "grid_on") * bool(system.grid))]
    wanted = Wanted(importable_ranges(system), by_name, [name for name in powers if name not in optional])
    history, findings = read_series(path, system, wanted, hints)
    return Log(path, history, findings.warnings)


def read_forecast(path: Path, system: System, hints: Hints = NO_HINTS) -> History:
    """The site's horizon from the file's first row, on the site's step, with no gaps."""
    planning, needed = system.planning, system.uncertain_series
    wanted = Wanted(importable_ranges(system), [*needed, *(PRICES if system.grid else ())], needed, strict=True)
    found, findings = read_series(path, system, wanted, hints)
    Log(path, found, findings.warnings).warn()
    if found.end < found.start + planning.steps * planning.step:
        hours = (found.end - found.start) / timedelta(hours=1)
        overrun_h = (planning.steps - planning.horizon_steps) * planning.step_h
        more = f", and an outage at its end takes {overrun_h:g} more" * bool(overrun_h)
        shorter = f", or pass --set planning.horizon_hours={hours - overrun_h:g}" * (hours > overrun_h)
        raise InputError(
            f"{path}: covers {hours:g} hours, but planning.horizon_hours is {planning.horizon_hours:g}{more}. "
            f"Add rows{shorter}"
        )
    return found.resample(found.start, planning.step, planning.steps)
