"""Errors for a forecast that was made elsewhere: ARMA, fitted to a history's departures from its daily profile."""

from datetime import datetime, timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.arma import Arma
from optimizer.forecast.prior import Prior, priors
from optimizer.history import History
from optimizer.spikes import cleaned
from optimizer.system import Planning, System

DAY = timedelta(days=1)
DAYS_TO_FIT, DAYS_FITTED = 5, 28  # at least, and at most


def fitted_covariances(system: System, history: History, start: datetime) -> dict[str, Floats]:
    """For a forecast from `start`, the errors of each series with enough history."""
    within = history.start + DAYS_TO_FIT * DAY <= start <= history.end
    end = start if within else start - (start - history.end) // DAY * DAY
    step, span = system.planning.step, DAYS_FITTED * DAY
    past, covariances = cleaned(system, history.resample(end - span, step, span // step)).series, {}
    for name, prior in priors(system).items():
        if name in past:
            days = np.array(past[name], float).reshape(DAYS_FITTED, -1)
            if np.median(np.isfinite(days).sum(axis=0)) >= DAYS_TO_FIT:
                covariances[name] = _covariance(days, prior, system.planning)
    return covariances


def _covariance(days: Floats, prior: Prior, planning: Planning) -> Floats:
    """`days` has a row per day and a column per step, with NaN in the gaps."""
    seen = np.maximum(np.isfinite(days).sum(axis=0), 1)
    profile = np.nansum(days, axis=0) / seen
    # The prior counts as one day more, which keeps a few equal days from promising certainty.
    scale = np.sqrt((np.nansum((days - profile) ** 2, axis=0) + prior.scale(profile) ** 2) / seen)
    # A step without error, as PV has at night, says nothing and counts as a gap.
    misses = ((days - profile) / np.where(scale > 0, scale, np.nan)).ravel()
    process = Arma.fit(misses) if np.nansum(misses**2) > 1 else prior.process(planning.step_h)
    ahead = np.resize(scale, planning.steps)
    return np.asarray(np.outer(ahead, ahead) * process.covariance(planning.steps))
