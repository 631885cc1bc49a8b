"""A convex function, known from below by its tangent planes."""

import numpy as np

from optimizer.arrays import Floats

PRECISION = 1e-9  # relative: a cut that adds less where it was made is not kept


class Cuts:
    """The largest of some planes. A plane is a row: its value at the origin, then its slopes."""

    def __init__(self, dimension: int, floor: float) -> None:
        self.planes: Floats = np.array([[floor, *[0.0] * dimension]])
        self._points: list[Floats] = []

    def tangent(self, state: Floats) -> Floats:
        """The plane that is highest at `state`."""
        return np.asarray(self.planes[np.argmax(height(self.planes, state))])

    def value(self, state: Floats) -> float:
        return float(height(self.planes, state).max())

    def add(self, plane: Floats, state: Floats) -> bool:
        """Keep a plane that was made at `state`, if it raises the function there."""
        self._points.append(state)
        known = self.value(state)
        if raises := bool(height(plane, state) > known + PRECISION * (1 + abs(known))):
            self.planes = np.vstack((self.planes, plane))
        return raises

    def prune(self) -> np.ndarray:
        """Drop the planes that are highest at none of the states tried, and return which were kept.

        This is the dominance of level one in de Matos, Philpott and Finardi (2015). It lowers the function at none of
        those states, so no bound falls.
        """
        kept = np.full(len(self.planes), not self._points)
        if self._points:
            kept[self._heights().argmax(axis=0)] = True
        kept[0] = True  # the floor keeps a stage bounded
        self.planes = self.planes[kept]
        return kept

    def blended(self, other: "Cuts", share: float) -> "Cuts":
        """The weighted mean of two functions, exact at the states that this one has tried. `share` is the other's."""
        mean, states = Cuts(self.planes.shape[1] - 1, 0.0), np.array(self._points)
        own, others = (cuts.planes[height(cuts.planes, states).argmax(axis=1)] for cuts in (self, other))
        mean.planes, mean._points = np.unique((1 - share) * own + share * others, axis=0), self._points
        return mean

    def fewest(self, count: int) -> Floats:
        """At most `count` planes, each in turn the one that most raises the function over the states tried."""
        if len(self.planes) <= count:
            return self.planes
        heights = self._heights()
        chosen = [int(heights.sum(axis=1).argmax())]
        while len(chosen) < count:
            gains = np.maximum(heights - heights[chosen].max(axis=0), 0).sum(axis=1)
            if not gains.any():
                break
            chosen.append(int(gains.argmax()))
        return self.planes[chosen]

    def _heights(self) -> Floats:
        return height(self.planes, np.array(self._points)).T


def height(planes: Floats, states: Floats) -> Floats:
    """With several of each, a row per state and a column per plane."""
    return np.asarray(planes[..., 0] + states @ planes[..., 1:].T)
