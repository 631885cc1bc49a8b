"""The balance of power at each bus, and the DC power flow between them; Aaslid, Paper III."""

from collections.abc import Iterable

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.assets import Asset
from optimizer.assets.network import NO_SHARE
from optimizer.program import Program
from optimizer.system import System


class Feeders:
    """The lines' limits are hard. Each bus can shed its load and spill its power, so they can always be kept."""

    def __init__(self, program: Program, system: System, mean: dict[str, Floats]) -> None:
        steps, network = system.planning.steps, system.network
        left_kw = {bus: np.zeros(steps) for bus in network.buses}
        for asset in (*system.load, *system.ac_renewables):
            left_kw[asset.bus] += mean[asset.series("kw")] * (1 if asset.kind == "load" else -1)
        self.balances = {bus: program.rows(steps, kw, kw) for bus, kw in left_kw.items()}
        self.dc_available_kw = sum((mean[pv.series("kw")] for pv in system.dc_pv), np.zeros(steps))
        if system.dc_pv:
            self.dc_balance = program.rows(steps, -self.dc_available_kw, -self.dc_available_kw)
        self._dc_pv = system.dc_pv
        self._shares = {bus: np.reshape(shares, (-1, 1)) for bus, shares in network.shares.items()}
        self._max_kw = np.reshape([line.max_kw for line in system.line], (-1, 1))
        self.flows = np.empty((len(system.line), steps), np.int32)

        angles = {bus: program.columns(steps, -np.inf) for bus in network.buses[1:]}
        for index, line in enumerate(system.line):
            flow = self.flows[index] = program.columns(steps, -line.max_kw, line.max_kw)
            ohms_law = program.rows(steps)
            program.add(ohms_law, flow, line.reactance_ohm / max(other.reactance_ohm for other in system.line))
            for bus, sign in ((line.from_bus, -1), (line.to_bus, 1)):
                program.add(self.balances[bus], flow, sign)
                if bus in angles:
                    program.add(ohms_law, angles[bus], sign)

    def balance_of(self, asset: Asset) -> Indices:
        """DC-coupled PV feeds the first battery's DC bus, which only that battery's inverter joins to the others."""
        return self.dc_balance if asset in self._dc_pv else self.balances[asset.bus]

    def flows_kw(self, given_kw: Iterable[tuple[Asset, Floats]]) -> Floats:
        """A row for each line, if assets give these powers and the first battery's bus makes up for them."""
        return sum((self._shares[asset.bus] * kw for asset, kw in given_kw), np.zeros(self.flows.shape))

    def room_kw(self, flows_kw: Floats, asset: Asset, sign: int) -> Floats:
        """How much more it can give (`sign` 1) or take (-1) in each step, on top of these flows."""
        shares = sign * self._shares[asset.bus]
        rooms_kw = (self._max_kw - np.sign(shares) * flows_kw) / np.maximum(np.abs(shares), NO_SHARE)
        return np.asarray(np.maximum(rooms_kw, 0.0).min(axis=0, initial=np.inf, where=np.abs(shares) > NO_SHARE))
