"""The forecaster of one series. It forecasts every hour of its own past, and once a day learns from how that went."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats, Indices, Singles
from optimizer.forecast.almanac import Almanac
from optimizer.forecast.misses import Misses
from optimizer.forecast.prior import Prior
from optimizer.forecast.profiles import DEPARTURE_MEMORIES_H, Profiles
from optimizer.forecast.regression import Regression
from optimizer.system import Planning

# How many hourly forecasts the regression's first guess weighs as. A day's clouds are one case, not 24.
GUESS, SOLAR_GUESS = 100.0, 1000.0
OUTLIER = 6.0  # mean absolute errors, beyond which a miss pulls no harder on the regression (Huber)
GUESS_COUNTS_FROM_H = 12.0  # a guessed value rests on the hours before it, so it cannot judge their forecasts
CALM, RESTLESS = 0.75, 1.15  # the last day's misses against their expected size
CLEARNESSES = np.array([0.35, 0.5, 0.65, 0.8])  # a solar forecast against a clear day: the nearer, the more it can lose
LEAST = 0.05  # of the usual: a mean of nothing would leave no room for doubt
SUMS_EVERY = 4  # of the hourly forecasts, whose sums differ little from one to the next
PV_CEILING = 1.1  # of the rating, or of the most that was seen


@dataclass(frozen=True)
class Kind:
    prior: Prior
    stream: int
    rated_kw: float | None = None  # of a solar series
    weekly: bool = False
    signed: bool = False
    most_kw: float = math.inf  # of one that is not solar


class Forecast(NamedTuple):
    """Arrays with a row per step."""

    step: Indices
    lead: Indices
    hour: Indices
    regime: Indices
    features: Floats
    usual: Floats
    mean: Floats
    unit: Floats
    size: Floats
    unseen: Floats  # 1 at a time of day that had not been seen, whose usual value is a guess


class SeriesForecaster:
    def __init__(self, kind: Kind, almanac: Almanac, planning: Planning) -> None:
        self.kind, self._almanac = kind, almanac
        # One more, for a start within a step. Even a short horizon needs long leads, for after a gap.
        self._leads = max(planning.steps, min(almanac.per_day, 96)) + 1
        self._profiles = Profiles(almanac, kind.rated_kw, kind.weekly, kind.signed)
        self._regression = Regression(self._first_coefficients(), SOLAR_GUESS if kind.rated_kw else GUESS)
        self._misses = Misses(kind.prior, self._leads, almanac.step_h, kind.stream)
        self._open: list[Forecast] = []
        self._outcomes: dict[int, tuple[float, bool]] = {}
        self._next: int | None = None  # the step after the last that was seen
        self._judged_until = 0
        self._restlessness, self._most = 1.0, kind.rated_kw or kind.most_kw

    @property
    def level(self) -> float | None:
        return self._profiles.level()

    @property
    def ceiling(self) -> float:
        return PV_CEILING * self._most

    def age(self, index: int) -> float:
        """How many steps before `index` went unseen."""
        return math.inf if self._next is None else max(index - self._next, 0)

    def learn(self, index: int, value: float, guessed: bool = False) -> None:
        """Steps come in order, and gaps are left out."""
        if self._next is not None and index > self._next:
            self._profiles.skip(index - self._next)
        if self._open and (last := self._open[-1]).step[0] == index and last.size[0] > 0 and not guessed:
            scaled = min(abs(value - last.mean[0]) / last.size[0], OUTLIER)
            self._restlessness += (scaled - self._restlessness) / 12
        self._profiles.learn(self._almanac.steps(index, 1), value)
        self._outcomes[index], self._next = (value, guessed), index + 1
        if not guessed:
            self._most = max(self._most, value)
        if self._next // self._almanac.per_day > self._judged_until // self._almanac.per_day:
            self._judge(self._next)
        if self._next % max(self._almanac.per_day // 24, 1) == 0 and not guessed:
            self._open.append(self.forecast(self._next, self._leads, self.level or 0.0))

    def persisted(self, index: int) -> float:
        """The usual value at `index`, in the proportion of the last hour or so."""
        level = self.level or 0.0
        usual = self._profiles.expected(self._almanac.steps(index, 1), level)[:, 0]
        value = usual + self._profiles.unit(usual, level) * self._profiles.departures()[1, 0]
        return float(np.clip(value[0], 0, self._most))

    def forecast(self, first: int, count: int, level: float) -> Forecast:
        """Leads count from the last step that was seen, so the errors after a gap are those of a longer lead."""
        if self._open and first == self._next == self._open[-1].step[0] and count <= self._leads:
            return Forecast._make(part[:count].copy() for part in self._open[-1])  # made just now, to learn from
        steps, profiles = self._almanac.steps(first, count), self._profiles
        ahead = np.arange(count) + (0 if self._next is None else max(first - self._next, 0))
        lead = np.minimum(ahead, self._leads - 1).astype(np.int32)
        expected = profiles.expected(steps, level)
        usual = expected[:, 0]
        unit, unseen = profiles.unit(usual, level), profiles.unseen(steps)
        reach = unit * np.exp((lead - ahead) / self._almanac.per_day)
        features = np.hstack((expected[:, 1:] - usual[:, None], reach[:, None] * profiles.departures().ravel()))
        mean = usual + np.einsum("ij,ij->i", features, self._regression.coefficients[lead])
        if not self.kind.signed:
            mean = np.minimum(np.maximum(mean, LEAST * usual), self._most)

        if self.kind.rated_kw:
            clear_day = np.maximum(profiles.clearest(steps), usual + 1e-9)
            regime = CLEARNESSES.searchsorted(mean / clear_day).astype(np.int32)
        else:
            unit = profiles.unit(mean, level) * (1 + unseen)
            regime = np.full(count, int(self._restlessness > CALM) + int(self._restlessness > RESTLESS), np.int32)
        hour = steps.of_day * 24 // self._almanac.per_day
        index = np.arange(first, first + count, dtype=np.int32)
        size = unit * self._misses.size[lead, hour]
        return Forecast(index, lead, hour, regime, features, usual, mean, unit, size, unseen)

    def errors(self, forecast: Forecast) -> Singles:
        """A row per step and a column per scenario. Each row's mean is zero."""
        errors = self._misses.draw(forecast.lead, forecast.regime)
        errors *= forecast.size.astype(np.float32)[:, None]
        return errors

    def _first_coefficients(self) -> Floats:
        """Until there is more to go by: the last departure fades as in the prior, and half of a weekly shape holds."""
        others = self._profiles.count - 1
        guess = np.zeros((self._leads, others + len(DEPARTURE_MEMORIES_H) * self._profiles.count))
        fading = np.exp(-(np.arange(self._leads) + 1) * self._almanac.step_h / self.kind.prior.memory_h)
        guess[:, others] = fading
        if self.kind.weekly:
            guess[:, others - 1] = 0.5
            guess[:, others] = guess[:, 2 * others] = fading / 2
        return guess

    def _judge(self, now: int) -> None:
        """Learn from the outcomes since the last time, and close the forecasts whose every step has passed."""
        since, self._judged_until = self._judged_until, now
        if not self._open:
            self._outcomes.clear()
            return
        made = Forecast(*map(np.array, zip(*self._open, strict=True)))
        indices, where = np.unique(made.step, return_inverse=True)
        found = np.array([self._outcomes.get(index, (np.nan, False)) for index in indices.tolist()])
        outcome, guessed = found[where, 0], found[where, 1] > 0
        too_near = guessed & (made.lead * self._almanac.step_h < GUESS_COUNTS_FROM_H)
        scaled = (outcome - made.mean) / np.where((made.size > 0) & ~too_near, made.size, np.nan)

        # First, so that the closed forecasts are not judged by errors that their own last day has taught.
        if (closed := made.step[:, -1] < now).any():
            some = np.flatnonzero(closed)[now // self._almanac.per_day % SUMS_EVERY :: SUMS_EVERY]
            least = np.where(self.kind.signed, -np.inf, -made.mean[some])
            self._misses.learn_sums(made.regime[some], scaled[some], made.size[some], least)
        if (new := np.isfinite(scaled) & (made.step >= since)).any():
            # A miss at an unseen time of day is the daily shape itself, which no feature explains.
            weights = np.where(new & (made.unseen == 0), OUTLIER / np.maximum(np.abs(scaled), OUTLIER), 0.0)
            self._regression.learn(made.features, np.where(new, outcome - made.usual, 0.0), weights)
            self._misses.learn_sizes(made.lead[new], made.hour[new], (outcome - made.mean)[new] / made.unit[new])
            # At dawn PV can only surprise upwards, which must not hide what a dull noon costs.
            importance = made.size[new] if self.kind.rated_kw else np.ones(new.sum())
            self._misses.learn_shapes(made.lead[new], made.regime[new], scaled[new], importance)
        if closed.any():
            self._misses.learn_paths(scaled[closed], made.size[closed])
        self._open = self._open[int(closed.sum()) :]
        self._outcomes = {index: seen for index, seen in self._outcomes.items() if index >= now - self._leads}
