"""The operator's overrides, for as long as they last. They outrank the plan, so it is made around them.

Protection outranks them in turn, but a plan does not count on that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.outlook import Outlook
from optimizer.plan import State
from optimizer.system import System


class Override(NamedTuple):
    steps: np.ndarray  # whether it holds in each: in the first always, and in another if it lasts to its middle
    value: float

    def cap(self, sign: int = 1) -> Floats:
        """By step, the most that it leaves to a power in this direction."""
        return np.where(self.steps, max(sign * self.value, 0.0), np.inf)


def override_of(system: System, state: State, setpoint: str) -> Override | None:
    if (hours := state.get(f"{setpoint}_override_hours")) is None:
        return None
    steps = np.arange(system.planning.steps)
    return Override((steps == 0) | ((steps + 0.5) * system.planning.step_h < hours), state[f"{setpoint}_override"])


def with_source_limits(system: System, outlook: Outlook, state: State) -> Outlook:
    """The forecast of sun and wind, cut off at the limits that the operator has set."""
    for source in system.renewables:
        if limit := override_of(system, state, source.series("limit_kw")):
            outlook = _cut_off(outlook, source.series("kw"), limit.cap())
    return outlook


def _cut_off(outlook: Outlook, series: str, most_kw: Floats) -> Outlook:
    """The errors shrink with the mean, so that none promises more than the limit either."""
    mean = np.minimum(outlook.mean[series], most_kw)
    covariance, errors = dict(outlook.covariance), dict(outlook.errors)
    if series in errors:
        outcomes = np.minimum(outlook.mean[series][:, None] + errors[series], most_kw[:, None])
        mean = outcomes.mean(axis=1)
        errors[series] = (outcomes - mean[:, None]).astype(np.float32)
        covariance[series] = (errors[series] @ errors[series].T).astype(float) / outcomes.shape[1]
    elif series in covariance:
        kept = np.minimum((most_kw - mean) / np.maximum(2 * outlook.std(series), 1e-9), 1.0)
        covariance[series] = covariance[series] * np.outer(kept, kept)
    return replace(outlook, mean=outlook.mean | {series: mean}, covariance=covariance, errors=errors)
