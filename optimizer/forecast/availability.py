"""When the grid fails and when it comes back: a Markov chain of two states, learnt from `grid_on`."""

import math

import numpy as np
from scipy import special

from optimizer.arrays import Floats
from optimizer.assets.grid import USUAL_OUTAGE_H
from optimizer.forecast.almanac import Almanac
from optimizer.forecast.outlook import OutageRates

MEMORY_D = 180.0
OUT_SHARE = 0.5  # a step lacks the grid if this much of it did
AGES_PER_OCTAVE, AGES = 6, 60  # an outage's first nine steps each have a rate, and later ones share theirs
# How many events a common rate may weigh as, against a group's own. With the last, the groups do not differ.
STRENGTHS = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 1e4])
STRENGTH_ODDS = np.array([1, 1, 1, 1, 1, 1, 1, 28])  # four to one that there is no pattern


class GridAvailability:
    """Counts the steps in which the grid could have changed its state, and those in which it did."""

    def __init__(self, almanac: Almanac) -> None:
        self._almanac = almanac
        self._hour = np.arange(almanac.per_day) * 24 // almanac.per_day
        self._failures, self._steps_up = np.zeros((2, almanac.per_day))
        self._recoveries, self._steps_out = np.zeros((2, AGES, almanac.per_day))
        self._last: int | None = None
        self._age = 0  # the steps that the grid had been out by the end of the last one
        self._rows, self._has_failed = 0, False

    def learn(self, index: int, share_up: float) -> None:
        """Steps come in order, and gaps are left out. What changed during a gap is not counted."""
        out, follows = share_up <= OUT_SHARE + 1e-9, self._last == index - 1
        if follows:
            of_day = self._almanac.steps(index, 1).of_day[0]
            if self._age:
                self._steps_out[_age_group(self._age), of_day] += 1
                self._recoveries[_age_group(self._age), of_day] += not out
            else:
                self._steps_up[of_day] += 1
                self._failures[of_day] += out
        self._age = (self._age + 1 if follows else 1) if out else 0
        self._last, self._rows, self._has_failed = index, self._rows + 1, self._has_failed or out
        if self._rows % self._almanac.per_day == 0:
            for counts in (self._failures, self._steps_up, self._recoveries, self._steps_out):
                counts *= math.exp(-1 / MEMORY_D)

    def rates(self, first: int, count: int, on_now: float | None, out_minutes: float = 0.0) -> OutageRates | None:
        """For `count` steps from `first`, in which a reading says `on_now`. None until an outage has been learnt."""
        if not self._has_failed:
            return None
        step_h, of_day = self._almanac.step_h, self._almanac.steps(first, count).of_day
        # Before any count, the grid is taken to fail daily and for the usual time. That weighs as half an outage.
        failure = self._by_time_of_day(self._failures, self._steps_up, 24 / step_h)
        usual_steps = max(USUAL_OUTAGE_H / step_h, 1.0)
        recovery = self._by_time_of_day(self._recoveries.sum(axis=0), self._steps_out.sum(axis=0), usual_steps)
        rates = OutageRates(failure[of_day], recovery[of_day])

        unseen = first - 1 - (self._last or 0)  # a plan from late in a step is put on the next, which leaves one
        age = self._age + unseen if self._age and 0 <= unseen <= 1 else 0
        if on_now == 0:
            age = max(age, int(out_minutes / 60 / step_h))
        elif on_now is not None or not age:
            return rates
        return _under_way(rates, self._odds_by_age(recovery), age, out_now=on_now == 0)

    def _by_time_of_day(self, events: Floats, steps: Floats, usual_steps: float) -> Floats:
        """Each step's rate leans on its hour's, and that on the whole day's."""
        overall = (events.sum() + 0.5) / (steps.sum() + 0.5 * usual_steps)
        hours_events, hours_steps = (np.bincount(self._hour, counts).astype(float) for counts in (events, steps))
        hourly = _shrunk(hours_events, hours_steps, np.array([overall]))
        return _shrunk(events, steps, hourly[self._hour]) if len(events) > 24 else hourly[self._hour]

    def _odds_by_age(self, recovery: Floats) -> Floats:
        """For each age group, the factor on the odds of `recovery` that the time of day leaves unexplained."""
        steps = self._steps_out.sum(axis=1)
        expected = np.where(steps > 0, self._steps_out @ recovery / np.maximum(steps, 1e-300), recovery.mean())
        return _odds(_shrunk(self._recoveries.sum(axis=1), steps, expected)) / _odds(expected)


def _under_way(rates: OutageRates, factors: Floats, age: int, out_now: bool) -> OutageRates:
    """With an outage that was `age` steps old when the first step began.

    A step without the grid may belong to this outage or to a later one, so its rate of recovery is the mean of
    theirs, weighted by how likely each is.
    """
    recovery, this, later = rates.recovery.copy(), 1.0, 0.0
    for step, (failure, usual) in enumerate(zip(rates.failure.tolist(), rates.recovery.tolist(), strict=True)):
        odds = usual * float(factors[_age_group(max(age + step, 1))])
        own = odds / (odds + 1 - usual)
        recovery[step] = (this * own + later * usual) / (this + later)
        if step or not out_now:
            this, later = this * (1 - own), later * (1 - usual) + (1 - this - later) * failure
    return OutageRates(rates.failure, recovery)


def _shrunk(events: Floats, trials: Floats, common: Floats) -> Floats:
    """Each group's rate, drawn towards the `common` one as far as chance explains the groups' differences.

    It is the mean of a beta-binomial model, averaged over the `STRENGTHS` by how well each explains the counts.
    """
    common = _inside(common)
    cases = STRENGTHS[:, None] / (common * (1 - common))
    yes, no = cases * common, cases * (1 - common)
    evidence = (special.betaln(yes + events, no + trials - events) - special.betaln(yes, no)).sum(axis=1)
    weights = STRENGTH_ODDS * np.exp(evidence - evidence.max())
    return _inside(weights @ ((yes + events) / (cases + trials)) / weights.sum())


def _age_group(age: int) -> int:
    return min(int(AGES_PER_OCTAVE * math.log2(age)), AGES - 1)


def _odds(probability: Floats) -> Floats:
    return probability / (1 - probability)


def _inside(probability: Floats) -> Floats:
    """Nothing is certain."""
    return np.clip(probability, 1e-6, 1 - 1e-3)
