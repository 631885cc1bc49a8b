"""A forecast and its errors."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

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
    """L with L L^T = covariance, and one column per mode that has variance, the largest first.

    Cholesky will not do: with no PV error at night, the covariance is singular.
    """
    values, vectors = np.linalg.eigh(covariance)
    keep = np.flatnonzero(values > 1e-10 * max(values[-1], 1e-12))[::-1]
    factor: Floats = vectors[:, keep] * np.sqrt(values[keep])
    return factor
