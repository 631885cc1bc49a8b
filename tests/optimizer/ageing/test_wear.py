"""Ageing laws and rainflow counting. Expected values are from the standard, the papers, or closed forms."""

import math

import pytest
from pydantic import ValidationError
from scipy.optimize import brentq

from optimizer.ageing.laws import law_of
from optimizer.ageing.wear import count_wear
from optimizer.assets import Ageing


def wear(socs, cells_c=(), step_h=1.0, **keys):
    return count_wear(Ageing(replacement_cost_per_kwh=100, **keys), 10, step_h, socs, cells_c)


def test_cycles_are_those_of_the_standards_example():
    """ASTM E1049, figure 6."""
    found = wear([0.5 + load / 10 for load in (-2, 1, -3, 5, -1, 3, -4, 4, -2)], cycle_life=1000, cycle_depth=1)
    counts = {0.3: 0.5, 0.4: 1.5, 0.6: 0.5, 0.8: 1.0, 0.9: 0.5}
    assert found.full_cycles == pytest.approx(sum(depth * count for depth, count in counts.items()))
    assert found.cost_parts["cycling"] == pytest.approx(sum(depth**2 * count for depth, count in counts.items()))


def test_the_defaults_are_the_papers():
    law = law_of(Ageing(replacement_cost_per_kwh=100))
    assert law.cycle(1, 0.5) == pytest.approx(3.092e-4, rel=0.011)
    assert law.hour(0.5, 25) == pytest.approx(5.708e-6, rel=1e-3)
    assert law.hour(1, 25) / law.hour(0.2, 25) == pytest.approx(1.85, rel=1e-3)
    assert (law.hour(0, 25), law.hour(0.1, 25)) == pytest.approx((law.hour(1, 25), law.hour(0.2, 25)))


@pytest.mark.parametrize(
    ("soc", "cells_c", "keys", "years"),
    [
        (0.5, (), {}, 20),
        (0.5, [45] * 25, {"doubling_k": 10}, 5),
        (0.5, [None, 35, math.nan, 6553.5], {"doubling_k": 10}, 10),
        (0.25, (), {"stress_soc": [0, 0.5, 1], "stress": [6, 2, 1], "calendar_life_years": 8}, 4),
    ],
)
def test_a_battery_at_rest_lasts_its_calendar_life(soc, cells_c, keys, years):
    found = wear([soc] * 25, cells_c, **keys)
    assert (found.expected_life_years, found.cost) == pytest.approx((years, 1000 / 365 / years), rel=1e-3)


def test_a_cell_is_spent_when_its_published_law_has_taken_a_fifth():
    found = wear([0.4, 0.8] * 50 + [0.4], [30] * 101, step_h=12, law="schmalstieg")
    a = (7.543 * 3.775 - 23.75) * 1e6 * math.exp(-6976 / 303.15)
    b = 7.348e-3 * (3.775 - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * 0.4
    days = brentq(lambda t: a * t**0.75 + b * math.sqrt(2 * 0.4 * 2.05 * t) - 0.2, 1, 1e5)
    assert found.expected_life_years == pytest.approx(days / 365, rel=1e-3)
    assert found.cost_parts["calendar"] / found.cost == pytest.approx(a * days**0.75 / 0.2, rel=1e-3)


def test_weights_are_the_slopes_of_the_life_used():
    law = law_of(Ageing(replacement_cost_per_kwh=100, law="schmalstieg"))
    slopes = [(sum(law.life_used(*more)) - sum(law.life_used(1, 3))) / 1e-6 for more in ((1 + 1e-6, 3), (1, 3 + 1e-6))]
    assert law.weights(1, 3) == pytest.approx(slopes, rel=1e-4)


def test_a_gap_is_neither_an_empty_battery_nor_time_at_rest():
    found = wear([0.8, 0.8, None, math.nan, 655.35, 0.6, 0.6])
    assert (found.hours, found.full_cycles, found.mean_cell_c) == (3, 0.1, None)
    assert wear([0.5, None]) is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cycle_depth": 80}, "Did you mean 0.8"),
        ({"law": "schmalstieg", "cycle_life": 900}, "cycle_life, which law"),
        ({"stress_soc": [0, 1], "stress": [1]}, "2 values in stress_soc but 1"),
        ({"stress_soc": [1, 0], "stress": [1, 2]}, "to rise"),
        ({"stress_soc": [1], "stress": [1]}, "at least two"),
    ],
)
def test_a_wrong_law_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Ageing(replacement_cost_per_kwh=100, **keys)
