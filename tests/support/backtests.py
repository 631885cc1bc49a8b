"""Made-up histories, and site files for them."""

import csv
from datetime import timedelta
from pathlib import Path

import numpy as np

from optimizer.history import History
from service.backtest.period import prepare
from service.files.series import Log
from simulator.weather import MadeUpWeather, record
from tests.support.sites import MIDNIGHT

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
SITE_TEXT = """
[site]
name = "Test"
timezone = "UTC"
latitude = 0
longitude = 0
[planning]
step_minutes = 60
horizon_hours = 24
[[load]]
lost_load_cost_per_kwh = 4
[[pv]]
rated_kw = 30
[[battery]]
capacity_kwh = 80
charge_max_kw = 30
discharge_max_kw = 30
charge_cost_per_kwh = 0.01
discharge_cost_per_kwh = 0.03
[[genset]]
rated_kw = 8
min_load = 0.3
idle_fuel_l_per_hour = 0.7
fuel_l_per_kwh = 0.25
fuel_price_per_l = 1.2
cost_per_kwh = 0.02
start_cost = 0.9
"""


def made_up(site, days, step=HOUR):
    return record(MadeUpWeather(site), MIDNIGHT, step, days * DAY // step)


def period_of(site, history, start=MIDNIGHT, end=None):
    return prepare(site, Log(Path("history.csv"), history, []), start, end)


def hours(site, load_kw, pv_kw=None):
    """A period of these hourly values, with no past."""
    return period_of(site, History(MIDNIGHT, HOUR, {"load_kw": load_kw, "pv_kw": pv_kw or [0] * len(load_kw)}))


def write_history(path, history):
    rows = enumerate(zip(*history.series.values(), strict=True))
    with path.open("w", newline="") as file:
        csv.writer(file).writerow(["time", *history.series])
        csv.writer(file).writerows([history.start + index * history.step, *row] for index, row in rows)
    return path


def read_trace(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows], str if name == "time" else float) for name in rows[0]}
