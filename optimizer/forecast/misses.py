"""The distribution of a forecaster's errors, learnt from its own misses.

A miss is a size times a shape. The size depends on the lead and the hour of the day. The shape is a histogram for each
range of leads and each regime, so it keeps the skew and the tails. A Student copula joins the leads, under which bad
hours come together more than under a Gaussian one.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special, stats

from optimizer.arrays import Floats, Indices, Singles
from optimizer.forecast.prior import Prior

SCENARIOS = 2048
REGIMES = 3
SIZE_MEMORY_D, SHAPE_MEMORY_D = 20.0, 180.0
PRIOR_TAILS, COPULA_TAILS = 5, 5  # degrees of freedom
PRIOR_CASES = 24.0  # what the prior's shape and correlation weigh: a day of hourly forecasts
MEAN_TO_DEVIATION = 0.735  # the mean absolute value of Student's t with five degrees and unit variance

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
        self._drawn: tuple[Singles, Indices, dict[tuple[int, int], Singles]] | None = None  # until it learns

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

    def learn_shapes(self, leads: Indices, regimes: Indices, scaled: Floats) -> None:
        """A day's misses, each divided by the size that was expected of it."""
        cells = np.ravel_multi_index((self._range[leads], regimes, _bin(scaled)), self._counts.shape)
        self._counts *= math.exp(-1 / SHAPE_MEMORY_D)
        self._counts += np.bincount(cells, minlength=self._counts.size).reshape(self._counts.shape)
        self._drawn = None

    def learn_paths(self, regimes: Indices, scaled: Floats, sizes: Floats) -> None:
        """Whole forecasts' scaled misses, a row each, with NaN in the gaps. Each pair of leads counts on its own."""
        if not (known := np.isfinite(scaled)).any():
            return
        # Energy is won or lost in the large steps. Dawn and dusk would dilute how those go together.
        weights, shapes = known * sizes / sizes[known].mean(), self._shapes()
        below = np.cumsum(shapes, axis=2) - shapes / 2
        scores = special.ndtri(below[self._range, regimes, _bin(np.nan_to_num(scaled))].clip(1e-4, 1 - 1e-4))
        keep = math.exp(-1 / SHAPE_MEMORY_D)
        self._products = keep * self._products + (weights * scores).T @ (weights * scores)
        self._squares = keep * self._squares + (weights * scores**2).T @ weights
        self._drawn = None

    def draw(self, leads: Indices, regimes: Indices) -> Singles:
        """Scaled misses of consecutive steps, with a row per step and a column per scenario."""
        if self._drawn is None:
            self._drawn = self._quantiles(), self._ranks(), {}
        quantiles, ranks, rows = self._drawn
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

    def _quantiles(self) -> Singles:
        shapes = self._shapes().reshape(-1, len(EDGES) - 1)
        return np.array([np.interp(LEVELS, np.r_[0, np.cumsum(shape)], EDGES) for shape in shapes], np.float32)

    def _ranks(self) -> Indices:
        """Each scenario's place among all at each lead. Ranks give every lead exactly its histogram."""
        squares = self._squares + PRIOR_CASES
        correlation = (self._products + PRIOR_CASES * self._prior_correlation) / np.sqrt(squares * squares.T)
        # Pairs are seen at different times, so the matrix need not be positive. The symmetric root changes little
        # when the matrix does, which keeps the series of one stream together.
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        order = np.argsort(root.astype(np.float32) @ _student_draws(self._stream, len(root)), axis=1)
        ranks = np.empty(order.shape, np.int32)
        np.put_along_axis(ranks, order, np.arange(SCENARIOS, dtype=np.int32), axis=1)
        return ranks


def _bin(scaled: Floats) -> Indices:
    return np.searchsorted(EDGES[1:-1], scaled).astype(np.int32)


@lru_cache(maxsize=16)
def _student_draws(stream: int, leads: int) -> Singles:
    """Each is followed by its opposite, so that the first few are as balanced as all."""
    random, half = np.random.default_rng(stream), SCENARIOS // 2
    draws = random.standard_normal((leads, half)) / np.sqrt(random.chisquare(COPULA_TAILS, half))
    return np.stack((draws, -draws), axis=2).reshape(leads, SCENARIOS).astype(np.float32)
