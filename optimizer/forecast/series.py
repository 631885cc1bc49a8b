"""The forecaster of one series. It forecasts every hour of its own past, and once a day learns from how that went."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats, Indices, Singles
from optimizer.forecast.almanac import Almanac, Steps
from optimizer.forecast.conversions import Conversion
from optimizer.forecast.guide import Guide
from optimizer.forecast.misses import Misses
from optimizer.forecast.outside import Issues
from optimizer.forecast.prior import Kind
from optimizer.forecast.profiles import DEPARTURE_MEMORIES_H, Profiles
from optimizer.forecast.regression import Regression
from optimizer.forecast.review import OUTLIER, Forecast, Review
from optimizer.issued import Source
from optimizer.system import Planning

# How many hourly forecasts the regression's first guess weighs as. A day's clouds are one case, not 24.
GUESS, SOLAR_GUESS = 100.0, 1000.0
CALM, RESTLESS = 0.75, 1.15  # the last day's misses against their expected size
CLEARNESSES = np.array([0.35, 0.5, 0.65, 0.8])  # a solar forecast against a clear day: the nearer, the more it can lose
LEAST = 0.05  # of the usual: a mean of nothing would leave no room for doubt
PV_CEILING = 1.1  # of the rating, or of the most that was seen


class Guided(NamedTuple):
    """A forecast, as the outside forecasts that are known have corrected it."""

    forecast: Forecast
    misses: Misses
    guide: Guide | None = None  # the last to correct it

    def errors(self) -> Singles:
        """A row per step and a column per scenario. Each row's mean is zero."""
        errors = self.misses.draw(self.forecast.lead, self.forecast.regime)
        errors *= self.forecast.size.astype(np.float32)[:, None]
        return errors


class SeriesForecaster:
    def __init__(self, kind: Kind, almanac: Almanac, planning: Planning) -> None:
        self.kind, self._almanac = kind, almanac
        # One more, for a start within a step. Even a short horizon needs long leads, for after a gap.
        self._leads = max(planning.steps, min(almanac.per_day, 96)) + 1
        self._profiles = Profiles(almanac, kind.rated_kw, kind.weekly, kind.signed)
        self._regression = Regression(self._first_coefficients(), SOLAR_GUESS if kind.rated_kw else GUESS)
        self._misses = Misses(kind.prior, self._leads, almanac.step_h, kind.stream)
        self._guides: list[Guide] = []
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

    def follow(self, source: Source, issues: Issues, conversion: Conversion) -> None:
        """Take advice from these forecasts from now on. A posted one has the last word."""
        self._guides.append(Guide(source, issues, conversion, self.kind, self._leads, self._almanac.step_h))
        self._guides.sort(key=lambda guide: guide.is_posted)

    def learn(self, index: int, value: float, guessed: bool = False) -> None:
        """Steps come in order, and gaps are left out."""
        if self._next is not None and index > self._next:
            self._profiles.skip(index - self._next)
        if self._open and (last := self._open[-1]).step[0] == index and last.size[0] > 0 and not guessed:
            scaled = min(abs(value - last.mean[0]) / last.size[0], OUTLIER)
            self._restlessness += (scaled - self._restlessness) / 12
        step = self._almanac.steps(index, 1)
        if self._guides:
            level = value if self.level is None else self.level
            usual = self._profiles.expected(step, level)[:, 0]
            for guide in self._guides:
                guide.learn(index, step.of_day, usual, self._profiles.unit(usual, level).item(), value, guessed)
        self._profiles.learn(step, value)
        self._outcomes[index], self._next = (value, guessed), index + 1
        if not guessed:
            self._most = max(self._most, value)
        if self._next // self._almanac.per_day > self._judged_until // self._almanac.per_day:
            self._judge(self._next)
        if self._next % max(self._almanac.per_day // 24, 1) == 0 and not guessed:
            self._open.append(self.forecast(self._next, self._leads, self.level or 0.0))
            for forecast, _, corrector in self.guided(self._open[-1]) if self._guides else ():
                if corrector:
                    corrector.await_outcome(forecast)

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
        mean = self._bounded(usual + np.einsum("ij,ij->i", features, self._regression.coefficients[lead]), usual)

        if self.kind.rated_kw:
            regime = self._clearness(steps, usual, mean)
        else:
            unit = profiles.unit(mean, level) * (1 + unseen)
            regime = np.full(count, int(self._restlessness > CALM) + int(self._restlessness > RESTLESS), np.int32)
        hour = steps.of_day * 24 // self._almanac.per_day
        index = np.arange(first, first + count, dtype=np.int32)
        size = unit * self._misses.size[lead, hour]
        return Forecast(index, lead, hour, regime, features, usual, mean, unit, size, unseen)

    def guided(self, own: Forecast, now: datetime | None = None) -> list[Guided]:
        """Its `own` forecast, and then that as each guide with something to say corrects it in turn.

        The guides know what had been issued by `now`, or else by the forecast's start.
        """
        stages, first = [Guided(own, self._misses)], int(own.step[0])
        for guide in self._guides:
            steps = self._almanac.steps(first, len(own.step))
            if advice := guide.advice(now or guide.issues.time_of(first), own, steps.of_day):
                forecast = guide.corrected(stages[-1].forecast, own, advice)
                mean = np.maximum(forecast.mean, 0) if guide.is_posted and not self.kind.signed else forecast.mean
                mean = mean if guide.is_posted else self._bounded(mean, own.usual)
                regime = self._clearness(steps, own.usual, mean) if self.kind.rated_kw else own.regime
                stages.append(
                    Guided(forecast._replace(mean=mean, regime=regime), guide.misses(stages[-1].misses), guide)
                )
        return stages

    def _bounded(self, mean: Floats, usual: Floats) -> Floats:
        return mean if self.kind.signed else np.minimum(np.maximum(mean, LEAST * usual), self._most)

    def _clearness(self, steps: Steps, usual: Floats, mean: Floats) -> Indices:
        """The regime of a solar forecast's errors."""
        clear_day = np.maximum(self._profiles.clearest(steps), usual + 1e-9)
        return CLEARNESSES.searchsorted(mean / clear_day).astype(np.int32)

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
        steps, per_day = range(since, now), self._almanac.per_day
        for guide in self._guides:
            guide.judge(self._outcomes, steps, per_day)
        if not self._open:
            self._outcomes.clear()
            return
        review = Review.of(self._open, self._outcomes, steps, self._almanac.step_h)
        review.teach(self._misses, self.kind, now // per_day)
        if (new := review.new).any():
            made = review.made
            self._regression.learn(*review.cases())
            self._misses.learn_sizes(made.lead[new], made.hour[new], (review.outcome - made.mean)[new] / made.unit[new])
        self._open = self._open[int(review.closed.sum()) :]
        self._outcomes = {index: seen for index, seen in self._outcomes.items() if index >= now - self._leads}
