"""Joining paths of weather through a horizon to the trained cuts, which hold at midnight."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.storage_values import StorageValues, day_start, season_of
from optimizer.system import System

HOUR = timedelta(hours=1)
# Cuts are flat where the history never ran short. Stored energy keeps this share of its value without them.
LEAST_SHARE = 0.02
SHORTEST_BLOCK_H = 1e-3


@dataclass(frozen=True)
class Paths:
    """A row per path and a column per step. Once extended, the hours up to midnight follow the steps."""

    load_kw: Floats
    renewable_kw: Floats
    dc_pv_kw: Floats  # the part of that which is DC-coupled
    series: dict[str, Floats]  # what all paths share: each load, and the grid's prices
    planes: list[Floats] = field(default_factory=list)  # of each path's end cost: a constant, and slopes by storage


class Ending:
    """Without `values`, paths end with the horizon, where each storage's kWh is worth its fixed `end_values`."""

    def __init__(self, system: System, values: StorageValues | None, start: datetime, end_values: list[float]) -> None:
        planning, self._end_values = system.planning, np.array(end_values)
        self._loads = [load.series("kw") for load in system.load]
        # Trained values keep sun and wind as one sum, so the hours after the horizon are split by the ratings.
        self._dc_share = sum(pv.rated_kw for pv in system.dc_pv) / (sum(one.rated_kw for one in system.renewables) or 1)
        end = start + planning.steps * planning.step
        self._season = values.seasons[season_of(end, len(values.seasons))] if values else None
        # Times are in hours from the midnight before the start.
        self._start_h = (start - day_start(system, start)) / HOUR
        self._edges_h = self._start_h + planning.step_h * np.arange(planning.steps + 1)
        self._last_day = slice(-max(round(24 / planning.step_h), 1), None)
        self._last_hours = (self._edges_h[:-1] + planning.step_h / 2)[self._last_day].astype(int) % 24
        end_h = float(self._edges_h[-1])
        hours = np.arange(math.floor(end_h), 24 * math.ceil(end_h / 24)) if values else np.arange(0)
        self._edges_h, self._later_hours = np.append(self._edges_h, hours + 1), hours % 24

    def extend(self, paths: Paths) -> Paths:
        """With the season's expected weather up to midnight, and the cuts for the last day's wind, sun and load."""
        if (season := self._season) is None:
            flat = np.append(0.0, -self._end_values)[None]
            return replace(paths, planes=[flat] * len(paths.load_kw))
        last, later = self._last_hours, self._later_hours
        usual_kw = np.sum([season.series[name] for name in self._loads], axis=0)
        errors_kw = paths.load_kw[:, self._last_day].mean(axis=1) - usual_kw[last].mean()
        # A night says nothing of the sun, and then counts as usual.
        expected_kw = np.array(season.renewable_kw)[last].mean()
        shares = (paths.renewable_kw[:, self._last_day].mean(axis=1) + 1e-6) / (expected_kw + 1e-6)
        regimes = [season.regimes[index] for index in np.searchsorted(season.edges, shares)]
        later_kw = np.array([regime.next_renewable_kw for regime in regimes])[:, later]
        return Paths(
            np.hstack((paths.load_kw, usual_kw[later] + errors_kw[:, None])),
            np.hstack((paths.renewable_kw, later_kw)),
            np.hstack((paths.dc_pv_kw, self._dc_share * later_kw)),
            {name: np.append(values, np.array(season.series[name])[later]) for name, values in paths.series.items()},
            [self._planes(np.array(regime.cuts), error) for regime, error in zip(regimes, errors_kw, strict=True)],
        )

    def blocks(self, after_h: float, length_h: float) -> tuple[Floats, Floats]:
        """Blocks from so long after the start to the end: their hours, and a matrix that averages paths over them."""
        first, last = self._start_h + after_h, self._edges_h[-1]
        inner = length_h * np.arange(math.floor(first / length_h) + 1, math.ceil(last / length_h))
        edges = np.concatenate(([min(first, last - SHORTEST_BLOCK_H)], inner, [last]))
        overlaps = np.diff(np.clip(edges, self._edges_h[:-1, None], self._edges_h[1:, None]), axis=1)
        return np.diff(edges), overlaps / overlaps.sum(axis=0)

    def _planes(self, cuts: Floats, load_error_kw: float) -> Floats:
        constants = cuts[:, 0] + cuts[:, -1] * load_error_kw
        slopes = np.minimum(cuts[:, 1:-1], -LEAST_SHARE * self._end_values)
        return np.column_stack((constants - constants.max(), slopes))
