"""The spinning reserve: the gensets that must run for it, and the risk where even all of them are too few."""

from collections.abc import Mapping

import numpy as np

from optimizer.arrays import Floats, Singles
from optimizer.combinations import spinning_obstacles
from optimizer.planner.problem import Problem
from optimizer.system import System

NEGLIGIBLE_KW = 1e-3


def _shares(system: System) -> dict[str, float]:
    """By series, the share by which it may rise or fall at once. DC-coupled PV and those with none are left out."""
    reserve, ac_pv = system.spinning_reserve, [pv for pv in system.pv if pv not in system.dc_pv]
    kinds = (system.load, reserve.load), (ac_pv, reserve.pv), (system.wind, reserve.wind)
    return {asset.series("kw"): share for assets, share in kinds for asset in assets if share}


def _dc_share(system: System) -> float:
    return system.spinning_reserve.pv if system.dc_pv else 0.0


def _supplies_kw(problem: Problem) -> Floats:
    return sum((supply.limit_kw for supply in problem.supplies), np.zeros(problem.steps))


def spinning_need_kw(problem: Problem, drain_kw: Floats, discharge_max_kw: Floats) -> Floats:
    """The rating of the gensets that must run in each step, if the forecast comes true.

    `drain_kw` is the demand beyond the loads. Plans that ignore errors, or have no recourse, keep no such reserve.
    """
    system, shares = problem.system, _shares(problem.system)
    if not (shares or _dc_share(system)) or spinning_obstacles(system):
        return np.zeros(problem.steps)
    swing_kw = sum(share * problem.mean_kw[name] for name, share in shares.items())
    firm_kw = problem.ac_net_kw + swing_kw + (1 + system.spinning_reserve.load) * drain_kw
    # What a cloud leaves of DC-coupled PV helps a weak battery, but adds nothing to the inverter's rating.
    lasting_kw = (1 - _dc_share(system)) * system.storage.discharge_efficiency * problem.dc_pv_kw
    need_kw = (
        firm_kw - np.minimum(discharge_max_kw + lasting_kw, system.storage.discharge_max_kw) - _supplies_kw(problem)
    )
    return np.where(need_kw > NEGLIGIBLE_KW, need_kw, 0.0)


class Swings:
    """Sudden rises of the load and falls of sun and wind, which no mean over a step shows.

    Wherever the gensets suffice, the controller starts them and the reserve holds. Elsewhere the largest swing of an
    hour is taken to be uniform between nothing and the reserve's full size, and independent of other hours.
    """

    def __init__(self, problem: Problem, powers_kw: Mapping[str, Singles], dc_pv_kw: Singles | None) -> None:
        """`powers_kw` has the scenarios of each load, PV and wind, with a row per step. `dc_pv_kw` is a sum of some."""
        self._step_h, self._others_kw = problem.step_h, _supplies_kw(problem) + problem.gensets_kw
        self._terms = [(share, powers_kw[name]) for name, share in _shares(problem.system).items()]
        self._largest_kw = sum(share * power_kw.max(axis=1) for share, power_kw in self._terms)
        battery = problem.system.storage
        self._passed_kw = None if dc_pv_kw is None else dc_pv_kw * np.float32(battery.discharge_efficiency)
        self._dc_share, self._inverter_kw = _dc_share(problem.system), battery.discharge_max_kw

    def ridden_out(self, net_kw: Singles, battery_kw: Singles) -> Floats | None:
        """The probability, by step and scenario, that no swing overloads the plant. None where none ever can."""
        most_kw = self._others_kw[:, None] + battery_kw
        never = (net_kw.max(axis=1) + self._largest_kw <= most_kw.min(axis=1)).all()
        if never or not (self._terms or self._dc_share):
            return None
        swing_kw = sum(share * power_kw for share, power_kw in self._terms)
        if (passed_kw := self._passed_kw) is None:
            borne = _borne(most_kw - net_kw, swing_kw)
        else:  # the inverter bears the swings on the AC side, and the battery those of its own PV too
            by_inverter = _borne(self._others_kw[:, None] + self._inverter_kw - net_kw, swing_kw)
            borne = np.minimum(by_inverter, _borne(most_kw + passed_kw - net_kw, swing_kw + self._dc_share * passed_kw))
        return np.asarray(np.clip(borne, 0, 1) ** self._step_h)


def _borne(headroom_kw: Floats, swing_kw: Singles | int) -> Floats:
    return np.asarray((headroom_kw + NEGLIGIBLE_KW) / np.maximum(swing_kw, NEGLIGIBLE_KW / 2))
