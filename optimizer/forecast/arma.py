"""Forecast errors as an ARMA process; Henrion et al. (2024), section 2.3."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from optimizer.arrays import Floats

ORDER = (2, 0, 1)


@dataclass(frozen=True)
class Arma:
    """x[t] = sum of ar[j] x[t-1-j] + w[t] + sum of ma[j] w[t-1-j], where w has `variance`."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]
    variance: float

    @classmethod
    def fit(cls, values: Floats) -> "Arma":
        """Maximum likelihood by the Kalman filter, which steps over gaps (NaN)."""
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an unfinished search still gives a stationary model
            found = SARIMAX(values, order=ORDER).fit([0.5, 0.0, 0.0, 0.5], disp=False, return_params=True)
        return cls(tuple(found[:2]), tuple(found[2:3]), float(found[3]))

    def covariance(self, steps: int) -> Floats:
        """Of the errors 1 to `steps` steps ahead: variance * Psi Psi^T, with the psi weights of eq. 6."""
        weights = lfilter([1, *self.ma], [1, *np.negative(self.ar)], np.eye(1, steps)[0])
        psi = toeplitz(weights, np.zeros(steps))
        return np.asarray(self.variance * psi @ psi.T)
