"""A forecast and its errors."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.linalg import lapack

from optimizer.arrays import Floats


@dataclass(frozen=True)
class Outlook:
    """Per series, the mean of each step and the covariance of its errors. Series err independently."""

    start: datetime
    mean: dict[str, Floats]
    covariance: dict[str, Floats]

    def std(self, series: str) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance[series]), 0.0))


def square_root(covariance: Floats) -> Floats:
    """L with L L^T = covariance, and as many columns as its rank.

    Cholesky needs pivoting here: with no PV error at night, the covariance is singular.
    """
    factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-10 * np.diag(covariance).max(), lower=True)
    root: Floats = np.tril(factor)[np.argsort(pivots), :rank]
    return root
