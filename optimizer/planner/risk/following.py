"""The policy in the forecast's scenarios."""

from collections.abc import Callable

import numpy as np

from optimizer.arrays import Floats, Indices, Singles
from optimizer.commitment.task import CostsToGo

TYPICAL = 32  # scenarios, evenly spread from the least demand over the horizon to the most


class Following:
    """A decision takes a hundred times as long as a step of the battery, so it is made only where it matters.

    That is in the `typical` scenarios, and wherever the SOC's limits hold or fail by what the policy does. In each of
    the others, the sources give what they give in the nearest typical one.
    """

    def __init__(
        self,
        costs: CostsToGo,
        net_kw: Singles,
        dc_pv_kw: Singles | None,
        firm_kw: Floats,
        holds: Callable[[Floats], np.ndarray] | None,
    ) -> None:
        """`holds` says by scenario whether those limits hold, if the sources give a power for each step.

        It is None where no policy can break them.
        """
        self.costs = costs
        energies = net_kw.sum(axis=0) - (0 if dc_pv_kw is None else dc_pv_kw.sum(axis=0))
        groups = np.argsort(energies).reshape(TYPICAL, -1)
        self.typical: Indices = groups[:, groups.shape[1] // 2].astype(np.int32)
        in_doubt = ~holds(costs.least_kw) if holds else np.zeros(len(energies), bool)
        if holds and in_doubt.any():
            in_doubt &= holds(firm_kw)
        in_doubt[self.typical] = True
        followed = np.flatnonzero(in_doubt)
        given_kw = costs.follow(net_kw.take(followed, 1), None if dc_pv_kw is None else dc_pv_kw.take(followed, 1))

        like = np.empty(len(energies), np.intp)
        like[groups], like[followed] = np.searchsorted(followed, self.typical)[:, None], np.arange(len(followed))
        # What the policy curtails, the battery's top and its ceiling do here.
        self.given_kw: Singles = np.maximum(given_kw, costs.least_kw[:, None], dtype=np.float32).take(like, 1)
