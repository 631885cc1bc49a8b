"""Made-up histories to train on, and storage values written by hand."""

from datetime import timedelta

import numpy as np

from optimizer.history import History
from optimizer.storage_values import SEASONS, Progress, Regime, Season, StorageValues, fingerprint
from tests.support.sites import MIDNIGHT

HOUR = timedelta(hours=1)
# With neither wind nor sun there is one regime, so it trains in a second or two.
TANK_SITE_TEXT = """
[site]
name = "Tank"
timezone = "UTC"
latitude = 0
longitude = 0
[planning]
step_minutes = 60
horizon_hours = 24
[[load]]
lost_load_cost_per_kwh = 5
[[battery]]
capacity_kwh = 20
charge_max_kw = 10
discharge_max_kw = 10
[[hydrogen]]
capacity_kwh = 1000
charge_max_kw = 10
discharge_max_kw = 10
[[genset]]
rated_kw = 10
cost_per_kwh = 0.1
"""


def daily(start=MIDNIGHT, **days):
    """A history in which each series holds one value all day."""
    return History(start, HOUR, {name: np.repeat(values, 24).astype(float).tolist() for name, values in days.items()})


def by_hand(site, cuts, days=400):
    """The same cuts all year, in which there is neither load, wind nor sun."""
    none = [0.0] * 24
    season = Season(
        series={"load_kw": none}, renewable_kw=none, edges=[], regimes=[Regime(next_renewable_kw=none, cuts=cuts)]
    )
    last = Progress(iteration=1, lower_bound=0, upper_bound=0, gap=0, cuts=len(cuts))
    return StorageValues(
        plant=fingerprint(site), days=days, note=None, converged=True, progress=[last], seasons=[season] * SEASONS
    )
