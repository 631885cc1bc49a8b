"""What each strategy of `backtest --live` meets: the same period, the same weather and a fresh plant."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from drivers.device import Device
from service.backtest.period import ASSUMED_AMBIENT_C, MINUTE, Period, prepare, with_horizon
from service.backtest.values import with_training
from service.demo.devices import with_generic_devices
from service.errors import InputError
from service.files.outages import OutageLog
from service.files.series import Log
from service.site.schema import Site
from service.site.wiring import wire
from simulator.realistic.plant import RealisticPlant
from simulator.transients import CLOUD_SLOT_S, Transients
from simulator.weather import Weather

CYCLE_S = 15.0
FULL_SUN_W_M2 = 1000.0


@dataclass(frozen=True)
class Trial:
    """`steps` is the period as the planner divides it, and `period` the same on the history's own, shorter step."""

    site: Site
    devices: list[Device]
    steps: Period
    period: Period
    soc_error: float = 0.0  # by so much the SOC reads too high at the start

    def plant(self) -> RealisticPlant:
        plant = RealisticPlant(self.site, devices=self.devices)
        plant.bank.soc_error = self.soc_error
        return plant

    def weather(self, cycle_s: float = CYCLE_S) -> Weather:
        """With motors that start, and with clouds unless the history's step is short enough to have its own."""
        clouds = self.period.system.planning.step.total_seconds() >= CLOUD_SLOT_S
        return Transients(self.site, _Recorded(self.period), clouds=clouds, step_s=cycle_s)


class _Recorded:
    """The period's intervals, as the plant takes them. The irradiance is what the first array's power implies."""

    def __init__(self, period: Period) -> None:
        self._start, self._step = period.time(0), period.system.planning.step
        self._rows = []
        for interval in period.intervals():
            shares = (interval.conditions[pv.series("kw")] / pv.rated_kw for pv in period.system.pv)
            implied = {"ambient_c": ASSUMED_AMBIENT_C, "irradiance_w_m2": FULL_SUN_W_M2 * next(shares, 0.0)}
            self._rows.append(implied | dict(interval.conditions))

    def at(self, moment: datetime) -> dict[str, float]:
        return self._rows[(moment - self._start) // self._step]


def prepare_trial(
    site: Site,
    path: Path,
    log: Log,
    start: datetime | None = None,
    end: datetime | None = None,
    outages: OutageLog | None = None,
    training: Log | None = None,
) -> Trial:
    """`path` is the site file. No address in it is contacted."""
    if site.exchange:
        raise InputError(f"{path}: has [grid.exchange], which --live does not run. Leave --live out")
    steps = period = with_training(prepare(site, log, start, end, outages=outages), log, training)
    site = site.model_copy(update={"planning": steps.system.planning})
    if (minutes := _finer_minutes(log.history.step, site.planning.step_minutes)) is not None:
        span = steps.time(0), steps.time(len(steps))
        period = with_training(prepare(with_horizon(site, 1, minutes), log, *span, outages=outages), log, training)
    notes = [] if site.device else ["The site file lists no [[device]], so gridhelm has generic ones, with every lever"]
    notes += ["Under the rules, the further storages rest"] if site.dispatchables else []
    if site.grid and site.grid.unplanned_import_surcharge:
        notes.append("--live leaves out the surcharge on unplanned import")
    site = with_generic_devices(site)
    return Trial(site, wire(site, path), steps, replace(period, warnings=[*period.warnings, *notes]))


def _finer_minutes(history_step: timedelta, planning_minutes: int) -> int | None:
    """The shortest step that is no shorter than the history's, and divides the planner's."""
    fitting = (n for n in range(1, planning_minutes) if planning_minutes % n == 0)
    return next((minutes for minutes in fitting if minutes * MINUTE >= history_step), None)
