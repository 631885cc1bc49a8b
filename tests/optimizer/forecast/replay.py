"""A forecaster taken through a history, seeing only the past. As a script, it prints docs/forecasting.md's figures."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from service.files.series import read_history
from service.files.weather import read_weather
from service.site.load import load_site
from tests.support.sites import CASES, COOLED, make_site

DAY = timedelta(days=1)
SUMS_H = (6, 12, 24, 48)


def part(history, first, last):
    series = {name: values[first:last] for name, values in history.series.items()}
    return History(history.start + first * history.step, history.step, series)


def with_gaps(history):
    """Two weeks in every six are lost."""
    week = 7 * DAY // history.step
    series = {
        name: [None if row // week % 6 >= 4 else value for row, value in enumerate(values)]
        for name, values in history.series.items()
    }
    return History(history.start, history.step, series)


def _site(zone, latitude, longitude, pv_kw, **planning):
    place = {"timezone": zone, "latitude": latitude, "longitude": longitude}
    return make_site(site=place, pv={"rated_kw": pv_kw}, planning={"horizon_hours": 48} | planning)


def el_espino():
    site = _site("America/La_Paz", -19.2, -63.3, 60)
    span = (datetime(*day, tzinfo=site.site.zone) for day in ((2016, 7, 19), (2017, 7, 14)))
    return site, read_history(CASES / "el-espino/history.csv", site), *span


def rye():
    site = _site("Europe/Oslo", 63.413, 10.113, 86)
    history = read_history(CASES / "rye/history.csv", site)
    return site, history, history.start + 28 * DAY, history.end


def aargau():
    site = _site("Europe/Zurich", 47.4, 8.1, 160, step_minutes=15, horizon_hours=24)
    table = pd.read_csv(CASES / "aargau/site-b.csv.gz")
    series = {"load_kw": table["Overall_Consumption_Calc_kW"].tolist(), "pv_kw": table["Generation_kW"].tolist()}
    history = History(datetime(2018, 12, 31, 22, 45, tzinfo=UTC), site.planning.step, series)
    return site, history, history.start + 28 * DAY, history.end


def hebei():
    site = load_site(CASES / "hebei/small-genset.toml")
    span = (datetime(*day, tzinfo=site.site.zone) for day in ((2018, 8, 1), (2019, 6, 10)))
    return site, read_history(CASES / "hebei/history.csv", site), *span


def hebei_weather(days_off=0):
    """With `days_off`, each forecast has the values of the one so many days later."""
    forecasts = read_weather(CASES / "hebei/weather.csv", UTC).forecasts
    others = forecasts[days_off:] + forecasts[:days_off]
    return [
        replace(one, values=replace(one.values, series=other.values.series))
        for one, other in zip(forecasts, others, strict=True)
    ]


@dataclass
class Replay:
    per_hour: int
    series: dict  # outcome, yesterday, mean, low and high, each by forecast and lead
    exceeded: np.ndarray  # by forecast and SUMS_H: the share of scenarios with more net load than came

    def score(self, name, hours):
        """Of the step that ends `hours` after the forecast was made, and for PV by day."""
        outcome, yesterday, mean, low, high = self.series[name][:, :, hours * self.per_hour - 1]
        kept = np.isfinite(outcome + yesterday) & ((outcome > 0) | (name != "pv_kw"))
        return {
            "coverage": np.mean(((low <= outcome) & (outcome <= high))[kept]),
            "rms": np.sqrt(np.mean((outcome - mean)[kept] ** 2)),
            "yesterday": np.sqrt(np.mean((outcome - yesterday)[kept] ** 2)),
            "bias": np.mean((mean - outcome)[kept]),
        }

    def beyond(self, tail):
        """How often the sum of net load lay in the scenarios' upper `tail`, for each of SUMS_H within the horizon."""
        return np.mean(self.exceeded < tail, axis=0)


def replay(site, history, start, end, every=1, taught=None, weather=()):
    """Forecasts `every` so many steps. `taught` is what the forecaster sees, if not the true history."""
    steps, per_day, forecaster = site.planning.steps, DAY // history.step, Forecaster(site)
    forecaster.expect(weather)
    truth = {name: np.array(history.series[name], float) for name in site.uncertain_series}
    ends = [hours * per_day // 24 - 1 for hours in SUMS_H if hours <= site.planning.horizon_hours]
    found, exceeded, learnt = {name: [] for name in truth}, [], 0
    last = min((end - history.start) // history.step, len(history) - steps)
    for row in range((start - history.start) // history.step, last, every):
        forecaster.learn(part(taught or history, learnt, row))
        outlook, learnt = forecaster.outlook(history.start + row * history.step, {}), row
        for name, values in truth.items():
            yesterday = np.resize(values[row - per_day : row], steps)
            found[name].append((values[row : row + steps], yesterday, outlook.mean[name], *outlook.band(name)))
        net = outlook.scenarios("load_kw", 2048) - outlook.scenarios("pv_kw", 2048)
        came = np.cumsum((truth["load_kw"] - truth["pv_kw"])[row : row + steps])[ends]
        if np.isfinite(came).all():
            exceeded.append(
                [np.mean(net[: end + 1].sum(axis=0) > total) for end, total in zip(ends, came, strict=True)]
            )
    series = {name: np.array(rows).transpose(1, 0, 2) for name, rows in found.items()}
    return Replay(per_day // 24, series, np.array(exceeded))


def show(title, result):
    for name in result.series:
        for hours in (1, 24):
            figures = "  ".join(f"{key} {value:.3f}" for key, value in result.score(name, hours).items())
            print(f"{title}  {name}  {hours:2} h  {figures}")
    print(f"{title}  sums beyond 5 %: {result.beyond(0.05).round(3)}, beyond 1 %: {result.beyond(0.01).round(3)}")


if __name__ == "__main__":
    for case, every in ((el_espino, 1), (rye, 5), (aargau, 29)):
        show(case.__name__, replay(*case(), every))
    site, history, start, end = el_espino()
    show("first month", replay(site, history, history.start + DAY, history.start + 31 * DAY))
    show("with gaps", replay(site, history, start, end, 5, with_gaps(history)))
    cooled = site.model_copy(update={"battery": make_site(battery=COOLED).battery})
    show("with ambient", replay(cooled, history, start, end, 7))
    for title, weather in (("no", ()), ("its", hebei_weather()), ("the wrong days'", hebei_weather(7))):
        show(f"hebei, {title} weather", replay(*hebei(), 5, weather=weather))
