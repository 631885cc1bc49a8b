"""Storage values for a backtest's `mpc`: what they are trained on, and what the results say of them."""

from dataclasses import dataclass, replace

from optimizer.storage_values import StorageValues
from optimizer.system import System
from optimizer.values.weather import Record, TooLittleHistoryError
from optimizer.values.year import MOST_ITERATIONS, train
from service.backtest.engine import Progress
from service.backtest.period import Period
from service.backtest.score import Training
from service.errors import InputError
from service.files.series import Log

TRAINING_PLANS = 3000  # take about as long as training does


@dataclass(frozen=True)
class Trained:
    values: StorageValues | None = None
    training: Training | None = None
    note: str | None = None


def with_training(period: Period, log: Log, named: Log | None, recorded_on: System | None = None) -> Period:
    """It trains on the `named` history, or else on `log` before the period. Sun and wind scale as in `prepare`."""
    system = period.system
    if named and system.planning.storage_values is False:
        unused = "--train-history is not used, since planning.storage_values is false"
        return replace(period, warnings=[*period.warnings, unused])
    if not (named or system.wants_storage_values):
        return period
    history = (named or log).history
    rows = len(history) if named else max((period.time(0) - history.start) // history.step, 0)
    series = {name: values[:rows] for name, values in history.series.items()}
    for source, recorded in zip(system.renewables, (recorded_on or system).renewables, strict=True):
        name, scale = source.series("kw"), source.rated_kw / recorded.rated_kw
        series[name] = [None if kw is None else scale * kw for kw in series.get(name, ())]
    history = replace(history, series=series)
    if named:
        try:
            Record(system, history)
        except TooLittleHistoryError as error:
            raise InputError(f"--train-history {named.path}: {error}") from None
    repairs = [f"{named.path}: {repair}" for repair in named.repairs] if named and named.path != log.path else []
    return replace(period, training=history, warnings=[*period.warnings, *repairs])


def train_for(period: Period, progress: Progress | None) -> tuple[Trained, Progress | None]:
    """Training takes the first part of `progress`. The function that comes back is for the rest."""
    if (history := period.training) is None:
        return Trained(), progress
    show, share = progress or (lambda _: None), TRAINING_PLANS / (TRAINING_PLANS + len(period))
    try:
        values = train(period.system, history, lambda step: show(share * step.iteration / MOST_ITERATIONS))
    except TooLittleHistoryError as error:
        note = f"mpc ran on fixed end values: {error} before --from. Name more by --train-history"
        return Trained(note=note), progress
    last, in_sample = values.progress[-1], history.start < period.time(len(period)) and period.time(0) < history.end
    training = Training(
        days=values.days,
        iterations=last.iteration,
        lower_bound=last.lower_bound,
        upper_bound=last.upper_bound,
        converged=values.converged,
        in_sample=in_sample,
    )
    flatters = ". They have seen days that are scored, which may flatter mpc" * in_sample
    note = f"Storage values: {values}{flatters}"
    return Trained(values, training, note), lambda done: show(share + (1 - share) * done)
