"""A few of the benchmark's drawn sites, for a few days. `python -m benchmarks.drawn_sites` runs them all."""

import numpy as np
import pytest

from benchmarks.drawing import draw
from benchmarks.drawn_sites import COST, SITES, compare, period_of
from service.backtest.names import StrategyName
from service.backtest.strategies import run

# Hourly sites, since shorter steps take several times as long.
KINDS = {
    "an island without a start cost": 0,
    "an island with one": 18,
    "a flat price with export": 10,
    "time of use": 7,
    "a weak grid": 2,
}


@pytest.mark.parametrize("seed", KINDS.values(), ids=KINDS)
def test_mpc_costs_no_more_than_load_following_and_no_less_than_foresight(seed, tmp_path):
    period = period_of(draw(seed), tmp_path, days=4)
    found = compare(period)
    assert found.ratio <= COST.ratio
    assert (found.failed_plans, found.mpc.plans) == (0, 4 * 24)
    assert run(period, StrategyName.PERFECT_FORESIGHT)[0].credited_cost <= found.mpc.credited_cost + 0.01


def test_the_draw_repeats_and_spans_the_sizes_and_steps_that_it_claims():
    sites = [draw(seed) for seed in range(SITES)]
    assert draw(7).document == sites[7].document
    assert {site.document["planning"]["step_minutes"] for site in sites} == {15, 20, 30, 60}
    hours = np.array([site.document["battery"][0]["capacity_kwh"] / site.series["load_kw"].mean() for site in sites])
    assert 1 <= hours.min() < 1.5 and 60 < hours.max() <= 72
