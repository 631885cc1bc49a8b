"""Following a plan's policy: the gensets and the supplies in merit order, against the value of stored energy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from optimizer.assets import Genset
from optimizer.merit_order import MOST_KINKS, Curve, Decision, Stage, decide, is_better, share_kw, trace_curve
from optimizer.plan import Plan
from optimizer.policy import ALWAYS, Policy
from service.control.cycle import Cycle
from service.control.gensets import NEGLIGIBLE_KW, Engine

SMOOTHING_S = 300.0  # of the net load's deviation from the forecast, so that no passing cloud starts an engine
FADING_S = 1800.0  # such a deviation is expected to fade with this time constant, as the forecaster has it
SHORTEST_S = 300.0  # no decision is made for less, or the last of a step would ask for a burst of power


def _place(plan: Plan, time: datetime) -> tuple[int, float]:
    """The step, and the share of it that has passed."""
    index, rest = divmod(time - plan.start, plan.step)
    return index, rest / plan.step


def _forecast_kw(policy: Policy, index: int, share: float) -> float:
    """The net load at a moment within a step. A plan has only means, and at dawn those are far from either end."""
    first, last = max(index - 1, 0), min(index + 1, len(policy) - 1)
    before_kw, now_kw, after_kw = (step.net_kw - step.dc_pv_kw for step in map(policy.step, (first, index, last)))
    return now_kw + (share - 0.5) * (after_kw - before_kw) / max(last - first, 1)


@dataclass(frozen=True)
class Deviation:
    """The net load of the last minutes, and by how much that lies above the forecast."""

    net_kw: float
    above_kw: float
    at_s: float

    @classmethod
    def of(cls, cycle: Cycle, before: "Deviation | None") -> Self | None:
        plan, now_s, net_kw = cycle.plan, cycle.snapshot.monotonic_s, cycle.residual_kw
        if not (plan and plan.policy and cycle.planned) or net_kw is None:
            return None
        if before:
            net_kw = before.net_kw + min((now_s - before.at_s) / SMOOTHING_S, 1.0) * (net_kw - before.net_kw)
        index, share = _place(plan, cycle.snapshot.time)
        lag = SMOOTHING_S / plan.step.total_seconds() if before else 0.0
        return cls(net_kw, net_kw - _forecast_kw(plan.policy, index, share - lag), now_s)


class MeritOrder:
    """The policy in one cycle. It decides for what is left of the step, and the next cycle decides again."""

    @classmethod
    def of(cls, cycle: Cycle, deviation: Deviation | None) -> Self | None:
        """None where there is no policy, or too little is known to follow it. The planned powers then stand."""
        plan, soc, net_kw = cycle.plan, cycle.soc, cycle.residual_kw
        if not (plan and plan.policy and deviation) or soc is None or net_kw is None:
            return None
        return cls(cycle, plan, plan.policy, soc, net_kw, deviation)

    def __init__(self, cycle: Cycle, plan: Plan, policy: Policy, soc: float, net_kw: float, recent: Deviation) -> None:
        self._cycle, self._policy, self._step_s = cycle, policy, plan.step.total_seconds()
        self._index, passed = _place(plan, cycle.snapshot.time)
        self._left_s = (1 - passed) * self._step_s
        seconds = max(self._left_s, cycle.snapshot.lookahead_s, min(SHORTEST_S, self._step_s))
        # What is measured stands for the look-ahead, which in a backtest is the whole step. Then the forecast does.
        lasting = -math.expm1(-seconds / FADING_S) * FADING_S / seconds
        later_kw = _forecast_kw(policy, self._index, (1 + passed) / 2) + lasting * recent.above_kw
        self._surprise_kw = (1 - cycle.snapshot.lookahead_s / seconds) * (net_kw - later_kw)

        self._blocks, self._present, held_kw = policy.merit_order(self._index), ALWAYS, 0.0
        for supply in cycle.supplies.all:
            if supply.series in policy.sources and supply.preferred.low.value < supply.preferred.high.value:
                self._present += policy.sources[supply.series]
            else:
                held_kw += supply.wish.value
        self._energy_kwh, step, hours = policy.energy_kwh(soc), policy.step(self._index), seconds / 3600
        self._stage = Stage(
            hours,
            net_kw - self._surprise_kw - held_kw + cycle.dc.pv_kw,
            cycle.dc.pv_kw,
            min(step.take_kw, max(-cycle.floor.value, 0.0)),
            min(step.give_kw, max(cycle.battery.high.value, 0.0)),
            step.reserve_kwh,
            step.top_kwh,
            *cycle.system.storage.taper_kwh(hours, self._energy_kwh),
        )
        # A start can wait until it is needed. A stop that was too early costs another start, so on site it needs a
        # margin: for a net load that stays high, and for protection, which acts a look-ahead before the reserve.
        self._stop_margin_kwh = 0.0
        if (ahead_s := cycle.snapshot.lookahead_s) < self._step_s:
            beyond_kw = max(recent.net_kw - later_kw, 0.0) + step.doubt_kw
            self._stop_margin_kwh = hours * beyond_kw + ahead_s / 3600 * max(recent.net_kw, 0.0)
        self._curve = Curve(*([0.0] * (len(self._blocks) + MOST_KINKS) for _ in Curve._fields))

    def gensets_kw(self, engines: Mapping[str, Engine], standby_kw: float) -> dict[str, float]:
        """By series. Gensets with the capacity `standby_kw` will run anyway."""
        cycle, policy = self._cycle, self._policy
        gensets = {policy.sources[one.series("kw")]: one for one in cycle.gensets if one.series("kw") in policy.gensets}
        powers_kw = {genset.series("kw"): 0.0 for genset in cycle.gensets}
        if not gensets:
            return powers_kw
        found = {source: self._engine(genset, engines) for source, genset in gensets.items()}
        on = sum(source for source, engine in found.items() if engine.on)
        stopping = self._stage._replace(reserve_kwh=self._stage.reserve_kwh + self._stop_margin_kwh)
        chosen, best = 0, Decision(math.inf, math.inf, 0.0, 0.0)
        for running in self._choices(gensets, found, standby_kw):
            stage = stopping if on & ~running and not running & ~on else self._stage
            decision = self._decide(stage, self._present + running, self._mode(running, gensets, found))
            cost = decision.cost + sum(one.start_cost for source, one in gensets.items() if source & running & ~on)
            if is_better(decision.lacking_kwh, cost, best):
                chosen, best = running, decision._replace(cost=cost)
        for source, genset in gensets.items():
            powers_kw[genset.series("kw")] = share_kw(self._blocks, self._present + chosen, best.supply_kw, source)
        return powers_kw

    def supplies_kw(self, genset_kw: float) -> dict[str, float]:
        """By series, while the gensets give `genset_kw`. Whichever is at the margin follows the net load."""
        policy, blocks, present = self._policy, self._blocks, self._present
        stage = self._stage._replace(net_kw=self._stage.net_kw - genset_kw)
        running = sum(policy.sources[name] for name in policy.gensets if self._cycle.snapshot.values.get(name, 0) > 0)
        mode = min(range(len(policy.modes)), key=lambda at: (policy.modes[at].running != running, policy.modes[at]))
        supply_kw = self._decide(stage, present, mode).supply_kw
        low_kw = sum(block.least_kw for block in blocks if block.source & present)
        for block in (block for block in blocks if block.source & present):
            high_kw = low_kw + block.most_kw - block.least_kw
            if low_kw + NEGLIGIBLE_KW < supply_kw < high_kw - NEGLIGIBLE_KW:
                supply_kw = min(max(supply_kw + self._surprise_kw, low_kw), high_kw)
                break
            low_kw = high_kw
        return {
            name: share_kw(blocks, present, supply_kw, one) for name, one in policy.sources.items() if one & present
        }

    def _choices(self, gensets: Mapping[int, Genset], engines: Mapping[int, Engine], standby_kw: float) -> list[int]:
        """The sets of running gensets that keep the timers and give the standby, or else those that come nearest."""
        conflicts: dict[int, tuple[int, float]] = {}
        for running in (mode.running for mode in self._policy.modes):
            if running not in conflicts and not running & ~sum(gensets):
                switched = (
                    (gensets[source], one) for source, one in engines.items() if one.on != bool(source & running)
                )
                too_soon = sum(self._held_s(genset, engine, engine.on) > 0 for genset, engine in switched)
                rated_kw = sum(genset.rated_kw for source, genset in gensets.items() if source & running)
                conflicts[running] = too_soon, max(standby_kw - rated_kw - NEGLIGIBLE_KW, 0.0)
        least = min(conflicts.values(), default=None)
        return [running for running, conflict in conflicts.items() if conflict == least]

    def _decide(self, stage: Stage, present: int, mode: int) -> Decision:
        policy = self._policy
        first = policy.first_value(self._index, mode, on_grid=self._cycle.supplies.on_grid)
        reach = trace_curve(self._curve, policy.battery, stage, self._blocks, present)
        return decide(self._curve, reach, policy.battery, stage, policy.values, first, self._energy_kwh)

    def _engine(self, genset: Genset, engines: Mapping[str, Engine]) -> Engine:
        return engines.get(genset.name) or Engine.as_found(genset, self._cycle.snapshot)

    def _held_s(self, genset: Genset, engine: Engine, on: bool) -> float:
        """For how long from now its timer holds it, if it is to be `on`."""
        since_s = self._cycle.snapshot.monotonic_s - engine.since_s if engine.on == on else 0.0
        return 60 * (genset.min_run_minutes if on else genset.min_rest_minutes) - since_s

    def _mode(self, running: int, gensets: Mapping[int, Genset], engines: Mapping[int, Engine]) -> int:
        """The one whose timers are nearest to those that the step would end with."""
        policy = self._policy
        modes = [at for at, mode in enumerate(policy.modes) if mode.running == running]
        if len(modes) == 1:
            return modes[0]
        steps = [
            max(self._held_s(gensets[source], engines[source], bool(source & running)) - self._left_s, 0) / self._step_s
            if source in gensets
            else 0.0
            for source in map(policy.sources.__getitem__, policy.gensets)
        ]
        return min(modes, key=lambda at: math.dist(policy.modes[at].steps_held, [math.ceil(one) for one in steps]))
