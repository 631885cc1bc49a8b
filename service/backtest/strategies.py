"""Running a strategy by its name, and the document that holds the results."""

from collections.abc import Mapping
from datetime import datetime
from typing import Self

import numpy as np
from pydantic import BaseModel, Field
from threadpoolctl import threadpool_limits

from optimizer.storage_values import StorageValues
from service.backtest.caveats import caveats
from service.backtest.engine import Progress, Trace, simulate
from service.backtest.exchange import PromisedPeriod, Promising
from service.backtest.foresight import Foresight
from service.backtest.levers import levers_used
from service.backtest.mpc import Mpc, Planned
from service.backtest.names import RULES, StrategyName
from service.backtest.period import Period
from service.backtest.reliability import Audited
from service.backtest.rules import LOAD_FOLLOWING, Rule, Settings
from service.backtest.score import Score, score
from service.backtest.tuning import tune
from service.backtest.values import Trained, train_for


class Results(BaseModel):
    """What `backtest --json` prints."""

    site: str
    currency: str
    start: datetime = Field(serialization_alias="from")
    end: datetime = Field(serialization_alias="to")
    step_minutes: int
    filled_intervals: int
    strategies: dict[StrategyName, Score]
    warnings: list[str]

    @classmethod
    def of(cls, period: Period, scores: Mapping[StrategyName, Score]) -> Self:
        return cls(
            site=period.system.site.name,
            currency=period.system.site.currency,
            start=period.time(0),
            end=period.time(len(period)),
            step_minutes=period.system.planning.step_minutes,
            filled_intervals=int(period.gaps.sum()),
            strategies=dict(scores),
            warnings=[*period.warnings, *caveats(period, scores)],
        )

    @property
    def is_live(self) -> bool:
        return any(found.live for found in self.strategies.values())

    @property
    def best_rule(self) -> StrategyName | None:
        """The cheapest of the rules that ran. A tie goes to the tuned one."""
        rules = [name for name in reversed(RULES) if name in self.strategies]
        return min(rules, key=lambda name: self.strategies[name].compared_cost, default=None)


def _planned(period: Period, name: StrategyName, values: StorageValues | None) -> Planned:
    steps = period.steps if isinstance(period, PromisedPeriod) else period
    if name == StrategyName.PERFECT_FORESIGHT:
        return Foresight(period, steps)
    mpc = Mpc(steps.system, steps.past, steps.prices_ahead, values, period.weather)
    return Promising(period, mpc) if isinstance(period, PromisedPeriod) else mpc


def run(
    period: Period, name: StrategyName, *, audit: bool = False, progress: Progress | None = None
) -> tuple[Score, Trace]:
    """`audit` adds promised against observed reliability to `mpc`."""
    system = period.system
    if name in RULES:
        if name == StrategyName.TUNED_RULE:
            settings, trace = tune(period, progress)
        else:
            follows = name == StrategyName.LOAD_FOLLOWING
            settings = LOAD_FOLLOWING if follows else Settings.cycle_charging(system.storage)
            trace = simulate(period, Rule(system, settings), progress)
        return score(trace).model_copy(update={"settings": settings, "levers": levers_used(trace)}), trace

    # As in the service: the matrices are small, and more threads would change the rounding.
    with threadpool_limits(1):
        trained, progress = train_for(period, progress) if name == StrategyName.MPC else (Trained(), progress)
        strategy = _planned(period, name, trained.values)
        audited = Audited(strategy, period) if audit and isinstance(strategy, Mpc) else None
        trace = simulate(period, audited or strategy, progress)
    if strategy.planned_grid_kw:
        trace.series["grid_planned_kw"] = np.array(strategy.planned_grid_kw)
    details = {
        "training": trained.training,
        "training_note": trained.note,
        "levers": levers_used(trace),
        "plans": strategy.plans,
        "fallback_intervals": strategy.fallback_intervals,
        "fallback_cause": strategy.fallback_cause,
        "unrefined_plans": dict(strategy.unrefined) or None,
        "missed_shares": {limit: count / strategy.plans for limit, count in strategy.missed.items()},
        "reliability": audited.limits if audited else None,
    }
    found = score(trace).model_copy(update=details)
    if isinstance(strategy, Promising):
        found.exchange, promised = strategy.finish()
        trace.series.update(promised)
    if found.grid and system.grid:
        found.grid.optimistic_shortfall = round(strategy.promises.shortfall(trace, system.grid), 4) + 0.0
    return found, trace
