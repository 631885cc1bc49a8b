"""Running a strategy of `backtest --live` by its name."""

from service.backtest.engine import Progress, Trace
from service.backtest.names import StrategyName
from service.backtest.rules import LOAD_FOLLOWING, Settings
from service.backtest.score import Score
from service.backtest.values import train_for
from service.live.controlled import run_service
from service.live.rules import run_rule, tune
from service.live.trial import Trial

TUNING_SHARE = 0.65  # of the tuned rule's time


def run_live(trial: Trial, name: StrategyName, progress: Progress | None = None) -> tuple[Score, Trace]:
    show = progress or (lambda _: None)
    match name:
        case StrategyName.MPC:
            trained, progress = train_for(trial.steps, progress)
            found, trace = run_service(trial, trained.values, progress)
            return found.model_copy(update={"training": trained.training, "training_note": trained.note}), trace
        case StrategyName.LOAD_FOLLOWING:
            return run_rule(trial, LOAD_FOLLOWING, progress)
        case StrategyName.CYCLE_CHARGING:
            return run_rule(trial, Settings.cycle_charging(trial.site.storage), progress)
        case StrategyName.TUNED_RULE:
            settings = tune(trial, lambda share: show(TUNING_SHARE * share))
            return run_rule(trial, settings, lambda share: show(TUNING_SHARE + (1 - TUNING_SHARE) * share))
    raise ValueError(f"{name} runs on the ideal plant only")
