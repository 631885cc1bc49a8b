"""An outlook from the files that a user gives."""

from pathlib import Path

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.assets.hours import DAY_MINUTES
from optimizer.exchange.certificate import requirement
from optimizer.exchange.promise import MINUTE, Promise, minute_of_day
from optimizer.forecast.outlook import Outlook
from optimizer.forecast.prior import priors
from optimizer.system import System
from service.errors import InputError
from service.files.covariance import read_covariance
from service.files.hints import NO_HINTS, Hints
from service.files.series import Log, read_forecast


def read_outlook(
    system: System, forecast: Path, covariances: list[str], log: Log | None, hints: Hints = NO_HINTS
) -> tuple[Outlook, dict[str, str]]:
    """Also says where each series' errors came from: its own file, else the history, else the prior."""
    given, planning = read_forecast(forecast, system, hints), system.planning
    mean = {name: np.array(values, float) for name, values in given.series.items()}
    known = {name: mean.pop(name) for name in PRICES if name in mean}
    covariance = {name: prior.covariance(mean[name], planning.step_h) for name, prior in priors(system).items()}
    sources = dict.fromkeys(mean, "the prior")
    if log:
        from optimizer.forecast.fitted import DAYS_TO_FIT, fitted_covariances

        fitted = fitted_covariances(system, log.history, given.start)
        if not fitted and not system.exchange:
            raise InputError(f"{log.path}: is too short to fit errors to. It needs {DAYS_TO_FIT} days")
        covariance |= fitted
        sources |= dict.fromkeys(fitted, f"ARMA, fitted to {log.path}")
    for name, path in _files(covariances, list(mean)).items():
        covariance[name], sources[name] = read_covariance(path, planning.steps), str(path)
    return Outlook(given.start, mean, covariance, known=known), sources


def make_promise(system: System, outlook: Outlook, log: Log | None) -> Promise | None:
    """For the outlook's first day, from the site file's initial state. None without [grid.exchange]."""
    if system.exchange is None:
        return None
    if log is None:
        raise InputError(f"grid.exchange: {requirement(system.exchange)}. Give them with --history")
    from optimizer.exchange.design import design

    if isinstance(found := design(system, log.history, _forecast_load_kw(system, outlook)), str):
        raise InputError(f"{log.path}: grid.exchange: {found}")
    return Promise.make(system, found, outlook.start, system.storage.initial_soc)


def _forecast_load_kw(system: System, outlook: Outlook) -> Floats:
    """By the minute of the site's clock. Across the hours that the forecast lacks, it is a straight line."""
    load_kw = np.sum([outlook.mean[load.series("kw")] for load in system.load], axis=0)
    load_kw = np.repeat(load_kw, system.planning.step_minutes)[:DAY_MINUTES]
    times = ((outlook.start + index * MINUTE).astimezone(system.site.zone) for index in range(len(load_kw)))
    return np.asarray(np.interp(np.arange(DAY_MINUTES), list(map(minute_of_day, times)), load_kw, period=DAY_MINUTES))


def _files(arguments: list[str], known: list[str]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for argument in arguments:
        name, _, path = argument.partition("=")
        if not path or name not in known:
            raise InputError(
                f"--covariance {argument}: write it as SERIES=CSV, where SERIES is one of {', '.join(known)}"
            )
        if name in files:
            raise InputError(f"--covariance {argument}: {name} is given twice")
        files[name] = Path(path)
    return files
