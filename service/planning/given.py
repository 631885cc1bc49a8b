"""An outlook from the files that a user gives."""

from pathlib import Path

import numpy as np

from optimizer.assets.grid import PRICES
from optimizer.forecast.outlook import Outlook
from optimizer.forecast.prior import priors
from optimizer.system import System
from service.errors import InputError
from service.files.covariance import read_covariance
from service.files.hints import NO_HINTS, Hints
from service.files.series import read_forecast, read_history


def read_outlook(
    system: System, forecast: Path, covariances: list[str], history: Path | None, hints: Hints = NO_HINTS
) -> tuple[Outlook, dict[str, str]]:
    """Also says where each series' errors came from: its own file, else the history, else the prior."""
    given, planning = read_forecast(forecast, system, hints), system.planning
    mean = {name: np.array(values, float) for name, values in given.series.items()}
    known = {name: mean.pop(name) for name in PRICES if name in mean}
    covariance = {name: prior.covariance(mean[name], planning.step_h) for name, prior in priors(system).items()}
    sources = dict.fromkeys(mean, "the prior")
    if history:
        from optimizer.forecast.fitted import DAYS_TO_FIT, fitted_covariances

        fitted = fitted_covariances(system, read_history(history, system, hints), given.start)
        if not fitted:
            raise InputError(f"{history}: is too short to fit errors to. It needs {DAYS_TO_FIT} days")
        covariance |= fitted
        sources |= dict.fromkeys(fitted, f"ARMA, fitted to {history}")
    for name, path in _files(covariances, list(mean)).items():
        covariance[name], sources[name] = read_covariance(path, planning.steps), str(path)
    return Outlook(given.start, mean, covariance, known=known), sources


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
