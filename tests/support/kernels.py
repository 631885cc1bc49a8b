"""The least work that takes every compiled function into Numba's cache."""

from service.backtest.names import StrategyName
from service.backtest.strategies import run
from service.planning.numerics import warm_up
from tests.support.backtests import DAY, made_up, period_of
from tests.support.sites import MIDNIGHT, make_site, whole_site


def compile_kernels():
    site = make_site(risk={"recourse": True})
    for one in (site, whole_site(2), whole_site(2, recourse=False)):
        warm_up(one)
    run(period_of(site, made_up(site, 2), MIDNIGHT + DAY), StrategyName.LOAD_FOLLOWING)
