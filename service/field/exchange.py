"""The promised exchange on site: kept across restarts, published as readings, and watched."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from optimizer.exchange.promise import PROMISED, TUBE, Design, Promise
from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock
from service.control.exchange import Keeper
from service.control.signals import Setpoint
from service.field.readings import Readings
from service.store.journal import Journal
from service.store.memory import PROMISE

LONGEST_GAP_S = 15.0  # a sample stands for no longer than this


class ExchangeOnSite:
    def __init__(
        self,
        system: System,
        plant: str,
        design: Callable[[], Design | None],
        readings: Readings,
        journal: Journal,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        """`plant` is a fingerprint of the site file. A promise that was made for another is not taken up."""
        self._plant, self._design, self._readings = plant, design, readings
        self._journal, self._alarms, self._clock = journal, alarms, clock
        self.keeper = Keeper(system)
        self._sampled_s = clock.monotonic()

    def resume(self, kept: Any) -> None:
        """Take up the stored promise, unless the store could be read only after another was made."""
        with suppress(KeyError, TypeError, ValueError):
            if kept["plant"] == self._plant and self.keeper.promise is None:
                self.keeper.promise = Promise.model_validate(kept["promise"])

    def cycle(self, values: Mapping[str, float], *, bound: bool) -> Setpoint | None:
        """What the policy wishes of the battery. The site is `bound` while it is on the grid and in control."""
        keeper, now, now_s = self.keeper, self._clock.now(), self._clock.monotonic()
        seconds = min(now_s - self._sampled_s, self._clock.at_least(LONGEST_GAP_S, real_s=2.0))
        self._sampled_s = now_s
        is_new = keeper.renew(self._design(), now, values)
        promise, minute = keeper.promise, keeper.minute(now)
        if promise and is_new:
            self._journal.keep(PROMISE, {"plant": self._plant, "promise": promise.model_dump(mode="json")})
            self._journal.event("exchange", f"Promised for {promise.day}: {promise.design.certificate}")
        if verdict := keeper.turn(now):
            found = f"{verdict.departure_kw:+.3g} kW from its nominal profile, but the tube is {verdict.tube_kw:.3g} kW"
            self._alarms.set("exchange_tube", None if verdict.held else f"The exchange was {found}")
        keeper.count(now, seconds, values, bound=bound)
        nominal_kw, tube_kw = (promise.nominal_kw(minute), promise.tube_kw(minute)) if promise else (None, None)
        self._readings.update({PROMISED: nominal_kw, TUBE: tube_kw})
        return keeper.wish(now, values)
