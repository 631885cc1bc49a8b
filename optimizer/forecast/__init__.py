"""Forecasts of load, PV and ambient temperature, with Gaussian errors that are correlated in time."""
