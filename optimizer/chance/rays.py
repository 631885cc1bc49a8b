"""Rays through the space of forecast errors, laid out for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import chdtr, chdtri, ndtri
from scipy.stats import qmc

from optimizer.arrays import Floats, Singles
from optimizer.chance.kernel import LANES

MOST_RAYS = 2048
MAX_MODES = 16
VARIANCE_LEFT_OUT = 0.02
SEED = 2024  # fixed, so that the same input gives the same plan


@dataclass(frozen=True)
class Response:
    """To first order, how some limited values move with a standard normal z: by `matrix @ z`, with deviations `std`."""

    matrix: Singles
    std: Floats

    @cached_property
    def weights(self) -> Singles:
        """Each value that moves at all counts alike, since a limit may bind early, on a small variance."""
        moving = self.std > 1e-6 * self.std.max()
        return np.asarray(moving / np.where(moving, self.std * np.sqrt(moving.sum()), 1), np.float32)[:, None]

    def share_along(self, modes: Singles) -> float:
        return float(np.square(self.weights * (self.matrix @ modes)).sum())

    def leading_modes(self) -> Singles:
        """Orthonormal columns, by subspace iteration from slow waves. Unlike a full solve, it suits long horizons."""
        scaled = self.weights * self.matrix
        basis = np.linalg.qr(scaled.T @ (scaled @ (scaled.T @ _waves(len(scaled)))))[0]
        reduced = scaled @ basis
        values, vectors = np.linalg.eigh(reduced.T @ reduced)
        needed = np.searchsorted(np.cumsum(values[::-1]), (1 - VARIANCE_LEFT_OUT) * self.weights.any()) + 1
        modes: Singles = basis @ vectors[:, ::-1][:, : min(int(needed), MAX_MODES)]
        return modes


@dataclass(frozen=True)
class Rays:
    """Pairs of opposite rays. `cdf` is the radius's law."""

    errors: Singles  # [source, step, 0 for the ray's origin and 1 for its direction, pair]
    cdf: Floats
    reach: float
    modes: Singles
    share: float  # of the response's variance that lies along the modes

    @property
    def blocks(self) -> int:
        return int(self.errors.shape[3]) // LANES

    def suit(self, response: Response) -> bool:
        return response.share_along(self.modes) >= self.share - VARIANCE_LEFT_OUT


class Source:
    """Errors `factor @ z[first:]`, for as many entries of a standard normal z as the factor has columns."""

    def __init__(self, factor: Floats, first: int = 0) -> None:
        self.factor = factor.astype(np.float32) if factor.size else np.zeros((len(factor), 1), np.float32)
        self.entries = slice(first, first + self.factor.shape[1])

    @cached_property
    def sample(self) -> Singles:
        return self.factor @ _source_draws(len(self.factor), self.entries.stop)[self.entries]


def cast_rays(sources: Sequence[Source], response: Response, count: int) -> Rays:
    """Rays for the limits on one state, which has this response to the sources' entries of z.

    Rays point along the leading modes of that response, which is where the probability is decided. The other modes
    are not dropped, as that would overstate it: each ray starts from a draw of them.
    """
    modes, steps, pairs = response.leading_modes(), len(sources[0].factor), count // 2
    by_mode = np.hstack(
        (-modes.T @ _source_draws(steps, len(modes))[: len(modes), :pairs], _sphere(modes.shape[1], count))
    )
    errors = np.empty((len(sources), steps, 2, pairs), np.float32)
    for source, into in zip(sources, errors, strict=True):
        np.dot(source.factor @ modes[source.entries], by_mode, out=into.reshape(steps, -1))
        into[:, 0] += source.sample[:, :pairs]
    return Rays(errors, *_radial_law(modes.shape[1]), modes, response.share_along(modes))


@dataclass(frozen=True)
class Lines:
    """Pairs of opposite rays, for limits on the errors themselves. Only their factors are kept, to save memory."""

    along: Singles  # the errors per unit of each leading mode
    across: Singles  # and per unit of what those modes leave
    count: int  # of rays
    cdf: Floats
    reach: float

    def errors(self) -> tuple[Singles, Singles]:
        """[step, line]: the error at each line's origin, and its slope along the line."""
        origins = self.across @ _draws(self.across.shape[1], self.count)
        return origins, self.along @ _sphere(self.along.shape[1], self.count)


def cast_lines(factor: Floats, count: int) -> Lines:
    """As `cast_rays`, for the errors `factor @ z`."""
    single = factor.astype(np.float32)
    modes = Response(single, np.linalg.norm(factor, axis=1)).leading_modes()
    along = single @ modes
    return Lines(along, single - along @ modes.T, count, *_radial_law(modes.shape[1]))


@lru_cache(maxsize=16)
def _waves(length: int) -> Singles:
    """The slowest cosines. There are some more than modes, as the last ones of a subspace are found least well."""
    phases = np.outer(np.arange(length) + 0.5, np.arange(min(length, MAX_MODES + 8))) * np.pi / length
    return np.cos(phases).astype(np.float32)


def _source_draws(steps: int, entries: int) -> Singles:
    """Enough for two sources of full rank or for three, so that the same draws serve one plan after the other.

    The longer sample begins with the shorter one.
    """
    return _draws((2 if entries <= 2 * steps else 3) * steps, MOST_RAYS)


@lru_cache(maxsize=64)
def _sphere(dimension: int, count: int) -> Singles:
    """Half of `count` directions, from scrambled Sobol points. The other half are their opposites."""
    points = ndtri(qmc.Sobol(dimension, rng=SEED).random(count // 2).clip(1e-9, 1 - 1e-9)).T
    directions: Singles = (points / np.linalg.norm(points, axis=0)).astype(np.float32)
    return directions


@lru_cache(maxsize=16)
def _draws(dimension: int, count: int) -> Singles:
    return np.random.default_rng(SEED).standard_normal((dimension, count // 2), np.float32)


@lru_cache(maxsize=MAX_MODES)
def _radial_law(dimension: int) -> tuple[Floats, float]:
    """The chi distribution as a table, and the radius at which the table ends."""
    reach = float(np.sqrt(chdtri(dimension, 1e-8)))
    return chdtr(dimension, np.linspace(0, reach, 2048) ** 2), reach
