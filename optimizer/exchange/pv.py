"""An array's power from irradiance and air temperature, minute by minute; Ioli et al. (2017), section 4.3."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import least_squares

from optimizer.arrays import Floats

DAYLIGHT_W_M2 = 50.0  # below it, the sensor's offset and the inverter's threshold outweigh the model
LEAST_MINUTES_TO_FIT, MOST_MINUTES_TO_FIT = 600, 60_000
NEAR_RATING = 0.98


@dataclass(frozen=True)
class PvModel:
    """The defaults are the paper's alpha, and its a1 = 0.8682 and a3 = 0.0046 for samples of 30 seconds."""

    peak_kw: float  # at 1,000 W/m2 and 25 C
    loss_per_k: float = 0.006566
    heating_k_per_w_m2: float = 0.0046 / (1 - 0.8682)
    lag_minutes: float = -0.5 / math.log(0.8682)

    def module_c(self, irradiance_w_m2: Floats, ambient_c: Floats) -> Floats:
        """A first-order lag behind the steady temperature, eq. 22. It bridges gaps."""
        steady_c = bridged(ambient_c + self.heating_k_per_w_m2 * np.maximum(irradiance_w_m2, 0))
        kept = math.exp(-1 / self.lag_minutes)
        # The recursion as a bidiagonal system, since scipy.signal would add a fifth to the design's memory.
        bands = np.repeat([[1.0], [-kept]], len(steady_c), axis=1)
        driving_c = np.append(steady_c[0], (1 - kept) * steady_c[1:])
        return np.asarray(solve_banded((1, 0), bands, driving_c, check_finite=False))

    def power_kw(self, irradiance_w_m2: Floats, ambient_c: Floats) -> Floats:
        """Eq. 17. NaN where either input is."""
        derating = 1 - self.loss_per_k * (self.module_c(irradiance_w_m2, ambient_c) - 25)
        power_kw = self.peak_kw * np.maximum(irradiance_w_m2, 0) / 1000 * np.maximum(derating, 0)
        return np.where(np.isnan(ambient_c), np.nan, power_kw)


def fit(irradiance_w_m2: Floats, ambient_c: Floats, power_kw: Floats, rated_kw: float) -> tuple[PvModel, float] | None:
    """The model and its root-mean-square error in kW; None with too little daylight in all three series.

    The paper measures the modules' temperature. Few sites do, so here its two parameters are fitted through the power.
    """
    usable = (irradiance_w_m2 > DAYLIGHT_W_M2) & ~np.isnan(ambient_c) & (power_kw > 0)
    rows = np.flatnonzero(usable & (power_kw < NEAR_RATING * rated_kw))[-MOST_MINUTES_TO_FIT:]
    if len(rows) < LEAST_MINUTES_TO_FIT:
        return None
    span = slice(rows[0], rows[-1] + 1)

    def errors_kw(parameters: Floats) -> Floats:
        modelled_kw = PvModel(*parameters).power_kw(irradiance_w_m2[span], ambient_c[span])
        return np.asarray(modelled_kw[rows - rows[0]] - power_kw[rows])

    start = np.array(astuple(PvModel(rated_kw)))
    found = least_squares(
        errors_kw, start, bounds=([0, 0, 0, 0.5], [np.inf, 0.01, 0.06, 30]), x_scale=start, max_nfev=30
    )
    return PvModel(*found.x.tolist()), float(np.sqrt(np.mean(found.fun**2)))


def bridged(values: Floats) -> Floats:
    """With straight lines across the gaps. Where nothing is known, it stays so."""
    known = np.flatnonzero(~np.isnan(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known])) if known.size else values
