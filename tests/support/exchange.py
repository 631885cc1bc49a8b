"""A site that promises its exchange, and made-up days of one-minute data for it."""

import csv
from datetime import timedelta

import numpy as np
from scipy.signal import lfilter

from optimizer.exchange.promise import MINUTE, Certificate, Design
from optimizer.history import History
from tests.support.sites import LOSSLESS, MIDNIGHT, make_site

TERMS = {"violation": 0.4, "confidence": 0.9}
DAYS_NEEDED = 18  # the binomial distribution at 0.4 gives P(X <= 4) = 0.094 for 18 draws, and 0.126 for 17
GRID = {"import_max_kw": 40, "export_max_kw": 40, "import_price": 0.2, "export_price": 0.05}


def promising_site(terms=(), grid=(), **tables):
    tables = {"risk": {"recourse": True}, "genset": [], "battery": LOSSLESS | {"initial_soc": 0.55}} | tables
    return make_site(grid=GRID | {"exchange": TERMS | dict(terms)} | dict(grid), **tables)


def cloudy_days(count, seed=0):
    """The load and the PV, with a row for each of these independent days."""
    random, hours = np.random.default_rng(seed), np.arange(1440) / 60
    clouds, swings = lfilter([0.4], [1, -0.9], random.standard_normal((2, count, 1440)))
    clearness = np.clip(random.uniform(0.55, 0.75, (count, 1)) + 0.2 * clouds, 0.1, 1)
    return (8 + 0.3 * swings).round(3), (25 * np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * clearness).round(3)


def history_of(**days):
    """It ends at MIDNIGHT."""
    series = {name: [None if np.isnan(v) else v for v in rows.ravel().tolist()] for name, rows in days.items()}
    return History(MIDNIGHT - timedelta(days=len(next(iter(days.values())))), MINUTE, series)


def cloudy_history(count):
    load_kw, pv_kw = cloudy_days(count)
    return history_of(load_kw=load_kw, pv_kw=pv_kw)


def flat_design(usual_kw=8.0, charge_kw=0.0, tube_kw=1.0, theta=(0.5, 0.25), given_kw=None):
    """Written out, so that what follows from it can be worked out by hand."""
    certificate = Certificate(
        **TERMS,
        days=DAYS_NEEDED,
        removed=0,
        window_minutes=10,
        tube_kw=tube_kw,
        tube_without_storage_kw=4,
        start_soc=0.55,
        gamma=0,
        theta=theta,
        notes=[],
    )
    given_kw = None if given_kw is None else [given_kw] * 1440
    return Design(certificate=certificate, usual_kw=[usual_kw] * 1440, charge_kw=[charge_kw] * 1440, given_kw=given_kw)


def write_days(path, **days):
    history = history_of(**days)
    times = (f"{history.start + row * MINUTE:%Y-%m-%d %H:%M}" for row in range(len(history)))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["time", *days], *zip(times, *history.series.values(), strict=True)])
    return path
