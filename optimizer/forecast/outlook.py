"""A forecast and its errors."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from optimizer.arrays import Floats, Singles


@dataclass(frozen=True)
class Outlook:
    """Per series, the mean of each step and the covariance of its errors. Series err independently."""

    start: datetime
    mean: dict[str, Floats]
    covariance: dict[str, Floats]

    def std(self, series: str) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance[series]), 0.0))

    def scenarios(self, series: str, count: int) -> Singles:
        """Possible outcomes, with a row per step and a column per scenario. The same input gives the same ones."""
        factor = square_root(self.covariance[series]).astype(np.float32)
        draws = _draws(list(self.mean).index(series), len(factor), count)[: factor.shape[1]]
        outcomes: Singles = self.mean[series].astype(np.float32)[:, None] + factor @ draws
        return outcomes if series == "ambient_c" else np.maximum(outcomes, 0, out=outcomes)


@lru_cache(maxsize=16)
def _draws(stream: int, dimension: int, count: int) -> Singles:
    half = np.random.default_rng(stream).standard_normal((dimension, count // 2), np.float32)
    return np.hstack((half, -half))


def square_root(covariance: Floats) -> Floats:
    """L with L L^T = covariance, and as many columns as its rank.

    Cholesky needs pivoting here: with no PV error at night, the covariance is singular.
    """
    factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-10 * np.diag(covariance).max(), lower=True)
    root: Floats = np.tril(factor)[np.argsort(pivots), :rank]
    return root
