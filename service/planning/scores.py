"""How the forecasts that plans were made on have turned out."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from datetime import datetime, timedelta

from optimizer.history import History, step_start
from service.planning.messages import Forecast

LEADS = {"1h": timedelta(hours=1), "24h": timedelta(hours=24)}
WINDOW = timedelta(days=7)


@dataclass(frozen=True)
class Score:
    outcomes: int
    rms_error: float
    bias: float
    coverage: float


class Scoreboard:
    def __init__(self, step: timedelta) -> None:
        self._step = step
        self._open: dict[tuple[str, str, datetime], tuple[float, float, float]] = {}
        self._judged: dict[tuple[str, str], deque[tuple[float, bool]]] = defaultdict(
            lambda: deque(maxlen=WINDOW // step)
        )

    def expect(self, forecast: Forecast) -> None:
        """Keep the step that ends at each lead. A forecast from within a step has no rows to be compared with."""
        if forecast.start != step_start(forecast.start, self._step):
            return
        for label, lead in LEADS.items():
            index = math.ceil(lead / self._step) - 1
            for name, series in forecast.series.items():
                # A band without width, as PV has at night, would flatter the scores.
                if index < len(series.mean) and series.low[index] < series.high[index]:
                    key = name, label, forecast.start + index * self._step
                    self._open[key] = series.mean[index], series.low[index], series.high[index]
        oldest = forecast.start - max(LEADS.values())
        self._open = {key: band for key, band in self._open.items() if key[2] >= oldest}

    def observe(self, history: History) -> None:
        for name, label, time in [key for key in self._open if history.start <= key[2] < history.end]:
            mean, low, high = self._open.pop((name, label, time))
            if (outcome := history.value(name, (time - history.start) // self._step)) is not None:
                self._judged[name, label].append((mean - outcome, low <= outcome <= high))

    def scores(self) -> dict[tuple[str, str], Score]:
        """By series and lead, over the last week's worth of outcomes."""
        return {
            key: Score(
                outcomes=len(judged),
                rms_error=math.sqrt(sum(error**2 for error, _ in judged) / len(judged)),
                bias=sum(error for error, _ in judged) / len(judged),
                coverage=sum(covered for _, covered in judged) / len(judged),
            )
            for key, judged in self._judged.items()
        }
