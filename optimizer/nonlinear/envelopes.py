"""Concave envelopes of sampled points, each the least of a few straight lines, which a linear program can hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from optimizer.arrays import Floats

CLOSE_ENOUGH = 1e-5  # of the largest value


@dataclass(frozen=True)
class Lines:
    slopes: Floats
    intercepts: Floats

    @classmethod
    def above(cls, x: Floats, y: Floats, most: int) -> Self:
        """No point lies above any of the lines."""
        slopes = _chords(x, y, most).slopes
        return cls(slopes, (y - np.outer(slopes, x)).max(axis=1))

    @classmethod
    def below(cls, x: Floats, y: Floats, most: int) -> Self:
        """No point lies below the least of the lines."""
        chords = _chords(x, y, most)
        return cls(chords.slopes, chords.intercepts - (chords(x) - y).max())

    def __call__(self, x: Floats) -> Floats:
        return np.asarray((np.outer(self.slopes, x) + self.intercepts[:, None]).min(axis=0))


def _chords(x: Floats, y: Floats, most: int) -> Lines:
    """Between corners of the upper hull: its two ends, and then again and again the point that stands out most."""
    corners = [int(np.lexsort((-y, sign * x))[0]) for sign in (1, -1)]
    if x[corners[0]] == x[corners[1]]:
        return Lines(np.zeros(1), y[corners[:1]])
    while len(corners) <= most:
        heights = y - np.interp(x, x[corners], y[corners])
        if heights.max() <= CLOSE_ENOUGH * np.abs(y).max():
            break
        corners = sorted([*corners, int(heights.argmax())], key=lambda corner: x[corner])
    slopes = np.diff(y[corners]) / np.diff(x[corners])
    return Lines(slopes, y[corners[:-1]] - slopes * x[corners[:-1]])
