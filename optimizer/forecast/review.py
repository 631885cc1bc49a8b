"""Forecasts that wait for their outcomes, and the daily review of how they turned out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import Floats, Indices
from optimizer.forecast.misses import Misses
from optimizer.forecast.prior import Kind

OUTLIER = 6.0  # mean absolute errors, beyond which a miss pulls no harder on the regression (Huber)
GUESS_COUNTS_FROM_H = 12.0  # a guessed value rests on the hours before it, so it cannot judge their forecasts
SUMS_EVERY = 4  # of the hourly forecasts, whose sums differ little from one to the next
Outcomes = Mapping[int, tuple[float, bool]]  # by step: the value, and whether it was only guessed


class Forecast(NamedTuple):
    """Arrays with a row per step."""

    step: Indices
    lead: Indices
    hour: Indices
    regime: Indices
    features: Floats
    usual: Floats  # what the features' share is added to
    mean: Floats
    unit: Floats
    size: Floats
    unseen: Floats  # up to 1 where the features say nothing: at a new time of day, or with no outside forecast


class Review(NamedTuple):
    """Arrays with a row per forecast and a column per lead."""

    made: Forecast
    outcome: Floats
    scaled: Floats  # each miss over its expected size; NaN where it cannot be judged
    new: NDArray[np.bool_]  # the misses that no earlier review has seen
    closed: NDArray[np.bool_]  # by forecast: whether its every step has passed

    @classmethod
    def of(cls, forecasts: list[Forecast], outcomes: Outcomes, steps: range, step_h: float) -> "Review":
        """`steps` are those since the last review."""
        made = Forecast(*map(np.array, zip(*forecasts, strict=True)))
        indices, where = np.unique(made.step, return_inverse=True)
        found = np.array([outcomes.get(index, (np.nan, False)) for index in indices.tolist()])
        outcome, guessed = found[where, 0], found[where, 1] > 0
        too_near = guessed & (made.lead * step_h < GUESS_COUNTS_FROM_H)
        scaled = (outcome - made.mean) / np.where((made.size > 0) & ~too_near, made.size, np.nan)
        new = np.isfinite(scaled) & (made.step >= steps.start)
        return cls(made, outcome, scaled, new, made.step[:, -1] < steps.stop)

    def cases(self) -> tuple[Floats, Floats, Floats]:
        """The features, targets and weights that a regression learns from."""
        made, new = self.made, self.new
        weights = np.where(new & (made.unseen < 1), OUTLIER / np.maximum(np.abs(self.scaled), OUTLIER), 0.0)
        return made.features, np.where(new, self.outcome - made.usual, 0.0), weights

    def teach(self, misses: Misses, kind: Kind, day: int) -> None:
        """The misses' tails, shapes and correlation. Their sizes are the caller's to learn."""
        made, scaled, new, closed = self.made, self.scaled, self.new, self.closed
        # First, so that the closed forecasts are not judged by errors that their own last day has taught.
        if closed.any():
            some = np.flatnonzero(closed)[day % SUMS_EVERY :: SUMS_EVERY]
            least = np.where(kind.signed, -np.inf, -made.mean[some])
            misses.learn_sums(made.regime[some], scaled[some], made.size[some], least)
        if new.any():
            # At dawn PV can only surprise upwards, which must not hide what a dull noon costs.
            importance = made.size[new] if kind.rated_kw else np.ones(new.sum())
            misses.learn_shapes(made.lead[new], made.regime[new], scaled[new], importance)
        if closed.any():
            misses.learn_paths(scaled[closed], made.size[closed])
