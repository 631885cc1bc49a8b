"""Least squares for each lead time, which slowly forgets."""

import math

import numpy as np

from optimizer.arrays import Floats

MEMORY_D = 180.0


class Regression:
    """Ridge regression towards a first `guess`, with a row of coefficients per lead.

    The guess weighs as much as `prior_cases` forecasts.
    """

    def __init__(self, guess: Floats, prior_cases: float) -> None:
        self._prior_cases = prior_cases
        leads, width = guess.shape
        self._guess = self.coefficients = guess
        self._gram, self._moments = np.zeros((leads, width, width)), np.zeros((leads, width))
        self._cases = np.zeros(leads)

    def learn(self, features: Floats, targets: Floats, weights: Floats) -> None:
        """A day's cases. The axes are the forecast, the lead and the feature."""
        keep, by_lead = math.exp(-1 / MEMORY_D), features.transpose(1, 2, 0)
        weighted = by_lead * weights.T[:, None, :]
        self._gram = keep * self._gram + weighted @ by_lead.transpose(0, 2, 1)
        self._moments = keep * self._moments + (weighted @ targets.T[:, :, None])[..., 0]
        self._cases = keep * self._cases + (weights > 0).sum(axis=0)

        # In proportion to the features' mean square, so that a site's size does not matter.
        squares = np.diagonal(self._gram, axis1=1, axis2=2) / np.maximum(self._cases, 1)[:, None]
        ridge = self._prior_cases * (squares + 0.1 * squares.mean(axis=1, keepdims=True)) + 1e-9
        system = self._gram + ridge[:, :, None] * np.eye(ridge.shape[1])
        self.coefficients = np.linalg.solve(system, (self._moments + ridge * self._guess)[..., None])[..., 0]
