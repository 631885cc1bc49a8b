"""Cubic splines in the truncated power basis, which NumPy and CasADi both evaluate with a few matrix operations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from optimizer.arrays import Floats

SAMPLES_PER_PIECE = 12


@dataclass(frozen=True)
class Basis:
    """Equal pieces from `low` to `high`. With u the share of that range: 1, u, u^2, u^3 and each (u - knot)^3 > 0."""

    low: float
    high: float
    pieces: int

    @cached_property
    def knots(self) -> Floats:
        return np.arange(1.0, self.pieces) / self.pieces

    @cached_property
    def samples(self) -> Floats:
        return np.linspace(self.low, self.high, SAMPLES_PER_PIECE * self.pieces + 1)

    def __call__(self, x: Floats) -> Floats:
        """The terms, along a new last axis. They are flat beyond the range."""
        u = np.clip((x - self.low) / (self.high - self.low), 0, 1)[..., None]
        past = np.maximum(u - self.knots, 0)
        return np.concatenate((np.ones_like(u), u, u * u, u * u * u, past * past * past), axis=-1)

    def fit(self, values: Floats) -> Floats:
        """Least-squares weights for `values` at the `samples`, which run along the first axis."""
        return np.asarray(np.linalg.lstsq(self(self.samples), values)[0])


@dataclass(frozen=True)
class Curve:
    basis: Basis
    weights: Floats

    @classmethod
    def fit(cls, function: Callable[[float], float], basis: Basis) -> Self:
        """It is exact at the low end."""
        values = np.array([function(x) for x in basis.samples.tolist()])
        weights = np.linalg.lstsq(basis(basis.samples)[:, 1:], values - values[0])[0]
        return cls(basis, np.append(values[0], weights))

    def __call__(self, x: Floats) -> Floats:
        return self.basis(x) @ self.weights


@dataclass(frozen=True)
class Surface:
    """A bivariate spline; Aaslid's thesis, Paper II, eq. 34."""

    first: Basis
    second: Basis
    weights: Floats

    @classmethod
    def fit(cls, function: Callable[[float, float], float], first: Basis, second: Basis) -> Self:
        values = np.array([[function(x, y) for y in second.samples.tolist()] for x in first.samples.tolist()])
        return cls(first, second, second.fit(first.fit(values).T).T)

    def section(self, x: Floats) -> Callable[[Floats], Floats]:
        weights = self.first(x) @ self.weights
        return lambda y: (weights * self.second(y)).sum(axis=-1)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.section(x)(y)
