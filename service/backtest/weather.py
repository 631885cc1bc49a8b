"""The weather forecasts that a backtest's `mpc` is given."""

from dataclasses import replace

import numpy as np

from optimizer.issued import FADED_AT
from service.backtest.period import Period
from service.errors import InputError
from service.files.weather import WeatherLog

WELL_COVERED = 0.95  # of the period's intervals


def with_weather(period: Period, log: WeatherLog | None) -> Period:
    """The forecaster takes each forecast as unknown until its time of issue."""
    if log is None:
        return period
    start, step = period.time(0), period.system.planning.step
    covered = np.zeros(len(period), bool)
    for forecast in log.forecasts:
        begins, ends = max(forecast.issued, forecast.values.start), min(forecast.issued + FADED_AT, forecast.values.end)
        covered[max(-((start - begins) // step), 0) : max(-((start - ends) // step), 0)] = True
    if not covered.any():
        first, last = (f"{one.issued:%Y-%m-%d}" for one in (log.forecasts[0], log.forecasts[-1]))
        raise InputError(
            f"--weather {log.path}: was issued from {first} to {last}, and forecasts no interval of the period "
            f"within {FADED_AT.days} days before it begins"
        )
    warnings = [f"{log.path}: {warning}" for warning in log.warnings]
    if covered.mean() < WELL_COVERED:
        warnings.append(f"{log.path}: has a recent forecast for only {covered.mean():.0%} of the period")
    known = [forecast for forecast in log.forecasts if forecast.issued < period.time(len(period))]
    return replace(period, weather=known, warnings=[*period.warnings, *warnings])
