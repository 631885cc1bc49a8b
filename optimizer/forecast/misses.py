"""The distribution of a forecaster's errors, learnt from its own misses.

A miss is a size times a shape. The size depends on the lead and the hour of the day. The shape is a histogram for each
range of leads and each regime, so it keeps the skew and the tails. A Student copula joins the leads, under which bad
hours come together more than under a Gaussian one.

All of that is learnt from few independent days, and in other seasons than the one ahead. So each tail is stretched
until the misses' sums pass it as rarely as the scenarios say.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, stats

from optimizer.arrays import Floats, Indices, Singles
from optimizer.forecast.prior import Prior

SCENARIOS = 2048
REGIMES = 5
SIZE_MEMORY_D, SHAPE_MEMORY_D = 20.0, 180.0
PRIOR_TAILS, COPULA_TAILS = 5, 5  # degrees of freedom
PRIOR_CASES = 24.0  # what the prior's shape and correlation weigh: a day of hourly forecasts
MEAN_TO_DEVIATION = 0.735  # the mean absolute value of Student's t with five degrees and unit variance
LARGEST_MISS = 8.0  # mean absolute errors, beyond which a miss weighs no more in a correlation
TAIL = 0.05  # the share of the sums that may lie beyond each tail
SUMS = 8  # of each forecast: over the first eighth of its leads, the first quarter, and so on
FIRST_STRETCH, STRETCH_LIMITS = 1.12, (0.9, 1.6)  # under 1 it narrows nothing, and only offsets later misses
STRETCH_GAIN = 0.04  # what a day adds on which every sum lay beyond the tail
BLOCK = 256  # scenarios that judge a day's sums. Each day takes the next block, so that none's quirks add up

EDGES = np.sinh(np.linspace(-4.5, 4.5, 182))  # fine near zero, and out to 45 mean absolute errors
NEARBY_HOURS = linalg.circulant([1, 0.4, *[0] * 21, 0.4])
LEVELS = (np.arange(SCENARIOS) + 0.5) / SCENARIOS


class Misses:
    """Misses are given in the series' units. Series of one `stream` err together, and others independently."""

    def __init__(self, prior: Prior, leads: int, step_h: float, stream: int) -> None:
        covariance = prior.process(step_h).covariance(leads)
        deviation = np.sqrt(np.diag(covariance))
        self._stream = stream
        self._prior_size = MEAN_TO_DEVIATION * (prior.share + prior.fixed) * deviation[:, None]
        self._prior_correlation = covariance / np.outer(deviation, deviation)
        width = math.sqrt(1 - 2 / PRIOR_TAILS) / MEAN_TO_DEVIATION
        self._prior_shape = np.diff(stats.t.cdf(EDGES, PRIOR_TAILS, scale=width))

        octave = np.log2(np.arange(leads) + 1)
        self._range = octave.astype(np.int32)
        self._nearby = np.exp(-0.5 * (np.subtract.outer(octave, octave) / 0.3) ** 2)
        self._nearby /= np.sqrt(self._nearby.sum(axis=1, keepdims=True))  # neighbours are far from independent
        self._sums, self._cases = np.zeros((2, leads, 24))
        self._counts = np.zeros((self._range[-1] + 1, REGIMES, len(EDGES) - 1))
        self._products, self._squares = np.zeros((2, leads, leads))
        self.size: Floats = np.repeat(self._prior_size, 24, axis=1)  # the mean absolute miss, by lead and hour
        self._summing = (np.arange(leads) < np.linspace(leads / SUMS, leads, SUMS)[:, None]).astype(np.float32)
        self._stretch, self._days_of_sums = np.full(2, FIRST_STRETCH), 0  # of the lower tail and the upper
        # What follows from the above, until it learns.
        self._quantiles: Singles | None = None
        self._root: Singles | None = None
        self._drawn: tuple[Indices, dict[tuple[int, int], Singles]] | None = None

    def learn_sizes(self, leads: Indices, hours: Indices, misses: Floats) -> None:
        """A day's misses."""
        cells, shape = leads * 24 + hours, self._sums.shape
        cases = np.bincount(cells, minlength=self._sums.size).reshape(shape)
        keep = np.where(cases > 0, math.exp(-1 / SIZE_MEMORY_D), 1.0)
        self._sums = keep * self._sums + np.bincount(cells, np.abs(misses), self._sums.size).reshape(shape)
        self._cases = keep * self._cases + cases
        sums, counts = self._nearby @ self._sums, self._nearby @ self._cases
        all_day = (sums.sum(axis=1)[:, None] + 12 * self._prior_size) / (counts.sum(axis=1)[:, None] + 12)
        self.size = (sums @ NEARBY_HOURS + 4 * all_day) / (counts @ NEARBY_HOURS + 4)

    def learn_shapes(self, leads: Indices, regimes: Indices, scaled: Floats, weights: Floats) -> None:
        """A day's misses, each divided by the size that was expected of it."""
        cells = np.ravel_multi_index((self._range[leads], regimes, _bin(scaled)), self._counts.shape)
        self._counts *= math.exp(-1 / SHAPE_MEMORY_D)
        self._counts += np.bincount(cells, weights / weights.mean(), self._counts.size).reshape(self._counts.shape)
        self._quantiles = self._drawn = None

    def learn_sums(self, regimes: Indices, scaled: Floats, sizes: Floats, least: Floats) -> None:
        """Stretch or relax each tail, by how often the sums of these forecasts' misses lay beyond it.

        The arrays are as in `learn_paths`, and `least` is the lowest miss that each step can have.
        """
        if not (known := np.isfinite(scaled)).any():
            return
        sizes, thinned = known * sizes, SCENARIOS // BLOCK
        quantiles = self._stretched_quantiles()[:, thinned // 2 :: thinned].copy()
        ranks = self._ranks(self._days_of_sums * BLOCK % SCENARIOS, BLOCK)
        drawn = quantiles.take((self._range * REGIMES + regimes)[:, :, None] * BLOCK + ranks)
        drawn *= sizes[:, :, None].astype(np.float32)
        np.maximum(drawn, least[:, :, None].astype(np.float32), out=drawn)
        sums, came = self._summing @ drawn, (np.nan_to_num(scaled) * sizes) @ self._summing.T
        above, weights = (sums > (came + sums.mean(axis=2))[:, :, None]).mean(axis=2), sizes @ self._summing.T
        beyond = np.array([weights[above > 1 - TAIL].sum(), weights[above < TAIL].sum()]) / weights.sum()
        self._stretch = np.clip(self._stretch + STRETCH_GAIN * (beyond - TAIL), *STRETCH_LIMITS)
        self._days_of_sums += 1
        self._quantiles = self._drawn = None

    def learn_paths(self, scaled: Floats, sizes: Floats) -> None:
        """Whole forecasts' scaled misses, a row each, with NaN in the gaps. Each pair of leads counts on its own."""
        if not (known := np.isfinite(scaled)).any():
            return
        # Energy is won or lost in the large steps. Dawn and dusk would dilute how those go together.
        weights = known * sizes / sizes[known].mean()
        # The misses themselves, not their ranks: the order among a clear day's small ones is mere noise.
        scores = MEAN_TO_DEVIATION * np.nan_to_num(scaled).clip(-LARGEST_MISS, LARGEST_MISS)
        keep = math.exp(-1 / SHAPE_MEMORY_D)
        self._products = keep * self._products + (weights * scores).T @ (weights * scores)
        self._squares = keep * self._squares + (weights * scores**2).T @ weights
        self._root = self._drawn = None

    def draw(self, leads: Indices, regimes: Indices) -> Singles:
        """Scaled misses of consecutive steps, with a row per step and a column per scenario."""
        if self._drawn is None:
            self._drawn = self._ranks(0, SCENARIOS), {}
        quantiles, (ranks, rows) = self._stretched_quantiles(), self._drawn
        wanted = list(enumerate((self._range[leads] * REGIMES + regimes).tolist()))
        for step, shape in wanted:
            if (step, shape) not in rows:
                rows[step, shape] = quantiles[shape].take(ranks[step])
        return np.array([rows[key] for key in wanted])

    def _shapes(self) -> Floats:
        """Each regime's histogram leans on that of all regimes, and that on the prior."""
        weight = PRIOR_CASES * np.bincount(self._range)[:, None, None]
        pooled = self._counts.sum(axis=1, keepdims=True) + weight * self._prior_shape
        shapes = self._counts + 3 * weight * pooled / pooled.sum(axis=2, keepdims=True)
        return np.asarray(shapes / shapes.sum(axis=2, keepdims=True))

    def _stretched_quantiles(self) -> Singles:
        """A row for each range of leads and regime, whose mean is zero. The prior alone is not stretched."""
        if self._quantiles is None:
            below = np.pad(self._shapes().reshape(-1, len(EDGES) - 1).cumsum(axis=1), ((0, 0), (1, 0)))
            quantiles = np.array([np.interp(LEVELS, shares, EDGES) for shares in below], np.float32)
            quantiles -= quantiles.mean(axis=1, keepdims=True)
            if self._days_of_sums:
                low, high = np.maximum(self._stretch, 1).astype(np.float32)
                quantiles = (high + low) / 2 * quantiles + (high - low) / 2 * np.abs(quantiles)
            self._quantiles = quantiles - quantiles.mean(axis=1, keepdims=True)
        return self._quantiles

    def _ranks(self, first: int, count: int) -> Indices:
        """The place of each of `count` scenarios among them, at each lead. Ranks give every lead exactly its shape."""
        if self._root is None:
            squares = self._squares + PRIOR_CASES
            correlation = (self._products + PRIOR_CASES * self._prior_correlation) / np.sqrt(squares * squares.T)
            # Pairs are seen at different times, so the matrix need not be positive. The symmetric root changes little
            # when the matrix does, which keeps the series of one stream together.
            values, vectors = np.linalg.eigh(correlation)
            self._root = ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.float32)
        draws = _student_draws(self._stream, len(self._root))[:, first : first + count]
        order = np.argsort(self._root @ draws, axis=1)
        ranks = np.empty(order.shape, np.int32)
        np.put_along_axis(ranks, order, np.arange(count, dtype=np.int32), axis=1)
        return ranks


def _bin(scaled: Floats) -> Indices:
    return np.searchsorted(EDGES[1:-1], scaled).astype(np.int32)


@lru_cache(maxsize=16)
def _student_draws(stream: int, leads: int) -> Singles:
    """Each is followed by its opposite, so that the first few are as balanced as all."""
    random, half = np.random.default_rng(stream), SCENARIOS // 2
    draws = random.standard_normal((leads, half)) / np.sqrt(random.chisquare(COPULA_TAILS, half))
    return np.stack((draws, -draws), axis=2).reshape(leads, SCENARIOS).astype(np.float32)
