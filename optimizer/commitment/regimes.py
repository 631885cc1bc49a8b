"""The forecast's scenarios as a Markov chain, small enough for dynamic programming."""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats, Singles

# Of the scenarios at each step, from the least demand to the most. Shortage is what costs, so that tail is finer.
SHARES = np.array([0.15, 0.35, 0.3, 0.16, 0.04])
SAMPLE = 256  # scenarios


class Regimes(NamedTuple):
    """In each step the forecast errs by one of a few amounts. The regime lasts, or else is drawn anew by the shares."""

    shares: Floats
    ac_error_kw: Floats  # [step, regime]: of the demand that sun and wind on the AC side leave
    dc_error_kw: Floats  # [step, regime]: of DC-coupled PV
    lasting: Floats  # the probability that the regime of the step before goes on
    telling: float  # how much the first step's error says of the later ones, as a share of what its regime would

    @classmethod
    def certain(cls, steps: int) -> "Regimes":
        return cls(np.ones(1), np.zeros((steps, 1)), np.zeros((steps, 1)), np.zeros(steps), 0.0)

    @classmethod
    def of(cls, net_kw: Singles, dc_pv_kw: Singles | None) -> "Regimes":
        """From scenarios, with a row per step.

        A regime's error is the mean over its share of the scenarios. Regimes last so long that the error of the energy,
        summed from the start to any step, has the variance that it has in the scenarios.
        """
        errors_kw = _centred(net_kw)
        if dc_pv_kw is not None:
            sun_kw = _centred(dc_pv_kw)
            errors_kw -= sun_kw
        edges = np.round(np.append(0, SHARES.cumsum()) * errors_kw.shape[1]).astype(int)
        means_kw = np.add.reduceat(np.sort(errors_kw, axis=1), edges[:-1], axis=1).astype(float) / np.diff(edges)
        shares, variances = np.diff(edges) / edges[-1], _products(errors_kw, errors_kw)
        dc_kw = np.zeros_like(means_kw)
        if dc_pv_kw is not None:
            dc_kw = means_kw * (_products(sun_kw, errors_kw) / np.maximum(variances, 1e-12))[:, None]
        with_past = _products(errors_kw.cumsum(axis=0), errors_kw) - variances
        deviations_kw = np.sqrt(means_kw**2 @ shares)
        lasting = _lasting(deviations_kw, with_past)
        by_regimes = deviations_kw[0] * deviations_kw[1:] @ lasting[1:].cumprod()
        by_scenarios = float(errors_kw[1:].sum(axis=0) @ errors_kw[0]) / errors_kw.shape[1]
        telling = min(max(by_scenarios / max(by_regimes, 1e-12), 0.0), 1.0)
        return cls(shares, means_kw + dc_kw, dc_kw, lasting, float(telling))

    @property
    def error_kw(self) -> Floats:
        """[step, regime]: of the demand that all sun and wind leave."""
        return self.ac_error_kw - self.dc_error_kw


def _centred(scenarios_kw: Singles) -> Singles:
    sample_kw = scenarios_kw[:, :: max(scenarios_kw.shape[1] // SAMPLE, 1) | 1]  # neighbours may mirror each other
    return np.asarray(sample_kw - sample_kw.mean(axis=1, keepdims=True))


def _products(first: Singles, second: Singles) -> Floats:
    return np.asarray(np.einsum("ts,ts->t", first, second) / first.shape[1], float)


def _lasting(deviations_kw: Floats, with_past: Floats) -> Floats:
    """`with_past` is the covariance of each step's error with the sum of those before it."""
    lasting, carried_kw = [], 0.0
    for deviation_kw, covariance in zip(deviations_kw.tolist(), with_past.tolist(), strict=True):
        lasting.append(min(max(covariance / max(deviation_kw * carried_kw, 1e-12), 0.0), 1.0))
        carried_kw = deviation_kw + lasting[-1] * carried_kw
    return np.array(lasting)
