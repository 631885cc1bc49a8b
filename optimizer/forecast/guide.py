"""What an outside forecast is worth on this site: how far it should move the mean, and how much it narrows the errors.

A guide corrects a forecast that was made without it. That one goes on learning by itself, so it is as good as ever
when the outside forecast fails to come.
"""

import copy
import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.forecast.conversions import Conversion
from optimizer.forecast.misses import Misses
from optimizer.forecast.narrowing import Narrowing
from optimizer.forecast.outside import Issues
from optimizer.forecast.prior import Kind
from optimizer.forecast.regression import Regression
from optimizer.forecast.review import Forecast, Outcomes, Review
from optimizer.issued import Source

ERROR_MEMORIES_H = np.array([0.01, 4.0, 24.0])  # of the estimate's recent errors; the first is the last step alone
AROUND_H = 2.0  # how far to each side an estimate is also averaged
DUSK = 0.02  # of a PV's rating: where it usually gives so little, the weather counts half
WEATHER_GUESS, POSTED_GUESS = 300.0, 12.0  # how many hourly forecasts the first coefficients weigh as


class Advice(NamedTuple):
    estimate: Floats  # of the series, by the outside forecast alone; NaN where that says nothing
    hints: list[Floats]
    trust: float  # falls from 1 to 0 as the forecast ages


class Guide:
    """At first the weather counts half, and a posted forecast in full."""

    def __init__(
        self, source: Source, issues: Issues, conversion: Conversion, kind: Kind, leads: int, step_h: float
    ) -> None:
        self.source, self.issues, self._conversion = source, issues, conversion
        self._kind, self._step_h = kind, step_h
        self._regression = Regression(
            self._first_coefficients(leads), POSTED_GUESS if self.is_posted else WEATHER_GUESS
        )
        self._misses: Misses | None = None  # until it first has something to say
        self._open: list[Forecast] = []
        self._keep_error = np.exp(-step_h / ERROR_MEMORIES_H)
        self._errors, self._error_units = np.zeros((2, len(ERROR_MEMORIES_H)))
        self._errors_until = 0  # the step after the last that is in them
        self._narrowing = Narrowing(leads)

    @property
    def is_posted(self) -> bool:
        return self.source == "outside"

    def advice(self, now: datetime, own: Forecast, of_day: Indices) -> Advice | None:
        """About the steps of the series' `own` forecast. None if nothing that is known `now` speaks of them."""
        columns, trust = self.issues.said(now, int(own.step[0]), len(own.step))
        if not columns or np.isnan(estimate := self._conversion.estimate(columns, of_day, own.usual)).all():
            return None
        return Advice(estimate, self._conversion.hints(columns, of_day, own.usual), trust)

    def corrected(self, base: Forecast, own: Forecast, advice: Advice) -> Forecast:
        """`base` is the forecast so far: the series' `own`, or that as an earlier guide has corrected it.

        In the result, `usual` is the base's mean and `unit` the size of its errors.
        """
        trust = advice.trust * np.isfinite(advice.estimate)
        if self._kind.rated_kw and not self.is_posted:  # weather models say little of the faint light of dusk
            trust = trust * own.usual / (own.usual + DUSK * self._kind.rated_kw)
        estimate = np.where(trust > 0, advice.estimate, base.mean)
        recent = own.unit[:, None] * self._recent_errors(int(base.step[0]) - int(base.lead[0]))
        departure = np.where(trust > 0, estimate - own.usual, 0.0)
        # A forecast is often right about the clouds or the wind, and wrong about their hour.
        around = own.unit * self._summed_around(departure) / (self._summed_around(own.unit * (trust > 0)) + 1e-9)
        columns = estimate - base.mean, departure, recent, around - departure, *advice.hints
        features = trust[:, None] * np.nan_to_num(np.column_stack(columns))
        mean = base.mean + np.einsum("ij,ij->i", features, self._regression.coefficients[base.lead])
        size = base.size * (1 - trust * (1 - self._narrowing.ratio[base.lead, base.hour]))
        return base._replace(features=features, usual=base.mean, mean=mean, unit=base.size, size=size, unseen=1 - trust)

    def share(self, forecast: Forecast) -> Floats:
        """How much of each mean of a forecast that it has corrected is the outside forecast's, from 0 to 1."""
        return np.asarray(
            self._regression.coefficients[forecast.lead, :2].sum(axis=1).clip(0, 1) * (1 - forecast.unseen)
        )

    def misses(self, so_far: Misses) -> Misses:
        """The distribution of its errors. It begins as a copy of that of the forecast `so_far`."""
        self._misses = self._misses or copy.deepcopy(so_far)
        return self._misses

    def await_outcome(self, forecast: Forecast) -> None:
        self._open.append(forecast)

    def learn(self, index: int, of_day: Indices, usual: Floats, unit: float, value: float, guessed: bool) -> None:
        """Compare a step with what was last said of it before it began. The arrays are of that one step."""
        columns, _ = self.issues.said(self.issues.time_of(index), index, 1)
        if not columns or math.isnan(estimate := self._conversion.estimate(columns, of_day, usual).item()):
            return
        if not guessed:
            keep = self._keep_error ** max(index + 1 - self._errors_until, 1)
            self._errors = keep * self._errors + (value - estimate) * (unit > 0)
            self._error_units, self._errors_until = keep * self._error_units + unit, index + 1
        row = {name: values.item() for name, values in columns.items()}
        self._conversion.learn(row, of_day.item(), usual.item(), value)

    def judge(self, outcomes: Outcomes, steps: range, per_day: int) -> None:
        """Learn from the outcomes of `steps`, those since the last time."""
        self.issues.forget(steps.stop - 2 * per_day)  # another series may learn a suspect value a day late
        if not (self._open and self._misses):
            return
        review = Review.of(self._open, outcomes, steps, self._step_h)
        made, outcome = review.made, review.outcome
        if (guided := review.new & (made.unseen < 1)).any():
            self._regression.learn(*review.cases())
            misses = (outcome - made.mean)[guided], (outcome - made.usual)[guided]
            self._narrowing.learn(made.lead[guided], made.hour[guided], *misses)
        # While the narrowing leans on its prior, the shapes must not make up for that, or it would count twice later.
        size = made.unit * (1 - (1 - made.unseen) * (1 - self._narrowing.found[made.lead, made.hour]))
        scaled = review.scaled * made.size / np.where(size > 0, size, np.nan)
        review = review._replace(made=made._replace(size=size), scaled=scaled)
        review.teach(self._misses, self._kind, steps.stop // per_day)
        self._open = self._open[int(review.closed.sum()) :]

    def _summed_around(self, values: Floats) -> Floats:
        reach = round(AROUND_H / self._step_h)
        return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]

    def _recent_errors(self, index: int) -> Floats:
        """In units, as they stand at this step. They fade through the night, and while nothing is said."""
        keep = self._keep_error ** max(index - self._errors_until, 0)
        least = 0.03 * self._kind.rated_kw if self._kind.rated_kw else 1e-9
        return np.asarray(keep * keep * self._errors / (keep * self._error_units + least))

    def _first_coefficients(self, leads: int) -> Floats:
        """The first three are of the estimate against the forecast so far and the usual, and of its last error."""
        guess = np.zeros((leads, 3 + len(ERROR_MEMORIES_H) + self._conversion.hint_count))
        fading = np.exp(-(np.arange(leads) + 1) * self._step_h / self._kind.prior.memory_h)
        if self.is_posted:
            guess[:, 0] = 1.0
        elif self._kind.weekly:  # a load's estimate knows nothing of the week, nor of the last hours
            guess[:, 1] = (1 - fading) / 2
        else:
            guess[:, 0], guess[:, 2] = 0.5, fading / 2
        return guess
