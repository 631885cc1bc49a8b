"""Forecasts of load, PV and ambient temperature, with errors that are skewed, heavy-tailed and correlated in time."""
