"""How full a site that reacts is to let its battery get, where a full battery ages faster."""

import numpy as np

from optimizer.arrays import Floats, Singles
from optimizer.chance.recourse import ReactingBattery
from optimizer.combinations import ceiling_obstacles
from optimizer.planner.problem import Draft, Problem

HELD_H = 24.0  # about how long energy that is stored just in case waits for its use
LEAST_LEVEL, MOST_LEVEL = 0.5, 0.99
NEGLIGIBLE_KW = 1e-3


def find_ceiling(
    problem: Problem, draft: Draft, battery: ReactingBattery, net_kw: Singles, least_kwh: Floats
) -> Floats | None:
    """The energy after each step above which a surplus is not worth storing. None if it always is.

    The plan's own path leaves out a surplus because the forecast has another one later, which may not come. So the
    ceiling is what most scenarios need in order to end as the plan does. How many is the newsvendor's answer: the
    last kWh is as likely to be needed as holding it is dear, against buying it. It is never below `least_kwh`.
    """
    system = problem.system
    prices = problem.wear.get(system.storage.name)
    if prices is None or ceiling_obstacles(system):
        return None
    clipped_kw = sum(np.maximum(draft.series[one.series("kw")] - one.rated_kw, 0) for one in system.renewables)
    spills = np.flatnonzero(draft.series.get("curtailed_kw", 0.0) - clipped_kw > NEGLIGIBLE_KW)
    holding = HELD_H * prices.holding.slopes[-1]
    if not spills.size or holding <= 0:
        return None
    level = min(max(1 - holding / problem.price_per_kwh, LEAST_LEVEL), MOST_LEVEL)
    ceiling = np.maximum(least_kwh, np.quantile(battery.unaided_kwh(net_kw, least_kwh[-1], every=4), level, axis=1))
    ceiling[spills[-1] + 1 :] = np.inf  # from then on, the plan has a use for every kWh
    return np.asarray(ceiling)
