"""Each load's demand, also while it is not served. No meter shows that, so it is carried on from before."""

import math
from collections.abc import Mapping

from optimizer.assets import Load
from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import LoadEstimate
from service.estimation.observation import Observation
from service.estimation.timers import SlidingMax, SlidingMin

MOTOR_START_S = 2.0
STEP_S = 3.0  # beyond its period, a meter takes no longer to show that its load is gone
FALLING = 0.8  # by so much twice in a row, as no outage does
FADED = 3.0  # times the meters' noise
MEMORY_S = 15.0  # beyond the meters' period: they show zeros for some seconds before an outage is known
TO_FORECAST_S = 1800.0  # in this time, half of the last reading's weight has passed to the forecast
# Without a forecast, only a demand above the usual evening peak is taken to pass: so many times the day's mean.
USUAL_PEAK, USUAL_S = 3.0, 86400.0
# Cold-load pickup: fridges, pumps and chargers all start at once, and the extra fades with this time constant.
WARMING_S = 180.0
UNREPRESENTATIVE_S = 300.0  # after a return
# The pickup is measured on a feeder whose demand is still known, and holds for the others for a while.
COMPARABLE_S, FACTOR_KEPT_S, HIGHEST_FACTOR = 1800.0, 7200.0, 3.0
TRIPS_AT_ONCE = 1.3  # gensets bear a smaller overload for long enough that a meter shows it


class _Feeder:
    def __init__(self, load: Load, equipment: Equipment) -> None:
        self.load = load
        self.lasting_kw, self.recent_kw = SlidingMin(MOTOR_START_S), SlidingMax(MEMORY_S + equipment.latency_s)
        self.just_now_kw = SlidingMax(STEP_S + equipment.meter_period_s)
        self.fading = False  # its last readings above zero were next to nothing, or already on their way there
        self.peak_kw = 0.0  # when the bus last died. Until its return kills the bus too, that may have been a motor
        self.usual_kw: float | None = None
        self.off_since_s: float | None = None
        self.returned_s = -math.inf
        self.estimated_kw: float | None = None  # while it is off
        self.compare_with_kw: float | None = None  # its demand when it returned, until the pickup has been measured


class LoadEstimator:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._feeders = [_Feeder(load, equipment) for load in system.load]
        self._latency_s, self._usual_factor = equipment.latency_s, system.protection.cold_load_factor
        self.cold_load_factor = self._usual_factor
        self._measured_s = self._updated_s = -math.inf

    def expected_kw(self, seen: Observation) -> float:
        """What the loads that are switched on drew a moment ago, unless it has faded away by itself.

        One that has just returned may not show yet.
        """
        feeders = (one for one in self._feeders if one.off_since_s is None and seen.is_switched_on(one.load))
        heard = (one for one in feeders if one.load.series("kw") in seen.values and not one.fading)
        return sum(one.recent_kw.value or 0.0 for one in heard if seen.now_s - one.returned_s >= self._latency_s)

    def returning_kw(self, seen: Observation) -> float:
        """What the feeders may be drawing that were closed too lately for their meters to have shown it."""
        return sum(max(one.peak_kw, one.recent_kw.value or 0.0) for one in self._feeders if self._returns(one, seen))

    def note_collapse(self, seen: Observation, genset_capacity_kw: float) -> None:
        """The bus has just died. A feeder whose return did that draws more than the gensets had to spare."""
        returning = [one for one in self._feeders if self._returns(one, seen)]
        others = [one for one in self._feeders if one.off_since_s is None and one not in returning]
        spare_kw = TRIPS_AT_ONCE * genset_capacity_kw - sum(one.recent_kw.value or 0.0 for one in others)
        for feeder in others:
            feeder.peak_kw = feeder.just_now_kw.value or 0.0
        if len(returning) == 1:
            feeder = returning[0]
            feeder.recent_kw.add(max(feeder.peak_kw, spare_kw / self.cold_load_factor), seen.now_s)

    def _returns(self, feeder: _Feeder, seen: Observation) -> bool:
        lately = feeder.off_since_s is not None or seen.now_s - feeder.returned_s < self._latency_s
        return lately and bool(seen.asked.get(feeder.load.series("on")))

    def learnt(self) -> dict[str, float]:
        """The last demand of each load that is off, which must outlast a restart."""
        off = (one for one in self._feeders if one.off_since_s is not None)
        return {one.load.name: round(kw, 2) for one in off if (kw := one.recent_kw.value) is not None}

    def resume(self, learnt: Mapping[str, float], now_s: float) -> None:
        for feeder in self._feeders:
            if feeder.load.name in learnt and feeder.recent_kw.value is None:
                feeder.recent_kw.add(learnt[feeder.load.name], now_s)

    def update(
        self, seen: Observation, forecast: Mapping[str, float], *, dark: bool, looks_dead: bool
    ) -> dict[str, LoadEstimate]:
        """`forecast` holds what the plan expects of each load now. A bus `looks_dead` before it counts as `dark`."""
        if seen.now_s - self._measured_s > FACTOR_KEPT_S:
            self.cold_load_factor = self._usual_factor
        found = {}
        for feeder in self._feeders:
            if dark or not seen.is_switched_on(feeder.load):
                found[feeder.load.name] = self._unsupplied(feeder, seen, forecast.get(feeder.load.series("kw")))
            elif looks_dead:
                found[feeder.load.name] = LoadEstimate(feeder.recent_kw.value, representative=False)
            else:
                found[feeder.load.name] = self._supplied(feeder, seen)
        self._updated_s = seen.now_s
        return found

    def _unsupplied(self, feeder: _Feeder, seen: Observation, forecast_kw: float | None) -> LoadEstimate:
        """A load controller may report what is cut off, but a meter that reads 0 there proves nothing."""
        if feeder.off_since_s is None:
            feeder.off_since_s = seen.now_s
        reported_kw = seen.values.get(feeder.load.series("shed_kw"), 0.0)
        demand_kw = feeder.recent_kw.value
        if reported_kw > 0:
            demand_kw = reported_kw + seen.values.get(feeder.load.series("kw"), 0.0)
        elif demand_kw is None:
            demand_kw = forecast_kw or None
        elif likely_kw := forecast_kw or min(USUAL_PEAK * (feeder.usual_kw or 0.0), demand_kw):
            weight = 0.5 ** ((seen.now_s - feeder.off_since_s) / TO_FORECAST_S)
            demand_kw = weight * demand_kw + (1 - weight) * likely_kw
        feeder.estimated_kw = demand_kw
        last_kw = demand_kw if reported_kw else feeder.recent_kw.value
        return LoadEstimate(
            demand_kw, reported_kw or demand_kw, last_kw, supplied=False, representative=reported_kw > 0
        )

    def _supplied(self, feeder: _Feeder, seen: Observation) -> LoadEstimate:
        now_s = seen.now_s
        if feeder.off_since_s is not None:
            comparable = now_s - feeder.off_since_s < COMPARABLE_S and (feeder.estimated_kw or 0.0) > seen.working_kw
            feeder.compare_with_kw = feeder.estimated_kw if comparable else None
            feeder.off_since_s, feeder.returned_s, feeder.fading = None, now_s, False
            feeder.lasting_kw.clear()
            feeder.recent_kw.clear()
            if feeder.estimated_kw is not None:
                feeder.recent_kw.add(feeder.estimated_kw, now_s)
        back_s = now_s - feeder.returned_s
        if (served_kw := seen.values.get(feeder.load.series("kw"))) is None:
            return LoadEstimate(representative=back_s >= UNREPRESENTATIVE_S)
        lost_kw = seen.values.get(feeder.load.series("shed_kw"), 0.0)
        drawn_kw = max(served_kw, 0.0) + lost_kw
        just_now_kw = feeder.just_now_kw.add(drawn_kw, now_s)
        if drawn_kw > seen.noise_kw:
            falling = drawn_kw < FALLING * just_now_kw and just_now_kw < (feeder.recent_kw.value or 0.0) * FALLING
            feeder.fading = falling or just_now_kw < FADED * seen.noise_kw
        lasting_kw = feeder.lasting_kw.add(drawn_kw, now_s)
        if back_s >= self._latency_s:
            feeder.peak_kw = 0.0
        if feeder.compare_with_kw and back_s >= self._latency_s:
            self.cold_load_factor = min(max(lasting_kw / feeder.compare_with_kw, 1.0), HIGHEST_FACTOR)
            feeder.compare_with_kw, self._measured_s = None, now_s
        pickup = 1 + (self.cold_load_factor - 1) * math.exp(-back_s / WARMING_S)
        feeder.recent_kw.add(lasting_kw / pickup, now_s)
        usual_kw = lasting_kw if feeder.usual_kw is None else feeder.usual_kw
        feeder.usual_kw = usual_kw + (lasting_kw / pickup - usual_kw) * min((now_s - self._updated_s) / USUAL_S, 1.0)
        return LoadEstimate(drawn_kw / pickup, lost_kw, representative=back_s >= UNREPRESENTATIVE_S)
