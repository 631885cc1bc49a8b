"""Promised against observed: each plan is replayed to its end on what really happened, and never replaced."""

from collections import deque
from collections.abc import Iterable
from itertools import islice, pairwise

from optimizer.plan import Plan
from service.backtest.engine import advance, copy_of
from service.backtest.mpc import Follower, Planned
from service.backtest.period import Interval, Period
from service.backtest.tallies import BIN_EDGES, Bin, Reliability, Tally
from simulator.plant import Plant

NEGLIGIBLE_KW, NEGLIGIBLE_SOC, NEGLIGIBLE_K = 1e-3, 1e-3, 0.01


class Audited:
    """A strategy with an auditor beside it. The auditor knows the future, and tells the strategy nothing."""

    def __init__(self, strategy: Planned, period: Period) -> None:
        self._strategy, self._system, self._future = strategy, period.system, period.intervals()
        self._horizon = deque(islice(self._future, period.system.planning.steps))
        self.limits: dict[str, Reliability] = {}

    def setpoints(self, plant: Plant, interval: Interval) -> dict[str, float]:
        before = self._strategy.follower.twin()
        setpoints = self._strategy.setpoints(plant, interval)
        plan, horizon = self._strategy.plan, self._horizon
        # A plan is judged only on a whole horizon of recorded data, and it promises nothing of when the grid fails.
        fair = all(ahead.has_grid and not ahead.filled for ahead in horizon)
        if plan and len(horizon) == self._system.planning.steps and fair:
            held = replay(plan, plant, before, horizon)
            for name in filter(held.__contains__, plan.probability):
                self._limit(name).add(plan.probability[name], held[name])
        horizon.popleft()
        horizon.extend(islice(self._future, 1))
        return setpoints

    def _limit(self, name: str) -> Reliability:
        if name not in self.limits:
            bins = [Bin(low=low, high=high) for low, high in pairwise(BIN_EDGES)]
            self.limits[name] = Reliability(level=getattr(self._system.risk, name), promised=Tally(), bins=bins)
        return self.limits[name]


def replay(plan: Plan, plant: Plant, follower: Follower, horizon: Iterable[Interval]) -> dict[str, bool]:
    """Whether each limit holds, on a copy of the plant. Shed load is a breach of `soc`."""
    system, spec, thermal = plant.system, plant.system.storage, plant.system.storage.thermal
    twin, highest_soc = copy_of(plant), max(spec.soc_max, plant.battery.soc)
    battery, held = twin.battery, {"soc": True, "temperature": True}
    for interval in horizon:
        advance(twin, follower.setpoints(twin, interval.time, interval.conditions, plan), interval)
        held["soc"] &= sum(twin.readings[load.series("shed_kw")] for load in system.load) < NEGLIGIBLE_KW
        held["soc"] &= spec.soc_min - NEGLIGIBLE_SOC <= battery.soc <= highest_soc + NEGLIGIBLE_SOC
        if thermal:
            held["temperature"] &= thermal.min_c - NEGLIGIBLE_K <= battery.cell_c <= thermal.max_c + NEGLIGIBLE_K
    socs = [(storage, twin.states()[storage.series("soc")]) for storage in system.storages]
    held["final_soc"] = all(
        (storage.final_soc_min or 0) - NEGLIGIBLE_SOC <= soc <= (storage.final_soc_max or 1) + NEGLIGIBLE_SOC
        for storage, soc in socs
    )
    if thermal and thermal.final_max_c is not None:
        held["final_temperature"] = battery.cell_c <= thermal.final_max_c + NEGLIGIBLE_K
    return held
