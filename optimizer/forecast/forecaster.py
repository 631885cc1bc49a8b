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
from optimizer.history import DAYS_REMEMBERED, History
from optimizer.system import System

DAYS_TO_FIT = 5
CLEARNESS = 0.6  # of PV output against a clear sky, with no history
AMBIENT_C = 25.0


class NoBasisError(ValueError):
    """A load has been neither recorded nor measured, and unknown is never zero."""


class Forecaster:
    def __init__(self, system: System) -> None:
        self._system, self._priors = system, priors(system)
        self._fitted: dict[str, tuple[datetime, Arma]] = {}
        self._ahead = np.arange(system.planning.steps) % (timedelta(days=1) // system.planning.step)
        self._past: History | None = None

    def learn(self, history: History) -> None:
        """Take in intervals on the site's step, in order. Those that were seen before are ignored."""
        step, past = self._system.planning.step, self._past or History(history.start, history.step, {})
        seen, gap = max((past.end - history.start) // step, 0), max((history.start - past.end) // step, 0)
        if len(history) <= seen:
            return
        kept = timedelta(days=DAYS_REMEMBERED) // step
        series = {
            name: [*past.series.get(name, []), *[None] * gap, *history.series.get(name, [None] * len(history))[seen:]]
            for name in self._priors
        }
        count = min(kept, len(past) + gap + len(history) - seen)
        self._past = History(history.end - count * step, step, {name: row[-count:] for name, row in series.items()})

    def outlook(self, start: datetime, latest: Mapping[str, float]) -> Outlook:
        """The forecast from `start`, given what was learnt and the `latest` readings."""
        history = self._past or History(start, self._system.planning.step, {})
        mean, covariance = {}, {}
        for name, days in self._days_before(history, start).items():
            profile = _daily_profile(days)
            if np.isnan(profile).any():
                profile = np.where(np.isnan(profile), self._first_guess(name, start, days, latest), profile)
            scale, process = self._errors(name, start, days, profile)
            expected = process.predict(_standardised(days - profile, scale)[-2 * len(scale) :], len(self._ahead))
            mean[name] = profile[self._ahead] + scale[self._ahead] * expected
            covariance[name] = self._covariance(scale, process)
            if name != "ambient_c":
                mean[name] = np.maximum(mean[name], 0.0)
        return Outlook(start, mean, covariance)

    def fitted_covariances(self, history: History, start: datetime) -> dict[str, Floats]:
        """For a forecast from `start` that was made elsewhere: the errors of each series with enough history."""
        day = timedelta(days=1)
        end = (
            start
            if history.start + DAYS_TO_FIT * day <= start <= history.end
            else start - (start - history.end) // day * day
        )
        return {
            name: self._covariance(*self._errors(name, end, days, np.nan_to_num(_daily_profile(days))))
            for name, days in self._days_before(history, end).items()
            if _is_enough(days)
        }

    def _days_before(self, history: History, end: datetime) -> dict[str, Floats]:
        """For each series, a row per day and a column per step, with NaN in the gaps."""
        step, span = self._system.planning.step, timedelta(days=DAYS_REMEMBERED)
        past, nothing = history.resample(end - span, step, span // step).series, [None] * (span // step)
        return {name: np.array(past.get(name, nothing), float).reshape(DAYS_REMEMBERED, -1) for name in self._priors}

    def _covariance(self, scale: Floats, process: Arma) -> Floats:
        return np.outer(scale[self._ahead], scale[self._ahead]) * process.covariance(len(self._ahead))

    def _errors(self, name: str, now: datetime, days: Floats, profile: Floats) -> tuple[Floats, Arma]:
        """The size of the errors at each time of day, and the process that they follow in units of it."""
        prior, step_h = self._priors[name], self._system.planning.step_h
        if not _is_enough(days):
            return prior.scale(profile), prior.process(step_h)
        # The prior counts as one day more, which keeps a few equal days from promising certainty.
        squares = np.nansum((days - profile) ** 2, axis=0) + prior.scale(profile) ** 2
        scale = np.sqrt(squares / np.maximum(np.isfinite(days).sum(axis=0), 1))
        if name not in self._fitted or abs(now - self._fitted[name][0]) >= timedelta(days=1):
            misses = _standardised(days - profile, scale)
            self._fitted[name] = now, Arma.fit(misses) if np.nansum(misses**2) > 1 else prior.process(step_h)
        return scale, self._fitted[name][1]

    def _first_guess(self, name: str, start: datetime, days: Floats, latest: Mapping[str, float]) -> Floats | float:
        """For times of day that have not been seen: a hazy sky for PV, and for the rest what has been seen."""
        place, step = self._system.site, self._system.planning.step
        for pv in self._system.pv:
            if name == pv.series("kw"):
                times = pd.date_range(start + step / 2, periods=days.shape[1], freq=step)
                sun = solarposition.get_solarposition(times, place.latitude, place.longitude)
                return np.asarray(CLEARNESS * pv.rated_kw * clearsky.haurwitz(sun["apparent_zenith"])["ghi"] / 1000)
        if np.isfinite(days).any():
            return float(np.nanmean(days))
        if name in latest or name == "ambient_c":
            return latest.get(name, AMBIENT_C)
        raise NoBasisError(f"{name} has no reading and no history")


def _daily_profile(days: Floats) -> Floats:
    seen = np.isfinite(days).sum(axis=0)
    return np.asarray(np.nansum(days, axis=0) / np.where(seen, seen, np.nan))


def _is_enough(days: Floats) -> bool:
    return bool(np.median(np.isfinite(days).sum(axis=0)) >= DAYS_TO_FIT)


def _standardised(misses: Floats, scale: Floats) -> Floats:
    """In one row. A step without error, as PV has at night, says nothing and counts as a gap."""
    return (misses / np.where(scale > 0, scale, np.nan)).ravel()
