"""The parts of a site that its lines could leave short in an outage.

An island is served if each group of buses has the power for its own demand, with what the lines can bring in; that is
Gale's theorem on flows. It is exact without rings. In a ring, the lines count for what they carry at worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optimizer.arrays import Floats, Singles
from optimizer.assets import Asset
from optimizer.chance.windows import ROUNDING_KW
from optimizer.forecast.outlook import square_root
from optimizer.planner.problem import Problem
from optimizer.system import System

MOST_ZONES = 100  # both sides of every line, if the site has as many as it may
UNHEARD_OF = 5.0  # deviations
MOST_DRAWS, FEWEST_DRAWS = 16384, 1024
DRAW_STEPS = 8_000_000  # draws times steps, over all zones

Buses = frozenset[str]


@dataclass(frozen=True)
class Zone:
    buses: Buses
    inflow_kw: float  # the most that the lines bring in
    net_kw: Floats  # the demand that its own sun and wind leave
    spread: Floats  # the deviation of that, as a share of the whole site's

    def has(self, asset: Asset) -> bool:
        return asset.bus in self.buses


class Zones:
    """The first of `all` is the whole site. It is the only one unless a line is too small for what lies at its ends."""

    def __init__(self, problem: Problem) -> None:
        self._problem, system, outlook = problem, problem.system, problem.outlook
        self._uncertain = (*system.load, *system.renewables)
        self.all = [Zone(frozenset(system.network.buses), 0.0, problem.net_kw, np.ones(problem.steps))]
        for buses, inflow_kw in islice(self._bottlenecks(), MOST_ZONES):
            net_kw = np.zeros(problem.steps)
            for load in system.load:
                net_kw += outlook.mean[load.series("kw")] * (load.bus in buses)
            for source in system.renewables:
                net_kw -= np.minimum(outlook.mean[source.series("kw")], source.rated_kw) * (source.bus in buses)
            spread = self._std_kw(buses) / np.maximum(self._std_kw(self.all[0].buses), ROUNDING_KW)
            self.all.append(Zone(buses, inflow_kw, net_kw, spread))
        self._errors_kw = self._draw() if len(self.all) > 1 else None

    def kept(self, spare_kw: Floats) -> Floats | float:
        """By window: that no zone falls short, given that the whole site does not. `spare_kw` has a row for each."""
        if self._errors_kw is None:
            return 1.0
        served = self._errors_kw <= spare_kw[:, :, None] + ROUNDING_KW
        length = self._problem.system.planning.outage_steps
        whole, every = (
            sliding_window_view(steps, length, axis=0).all(axis=2).sum(axis=1) for steps in (served[0], served.all(0))
        )
        return np.asarray(every / np.maximum(whole, 1))

    def _draw(self) -> Singles:
        """Errors by zone, step and draw."""
        steps, random = self._problem.steps, np.random.default_rng(0)
        draws = min(max(DRAW_STEPS // (len(self.all) * steps), FEWEST_DRAWS), MOST_DRAWS)
        errors_kw = np.zeros((len(self.all), steps, draws), np.float32)
        for asset in self._uncertain:
            if (covariance := self._problem.outlook.covariance[asset.series("kw")]).any():
                root = square_root(covariance).astype(np.float32)
                drawn_kw = root @ random.standard_normal((root.shape[1], draws), np.float32)
                errors_kw[[zone.has(asset) for zone in self.all]] += drawn_kw
        return errors_kw

    def _std_kw(self, buses: Buses) -> Floats:
        covariances = (
            self._problem.outlook.covariance[one.series("kw")] for one in self._uncertain if one.bus in buses
        )
        return np.sqrt(np.maximum(sum(map(np.diag, covariances), np.zeros(self._problem.steps)), 0.0))

    def _most_demand_kw(self, buses: Buses) -> float:
        system, mean = self._problem.system, self._problem.outlook.mean
        load_kw = sum(mean[load.series("kw")] for load in system.load if load.bus in buses)
        thermal = system.storage.thermal if system.storage.bus in buses else None
        climate_kw = max(thermal.cooling_max_kw, thermal.heating_max_kw) if thermal else 0.0
        return float(np.max(load_kw + UNHEARD_OF * self._std_kw(buses))) + climate_kw

    def _bottlenecks(self) -> Iterator[tuple[Buses, float]]:
        """Groups that could want more than the lines bring in, while the rest has more. Fewest lines first."""
        system, site = self._problem.system, self.all[0].buses
        cuts = [(beyond, kw) for beyond, kw in _cuts(system).items() if _most_supply_kw(system, beyond) > kw]
        groups = [(site, 0.0, 0)]
        for buses, inflow_kw, first in groups:
            for index, (beyond, more_kw) in enumerate(cuts[first:], first):
                if beyond < buses and self._most_demand_kw(buses - beyond) > inflow_kw + more_kw:
                    groups.append((buses - beyond, inflow_kw + more_kw, index + 1))
                    yield groups[-1][:2]


def _most_supply_kw(system: System, buses: Buses) -> float:
    rated_kw = sum(one.rated_kw for one in system.generators if one.bus in buses)
    return rated_kw + sum(one.discharge_max_kw for one in system.storages if one.bus in buses)


def _cuts(system: System) -> dict[Buses, float]:
    """The sides of each line, and what each side can send from any of its buses to any of the other's."""
    shares, found = system.network.shares, {}
    for index in range(len(system.line)):
        pull = {bus: round(on_lines[index], 9) for bus, on_lines in shares.items()}
        for level in sorted(set(pull.values()))[1:]:
            near = frozenset(bus for bus in pull if pull[bus] >= level)
            if near not in found:
                far = frozenset(pull) - near
                found[near] = found[far] = min(
                    line.max_kw / max(abs(shares[here][at] - shares[there][at]) for here in near for there in far)
                    for at, line in enumerate(system.line)
                    if (line.from_bus in near) != (line.to_bus in near)
                )
    return found
