"""Forecasts from outside, which take the place of the service's own while they are fresh."""

from optimizer.history import History
from service.clock import Clock


class OutsideForecasts:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._posted: dict[str, tuple[History, float]] = {}

    def post(self, forecast: History, fresh_s: float) -> None:
        """Each of its series replaces what was posted for that series before."""
        for name, values in forecast.series.items():
            alone = History(forecast.start, forecast.step, {name: values})
            self._posted[name] = alone, self._clock.monotonic() + fresh_s

    def fresh(self) -> dict[str, History]:
        now, now_s = self._clock.now(), self._clock.monotonic()
        return {name: given for name, (given, until_s) in self._posted.items() if now_s < until_s and now < given.end}
