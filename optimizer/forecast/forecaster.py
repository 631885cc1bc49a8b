"""A daily profile with ARMA errors, which falls back on a prior where history is short."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from pvlib import clearsky, solarposition

from optimizer.arrays import Floats
from optimizer.forecast.arma import Arma
from optimizer.forecast.outlook import Outlook
from optimizer.forecast.prior import priors
from optimizer.history import History
from optimizer.system import System

DAYS_REMEMBERED = 28
DAYS_TO_FIT = 5
CLEARNESS = 0.6  # of PV output against a clear sky, with no history
AMBIENT_C = 25.0


class NoBasisError(ValueError):
    """A load has been neither recorded nor measured, and unknown is never zero."""


class Forecaster:
    def __init__(self, system: System) -> None:
        self._system, self._priors = system, priors(system)
        self._fitted: dict[str, tuple[datetime, Arma]] = {}

    def outlook(self, history: History, start: datetime, latest: Mapping[str, float]) -> Outlook:
        """The forecast from `start`, given the history before it and the `latest` readings."""
        planning = self._system.planning
        per_day = timedelta(days=1) // planning.step
        past = history.resample(
            start - timedelta(days=DAYS_REMEMBERED), planning.step, DAYS_REMEMBERED * per_day
        )
        ahead = np.arange(planning.steps) % per_day
        mean, covariance = {}, {}
        for name in self._priors:
            days = np.array(past.series.get(name, [None] * DAYS_REMEMBERED * per_day), float).reshape(
                -1, per_day
            )
            seen = np.isfinite(days).sum(axis=0)
            profile = np.nansum(days, axis=0) / np.maximum(seen, 1)
            if not seen.all():
                profile = np.where(seen, profile, self._first_guess(name, start, days, latest))
            scale, process = self._errors(name, start, days, profile)
            misses = ((days - profile) / np.where(scale > 0, scale, np.nan)).ravel()[-2 * per_day :]
            mean[name] = profile[ahead] + scale[ahead] * process.predict(misses, planning.steps)
            covariance[name] = np.outer(scale[ahead], scale[ahead]) * process.covariance(planning.steps)
            if name != "ambient_c":
                mean[name] = np.maximum(mean[name], 0.0)
        return Outlook(start, mean, covariance)

    def _errors(self, name: str, now: datetime, days: Floats, profile: Floats) -> tuple[Floats, Arma]:
        """The size of the errors at each time of day, and the process that they follow in units of it."""
        prior, seen = self._priors[name], np.isfinite(days).sum(axis=0)
        if np.median(seen) < DAYS_TO_FIT:
            return prior.scale(profile), prior.process(self._system.planning.step_h)
        # The prior counts as one day more, which keeps a few equal days from promising certainty.
        scale = np.sqrt(
            (np.nansum((days - profile) ** 2, axis=0) + prior.scale(profile) ** 2) / np.maximum(seen, 1)
        )
        if name not in self._fitted or abs(now - self._fitted[name][0]) >= timedelta(days=1):
            misses = ((days - profile) / np.where(scale > 0, scale, np.nan)).ravel()
            varies = np.nansum(misses**2) > 1
            self._fitted[name] = (
                now,
                Arma.fit(misses) if varies else prior.process(self._system.planning.step_h),
            )
        return scale, self._fitted[name][1]

    def _first_guess(
        self, name: str, start: datetime, days: Floats, latest: Mapping[str, float]
    ) -> Floats | float:
        """For times of day that have not been seen: a hazy sky for PV, and for the rest what has been seen."""
        place, step = self._system.site, self._system.planning.step
        for pv in self._system.pv:
            if name == pv.series("kw"):
                times = pd.date_range(start + step / 2, periods=days.shape[1], freq=step)
                sun = solarposition.get_solarposition(times, place.latitude, place.longitude)
                return np.asarray(
                    CLEARNESS * pv.rated_kw * clearsky.haurwitz(sun["apparent_zenith"])["ghi"] / 1000
                )
        if np.isfinite(days).any():
            return float(np.nanmean(days))
        if name in latest or name == "ambient_c":
            return latest.get(name, AMBIENT_C)
        raise NoBasisError(f"{name} has no reading and no history")
