"""Whether a genset runs, and whether it is on the bus. An inverter/charger connects it only after a while."""

from collections.abc import Collection, Mapping

from optimizer.assets import Genset
from service.control.equipment import Equipment
from service.estimation.observation import Circumstances, Observation
from service.estimation.timers import Timer

# Shares of a genset's rating.
LOADED = 0.05  # so much power proves that it runs, and that it is on the bus
REVERSED = 0.02
DERIVED_ERROR = 0.1  # of the battery's power: a power that the balance gives takes in the inverter's losses
SETTLE_S = 20.0  # from the bus's return to when a genset that would charge the battery is seen to


class ConnectionEstimator:
    def __init__(self, genset: Genset, battery_series: str, equipment: Equipment) -> None:
        """`battery_series` is the name of the battery's power."""
        self.genset, self._battery_series, self._equipment = genset, battery_series, equipment
        self._patience_s = max(genset.warm_up_s + genset.connect_timeout_s, equipment.patience_s)
        self._run, self._alone, self._unloaded, self._blocked, self._reversed = (Timer() for _ in range(5))
        self.seen_on_bus = False  # in this run, and not contradicted since
        self._failed_alone = False  # it gave nothing when it was the only one, so no other is to blame
        self._ended_blackout = False  # the bus has come back during this run
        self.connected = self.unloaded = False
        self.kept_off_by: Genset | None = None  # another genset, for longer than a connection takes
        self.reversed_for_s: float | None = None

    def running(
        self, values: Mapping[str, float], measured: Collection[str], asked: Mapping[str, float]
    ) -> bool | None:
        """By its meter, or else by its panel, which may know only its own start relay.

        Where no device reports its state, it is taken to do as it was asked.
        """
        name = self.genset.series("on")
        if name not in self._equipment.measured:
            return self.carries(values) or bool(asked.get(name))
        if self.genset.series("kw") in measured and self.carries(values):
            return True
        return bool(values[name]) if name in values else None

    def carries(self, values: Mapping[str, float]) -> bool:
        """Whether power flows through its breaker, either way."""
        return abs(values.get(self.genset.series("kw"), 0.0)) > self._least_kw(values, LOADED)

    def update(self, seen: Observation, now: Circumstances, carrying: Collection[Genset], *, held: bool) -> None:
        """Power flows through the gensets that are `carrying`. The bus is `held` if another is known to be on it."""
        genset, now_s, commanded = self.genset, seen.now_s, seen.is_commanded(self.genset)
        run_s = self._run.held_s(bool(seen.values.get(genset.series("on"), genset in carrying)), now_s)
        backwards = seen.values.get(genset.series("kw"), 0.0) < -self._least_kw(seen.values, REVERSED)
        self.reversed_for_s = self._reversed.held_s(backwards and run_s is not None, now_s)

        asked_kw = seen.asked[genset.series("kw")] if commanded else genset.rated_kw
        can_show = asked_kw > LOADED * genset.rated_kw and genset.series("kw") in seen.values
        power_kw = seen.measured(genset)
        idle = run_s is not None and can_show and power_kw is not None
        idle = idle and abs(power_kw or 0.0) < min(LOADED * genset.rated_kw, asked_kw / 2)
        rival = self._rival(seen, carrying) if idle else None
        needed = now.surely_dark or (seen.battery("kw") or 0.0) > 2 * seen.noise_kw
        self.unloaded = idle and (self._failed_alone if rival else needed)
        self._failed_alone |= self._unloaded.lasted(self.unloaded, now_s, genset.connect_timeout_s)
        if genset in carrying or (now.bus_returned and run_s is not None):
            self._failed_alone = False
        blocked = self._blocked.lasted(bool(rival) and commanded and not self._failed_alone, now_s, self._patience_s)
        self.kept_off_by = rival if blocked else None

        # A live bus that the battery cannot be holding up speaks for a genset that has nothing to give yet.
        self._ended_blackout = run_s is not None and (self._ended_blackout or now.bus_returned)
        alone = seen.battery("discharge_max_kw") == 0 or (self._ended_blackout and not now.battery_usable)
        alone = alone and all(other is genset for other in carrying)
        holds_bus = self._alone.lasted(alone and run_s is not None and not now.dark, now_s, SETTLE_S)
        if run_s is None or now.dark or rival or self.unloaded:
            self.connected = self.seen_on_bus = False
        else:
            self.seen_on_bus |= genset in carrying
            presumed = run_s >= (self._patience_s if can_show and not holds_bus else genset.warm_up_s)
            outdone = idle and (held or bool(carrying))  # another may be feeding the bus alone
            self.connected = self.seen_on_bus or (presumed and not self._failed_alone and not outdone)

    def _least_kw(self, values: Mapping[str, float], share: float) -> float:
        derived = self.genset.series("kw") not in self._equipment.measured
        error_kw = DERIVED_ERROR * abs(values.get(self._battery_series, 0.0)) if derived else 0.0
        return share * self.genset.rated_kw + error_kw

    def _rival(self, seen: Observation, carrying: Collection[Genset]) -> Genset | None:
        """Another genset that carries load which this one would share, if it were on the bus."""
        for other in carrying:
            above_minimum = seen.values[other.series("kw")] - other.min_kw > LOADED * other.rated_kw
            if other is not self.genset and (above_minimum or seen.battery_discharges or self.genset.excludes(other)):
                return other
        return None
