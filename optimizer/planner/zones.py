"""The parts of a site that its lines could leave short in an outage.

An island is served if each group of buses has the power for its own demand, with what the lines can bring in; that is
Gale's theorem on flows. It is exact without rings. In a ring, the lines count for what they carry at worst.
An inverter that the battery shares with DC-coupled PV is one more line.
"""

from collections.abc import Iterable, Iterator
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
    left_out: tuple[Asset, ...] = ()  # the first battery and its DC-coupled PV, where its inverter counts as a line

    def has(self, asset: Asset) -> bool:
        return asset.bus in self.buses and asset not in self.left_out


class Zones:
    """The first of `all` is the whole site. It is the only one unless a line or an inverter can be too small."""

    def __init__(self, problem: Problem) -> None:
        self._problem, system = problem, problem.system
        self._uncertain = (*system.load, *system.renewables)
        self.all = [Zone(frozenset(system.network.buses), 0.0, problem.net_kw, np.ones(problem.steps))]
        self.all += [self._zone(*group) for group in islice(self._bottlenecks(), MOST_ZONES)]
        if system.dc_pv:
            inverter_kw, behind = system.storage.discharge_max_kw, (system.storage, *system.dc_pv)
            self.all += [
                self._zone(zone.buses, zone.inflow_kw + inverter_kw, behind)
                for zone in self.all
                if zone.has(system.storage) and self._most_demand_kw(zone.buses) > zone.inflow_kw + inverter_kw
            ]
        self._errors_kw = self._draw() if len(self.all) > 1 else None

    def _zone(self, buses: Buses, inflow_kw: float, left_out: tuple[Asset, ...] = ()) -> Zone:
        net_kw = np.zeros(self._problem.steps)
        members = [asset for asset in self._uncertain if asset.bus in buses and asset not in left_out]
        for asset in members:
            net_kw -= asset.sign * self._problem.ac_share(asset) * self._problem.mean_kw[asset.series("kw")]
        spread = self._std_kw(members) / np.maximum(self._std_kw(self._uncertain), ROUNDING_KW)
        return Zone(buses, inflow_kw, net_kw, spread, left_out)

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
                root = (self._problem.ac_share(asset) * square_root(covariance)).astype(np.float32)
                drawn_kw = root @ random.standard_normal((root.shape[1], draws), np.float32)
                errors_kw[[zone.has(asset) for zone in self.all]] += drawn_kw
        return errors_kw

    def _std_kw(self, assets: Iterable[Asset]) -> Floats:
        problem = self._problem
        covariances = (problem.ac_share(one) ** 2 * problem.outlook.covariance[one.series("kw")] for one in assets)
        return np.sqrt(np.maximum(sum(map(np.diag, covariances), np.zeros(self._problem.steps)), 0.0))

    def _most_demand_kw(self, buses: Buses) -> float:
        system, mean = self._problem.system, self._problem.outlook.mean
        load_kw = sum(mean[load.series("kw")] for load in system.load if load.bus in buses)
        thermal = system.storage.thermal if system.storage.bus in buses else None
        climate_kw = max(thermal.cooling_max_kw, thermal.heating_max_kw) if thermal else 0.0
        std_kw = self._std_kw(asset for asset in self._uncertain if asset.bus in buses)
        return float(np.max(load_kw + UNHEARD_OF * std_kw)) + climate_kw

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
