"""The algorithm, against the whole scenario tree as one linear program and against a closed form."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from optimizer.values.cuts import Cuts
from optimizer.values.plant import Blocks, Bus, add_plant
from optimizer.values.sddp import Graph, Node, Noise, Sddp
from optimizer.values.stage import Stage
from tests.support.sites import make_site

HOURS, LOAD_KW, GENSET_KW, FUEL, LOST = 6.0, 10.0, 4.0, 0.3, 5.0
# In kWh, kW either way, and the efficiencies of charging and of discharging.
BATTERY, TANK = (40.0, 20.0, 0.95, 0.9), (150.0, 6.0, 0.64, 0.5)
CHAIN = np.array([[0.7, 0.3], [0.4, 0.6]])  # calm and windy
WIND_KW = [{0.0: 0.6, 5.0: 0.4}, {12.0: 0.5, 30.0: 0.5}]  # and its probability, by regime
START, BOX = np.array([20.0, 60.0]), np.array([[0, 0], [BATTERY[0], TANK[0]]])


def storage(kwh, kw, charging, discharging):
    powers = {"charge_max_kw": kw, "discharge_max_kw": kw, "soc_min": 0, "soc_max": 1}
    return {"capacity_kwh": kwh, "charge_efficiency": charging, "discharge_efficiency": discharging} | powers


def node(winds_kw):
    site = make_site(
        load={"lost_load_cost_per_kwh": LOST},
        genset={"rated_kw": GENSET_KW, "cost_per_kwh": FUEL},
        battery=storage(*BATTERY),
        hydrogen=[storage(*TANK)],
    )
    stage = Stage()
    bus, start = Bus(stage, Blocks(np.array([HOURS]), np.ones(1), {}), LOAD_KW), stage.columns(2)
    end = add_plant(bus, site, site.genset, site.storages, start, {})[0]
    stage.close(start, bus.power(1, 0, 0)[0], end)
    return Node(stage, [Noise(probability, np.array([kw])) for kw, probability in winds_kw.items()])


def tree_optimum(stages):
    """Each branch has: genset, shedding, and for each storage its charging, discharging and energy."""
    costs, bounds, entries, sides = [], [], [], []
    level = [(None, 0, 1.0)]  # a branch's first column, its regime and its probability
    for _ in range(stages):
        parents, level = level, []
        for (parent, before, chance), regime in product(parents, range(2)):
            for wind_kw, share in WIND_KW[regime].items():
                at, probability, balance = len(costs), chance * CHAIN[before, regime] * share, len(sides)
                level.append((at, regime, probability))
                costs += [probability * HOURS * FUEL, probability * HOURS * LOST, *[0] * 6]
                bounds += [(0, GENSET_KW), (0, None)]
                sides.append(wind_kw - LOAD_KW)
                entries += [(balance, at, -1), (balance, at + 1, -1)]
                for index, (kwh, kw, charging, discharging) in enumerate((BATTERY, TANK)):
                    own, row = 2 + 3 * index, len(sides)
                    bounds += [(0, kw), (0, kw), (0, kwh)]
                    entries += [(balance, at + own, 1), (balance, at + own + 1, -1), (row, at + own + 2, 1)]
                    entries += [(row, at + own, -HOURS * charging), (row, at + own + 1, HOURS / discharging)]
                    entries += [] if parent is None else [(row, parent + own + 2, -1)]
                    sides.append(START[index] if parent is None else 0)
    rows, columns, values = zip(*entries, strict=True)
    return linprog(costs, sparse.coo_array((values, (rows, columns))), sides, bounds=bounds).fun


@pytest.mark.parametrize("exploration", [0, 0.2])
def test_the_lower_bound_never_falls_and_meets_the_optimum_of_the_whole_tree(exploration):
    layers = [[node(winds_kw) for winds_kw in WIND_KW] for _ in range(4)]
    for layer, following in pairwise(layers):
        for one, chances in zip(layer, CHAIN, strict=True):
            one.children = dict(zip(following, chances, strict=True))
    root = Node(children=dict(zip(layers[0], CHAIN[0], strict=True)))
    sddp = Sddp(Graph([root, *(one for layer in layers for one in layer)], START, BOX, 0.0), exploration)
    lower = []
    for _ in range(40):
        sddp.iterate(24)
        lower.append(sddp.bounds(1).lower)
    optimum = tree_optimum(4)
    assert lower[0] < optimum - 0.01
    assert np.diff(lower).min() >= -1e-9
    assert sddp.bounds(200) == pytest.approx((optimum, optimum), rel=1e-6)


def test_a_cycle_with_a_discount_meets_its_geometric_series():
    day = node({7.0: 1.0})
    day.children = {day: 0.8}
    sddp = Sddp(Graph([Node(children={day: 1.0}), day], np.zeros(2), BOX, 0.0))
    sddp.iterate(5)
    early = sddp.bounds(2000)
    sddp.iterate(80)
    endless = 3 * HOURS * FUEL / (1 - 0.8)
    assert early.lower < 0.9 * endless
    assert early.upper == pytest.approx(endless, rel=0.03)
    assert sddp.bounds(50) == pytest.approx((endless, endless), rel=1e-6)


def test_a_blend_is_the_weighted_mean_at_the_states_tried():
    steep, flat = Cuts(1, floor=0.0), Cuts(1, floor=0.0)
    for state in 1.0, 4.0, 9.0:
        steep.add(np.array([12.0, -4.0]), np.array([state]))
    flat.add(np.array([8.0, -1.0]), np.array([0.0]))
    blend = steep.blended(flat, 0.25)
    assert [blend.value(np.array([state])) for state in (1, 4, 9)] == [0.75 * 8 + 0.25 * 7, 0.25 * 4, 0]


def test_pruning_drops_only_cuts_that_are_highest_at_no_state_tried():
    cuts = Cuts(1, floor=0.0)
    for plane, state in ([4, -1], 1), ([10, -4], 1), ([5, -0.5], 4):
        assert cuts.add(np.array(plane, float), np.array([state], float))
    assert not cuts.add(np.array([1.0, 0.0]), np.array([2.0]))
    assert cuts.prune().tolist() == [True, False, True, True]
    assert [cuts.value(np.array([state])) for state in (1, 2, 4)] == [6, 4, 3]
