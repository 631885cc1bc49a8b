"""Rays through the space of forecast errors, laid out for the kernel."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtr, chdtri, ndtri
from scipy.stats import qmc

from optimizer.arrays import Floats, Singles
from optimizer.chance.kernel import LANES

MAX_MODES = 16
VARIANCE_LEFT_OUT = 0.02
SEED = 2024  # fixed, so that the same input gives the same plan


@dataclass(frozen=True)
class Rays:
    """`blocks[block, step]` holds the four rows that the kernel names. `cdf` is the radius's law."""

    blocks: Singles
    cdf: Floats
    reach: float
    modes: Singles
    left_out: float  # the share of the response's variance that the modes miss

    def suit(self, response: Floats) -> bool:
        return _left_out(_normalised(response), self.modes) <= self.left_out + VARIANCE_LEFT_OUT


def cast_rays(bus_factor: Floats, ambient_factor: Floats, response: Floats, count: int) -> Rays:
    """Rays for the limits on one state.

    The errors are `bus_factor @ z` and `ambient_factor @ z` for a standard normal z, and the limited
    states move by about `response @ z`. Rays point along the leading modes of that response, which is
    where the probability is decided. The other modes are not dropped, as that would overstate it: each
    ray starts from a draw of them.
    """
    scaled = _normalised(response)
    modes = _leading_modes(scaled)
    directions, draws = _sphere(modes.shape[1], count), _draws(len(modes), count)
    steps = len(bus_factor)
    rows = np.zeros((count // 2 // LANES, steps, 4, LANES), np.float32)
    for row, factor in ((0, bus_factor.astype(np.float32)), (2, ambient_factor.astype(np.float32))):
        if factor.any():
            along = factor @ modes
            for part, errors in enumerate(((factor - along @ modes.T) @ draws, along @ directions)):
                rows[:, :, row + part] = errors.reshape(steps, -1, LANES).transpose(1, 0, 2)
    return Rays(rows.reshape(-1, steps, 4 * LANES), *_radial_law(modes.shape[1]), modes, _left_out(scaled, modes))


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
    modes, single = _leading_modes(_normalised(factor)), factor.astype(np.float32)
    along = single @ modes
    return Lines(along, single - along @ modes.T, count, *_radial_law(modes.shape[1]))


def _normalised(response: Floats) -> Singles:
    """Each step that moves at all counts alike, since a limit may bind early, on a small variance."""
    norms = np.linalg.norm(response, axis=1)
    moving = norms > 1e-6 * norms.max()
    return np.asarray(response[moving] / norms[moving, None], np.float32)


def _left_out(scaled: Singles, modes: Singles) -> float:
    return 1 - float(np.square(scaled @ modes).sum()) / len(scaled) if len(scaled) else 0.0


def _leading_modes(scaled: Singles) -> Singles:
    """Orthonormal columns."""
    if not len(scaled):
        return np.eye(scaled.shape[1], 1, dtype=np.float32)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    values, vectors = values[::-1], vectors[:, ::-1]
    needed = np.searchsorted(np.cumsum(values), (1 - VARIANCE_LEFT_OUT) * values.sum()) + 1
    count = min(int(needed), MAX_MODES)
    modes: Singles = scaled.T @ vectors[:, :count] / np.sqrt(values[:count])
    return modes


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
