"""A few scenarios that stand for a forecast's thousands."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.outlook import Outlook
from optimizer.system import System

SAMPLE = 512
RANKING_H = 36.0  # what comes this much later counts 1/e as much in an outcome's rank: later plans can still act on it


def quantile_paths(system: System, outlook: Outlook, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The load, the wind and sun, and the DC-coupled part of those, with a row per scenario and a column per step.

    Outcomes are ranked by the energy that they lack, the neediest first, and cut into groups by `shares`. A scenario is
    the mean of a group. So the scenarios keep the forecast's mean and its skew, and a lull lasts as long as lulls do.
    """
    load_kw, renewable_kw, dc_pv_kw = np.zeros((3, system.planning.steps, SAMPLE), np.float32)
    for load in system.load:
        load_kw += outlook.scenarios(load.series("kw"), SAMPLE)
    for source in system.renewables:
        power_kw = np.minimum(outlook.scenarios(source.series("kw"), SAMPLE), source.rated_kw)
        renewable_kw += power_kw
        if source in system.dc_pv:
            dc_pv_kw += power_kw
    nearness = np.exp(-np.arange(len(load_kw), dtype=np.float32) * system.planning.step_h / RANKING_H)
    order = np.argsort(nearness @ (renewable_kw - load_kw))
    groups = np.searchsorted(shares.cumsum() * SAMPLE, np.arange(SAMPLE) + 0.5)
    members = np.zeros((len(shares), SAMPLE), np.float32)
    members[groups, order] = 1 / np.bincount(groups)[groups]
    means_kw = [(members @ kw.T).astype(float) for kw in (load_kw, renewable_kw, dc_pv_kw)]
    return means_kw[0], means_kw[1], means_kw[2]
